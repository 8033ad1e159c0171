/** The verbs that one route's path offers. They are asked for each time, since a store's options may change. */
export interface OfferedVerbs {
  /** The path, with its parameters as `:name`, and perhaps a closing `*`. */
  readonly url: string
  verbs(): string[]
}

/** The `Allow` header for an OPTIONS request, or `undefined` where no route has the path. */
export function allowHeaderFor(path: string, routes: readonly OfferedVerbs[]): string | undefined {
  const given = segmentsOf(path).map(decoded)
  const matching = routes.filter(({ url }) => fits(segmentsOf(url), given))
  if (matching.length === 0) {
    return undefined
  }
  return [...new Set([...matching.flatMap((route) => route.verbs()), 'OPTIONS'])].join(', ')
}

function segmentsOf(path: string): string[] {
  return path.split('/').filter((segment) => segment !== '')
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}

function fits(pattern: string[], given: string[]): boolean {
  const isOpen = pattern.at(-1) === '*'
  const fixed = isOpen ? pattern.slice(0, -1) : pattern
  const hasLength = isOpen ? given.length >= fixed.length : given.length === fixed.length
  return hasLength && fixed.every((segment, at) => segment.startsWith(':') || segment === given[at])
}
