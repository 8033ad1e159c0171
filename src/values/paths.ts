/** A path with no outer slashes. */
export function trimSlashes(path: string): string {
  let start = 0
  let end = path.length
  while (path[start] === '/') {
    start++
  }
  while (end > start && path[end - 1] === '/') {
    end--
  }
  return path.slice(start, end)
}

/** A URL's path, without its query. */
export function pathOf(url = '/'): string {
  const queryAt = url.indexOf('?')
  return queryAt < 0 ? url : url.slice(0, queryAt)
}

/** How many segments a path has. A closing `*` is none. */
export function depthOf(path: string): number {
  return path.split('/').filter((part) => part !== '' && part !== '*').length
}

/** Drops a URL's first segments, however they are spelled. */
export function below(url: string, segments: number): string {
  const rest = url.replace(new RegExp(`^(/+[^/?]+){0,${segments}}`), '')
  return rest.startsWith('/') ? rest : `/${rest}`
}
