import type { Fields } from '../../values/records'

/** Names in brackets, such as `$sort[createdAt]`. None is empty or a number, which would make a list. */
const simpleKey = /^[$A-Za-z_][\w$]*(\[[$A-Za-z_][\w$]*\])*$/

/**
 * Parses a query string that has only nested names, each once, as most have. It is several times quicker than qs, and
 * gives the same. For any other text it gives `undefined`.
 */
export function parseSimpleQuery(text: string, maxDepth: number): Fields | undefined {
  const query: Fields = {}
  for (const pair of text.split('&')) {
    const equalsAt = pair.indexOf('=')
    // qs looks for `]=` first, so a second `=` may move the end of the key.
    if (equalsAt < 0 || pair.includes('=', equalsAt + 1)) {
      return undefined
    }
    const key = decodePart(pair.slice(0, equalsAt))
    if (!simpleKey.test(key) || !put(query, key, decodePart(pair.slice(equalsAt + 1)), maxDepth)) {
      return undefined
    }
  }
  return query
}

/** A key or a value of a query string or a form, as text. */
export function decodePart(part: string): string {
  return part.includes('%') || part.includes('+') ? decodeURIComponent(part.replaceAll('+', ' ')) : part
}

/** Sets a value by its key, unless the place is taken or is one that every object has. */
function put(query: Fields, key: string, value: string, maxDepth: number): boolean {
  const names = key.split('[')
  let parent = query
  for (const [at, part] of names.entries()) {
    const name = at === 0 ? part : part.slice(0, -1)
    const isLast = at === names.length - 1
    const known = parent[name]
    if (at > maxDepth || name in Object.prototype || (known !== undefined && (isLast || typeof known === 'string'))) {
      return false
    }
    parent[name] = isLast ? value : (known ?? {})
    parent = parent[name] as Fields
  }
  return true
}
