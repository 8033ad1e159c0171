import { translatePattern } from '../../query/pattern-syntax'

/** For SQLite, whose LIKE ignores the case of ASCII letters and of no others. */
export function toGlob(pattern: string, anyCase: boolean): string {
  return translatePattern(pattern, anyCase, '*', '?', (spellings) =>
    spellings.length > 1 || '*?['.includes(spellings[0]!) ? `[${spellings.join('')}]` : spellings[0]!,
  )
}

/** For PostgreSQL, whose ILIKE depends on the database's locale. */
export function toRegex(pattern: string): string {
  const body = translatePattern(pattern, true, '.*', '.', (spellings) =>
    spellings.length > 1 ? `[${spellings.join('')}]` : spellings[0]!.replace(/[$()*+.?[\\\]^{|}]/, '\\$&'),
  )
  return `^${body}$`
}

/** A LIKE pattern that escapes with `!`, since what a backslash means depends on the server's settings. */
export function toLike(pattern: string): string {
  return translatePattern(pattern, false, '%', '_', ([character]) => character!.replace(/[%_!]/, '!$&'))
}
