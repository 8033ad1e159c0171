/** The regular expression for one character of a pattern, in any of its spellings. JavaScript, PCRE and PostgreSQL agree on it. */
export function regexLiteral(spellings: readonly string[]): string {
  const text = spellings.join('')
  return spellings.length > 1 ? `[${text}]` : text.replace(/[$()*+.?[\\\]^{|}]/, '\\$&')
}

/** A `$like` pattern in another syntax. `literal` is given each character's spellings: several where case is ignored. */
export function translatePattern(
  pattern: string,
  anyCase: boolean,
  run: string,
  one: string,
  literal: (spellings: string[]) => string,
): string {
  return (anyCase ? pattern.toLowerCase() : pattern).replace(
    /\\(.)|(%+)|(_)|./gsu,
    (match, escaped?: string, percent?: string, underscore?: string) => {
      if (percent) {
        return run
      }
      if (underscore) {
        return one
      }
      const character = escaped ?? match
      const upper = character.toUpperCase()
      return literal(
        anyCase && upper !== character && upper.toLowerCase() === character ? [character, upper] : [character],
      )
    },
  )
}
