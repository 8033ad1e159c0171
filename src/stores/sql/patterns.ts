/** A `$like` pattern in another syntax. `literal` is given each character's spellings: several where case is ignored. */
function translate(
  pattern: string,
  anyCase: boolean,
  run: string,
  one: string,
  literal: (spellings: string[]) => string,
): string {
  return (anyCase ? pattern.toLowerCase() : pattern).replace(
    /\\(.)|(%+)|(_)|./gsu,
    (match, escaped?: string, percent?: string, underscore?: string) => {
      if (percent) return run
      if (underscore) return one
      const character = escaped ?? match
      const upper = character.toUpperCase()
      return literal(
        anyCase && upper !== character && upper.toLowerCase() === character ? [character, upper] : [character],
      )
    },
  )
}

/** For SQLite, whose LIKE ignores the case of ASCII letters and of no others. */
export function toGlob(pattern: string, anyCase: boolean): string {
  return translate(pattern, anyCase, '*', '?', (spellings) =>
    spellings.length > 1 || '*?['.includes(spellings[0]!) ? `[${spellings.join('')}]` : spellings[0]!,
  )
}

/** For PostgreSQL, whose ILIKE depends on the database's locale. */
export function toRegex(pattern: string): string {
  const body = translate(pattern, true, '.*', '.', (spellings) =>
    spellings.length > 1 ? `[${spellings.join('')}]` : spellings[0]!.replace(/[$()*+.?[\\\]^{|}]/, '\\$&'),
  )
  return `^${body}$`
}

/** A LIKE pattern that escapes with `!`, since what a backslash means depends on the server's settings. */
export function toLike(pattern: string): string {
  return translate(pattern, false, '%', '_', ([character]) => character!.replace(/[%_!]/, '!$&'))
}
