import { regexLiteral, translatePattern } from '../../query/pattern-syntax'

/** For SQLite, whose LIKE ignores the case of ASCII letters and of no others. */
export function toGlob(pattern: string, anyCase: boolean): string {
  return translatePattern(pattern, anyCase, '*', '?', (spellings) => {
    const text = spellings.join('')
    return spellings.length > 1 || '*?['.includes(text) ? `[${text}]` : text
  })
}

/** For PostgreSQL, whose ILIKE depends on the database's locale. */
export function toRegex(pattern: string): string {
  return `^${translatePattern(pattern, true, '.*', '.', regexLiteral)}$`
}

/** A LIKE pattern that escapes with `!`, since what a backslash means depends on the server's settings. */
export function toLike(pattern: string): string {
  return translatePattern(pattern, false, '%', '_', (spellings) => escapeLike(spellings.join('')))
}

/** Text as the part of a LIKE pattern that matches only that text. */
export function escapeLike(text: string): string {
  return text.replace(/[%_!]/g, '!$&')
}

/** The text that every match of a `$like` pattern begins with. */
export function prefixOf(pattern: string): string {
  const literalPart = /^(?:\\.|[^\\%_])*/su.exec(pattern)?.[0] ?? ''
  return literalPart.replace(/\\(.)/gsu, '$1')
}

/** The first text, by code point, after all that begin with a prefix. There is none after U+10FFFF. */
export function textAfter(prefix: string): string | undefined {
  const points = Array.from(prefix)
  const last = points.pop()?.codePointAt(0)
  if (last === undefined || last === 0x10ffff) {
    return undefined
  }
  // Surrogates are not characters.
  const next = last === 0xd7ff ? 0xe000 : last + 1
  return points.join('') + String.fromCodePoint(next)
}
