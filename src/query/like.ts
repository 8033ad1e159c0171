const anyRun = -1
const anyOne = -2

/** Reads a `$like` pattern once, for many texts. A test takes at most the text's length times the pattern's. */
export function patternTest(pattern: string): (text: string) => boolean {
  const tokens = Array.from(pattern.matchAll(/\\?./gsu), ([token]) => {
    if (token === '%') {
      return anyRun
    }
    if (token === '_') {
      return anyOne
    }
    return token.codePointAt(token.length > 1 && token.startsWith('\\') ? 1 : 0)!
  })
  return (text) => fits(text, tokens)
}

function fits(text: string, tokens: readonly number[]): boolean {
  let at = 0
  let next = 0
  // Only the latest % is ever widened: it can take whatever an earlier one could.
  let afterRun = -1
  let runEnd = 0
  while (at < text.length) {
    const token = tokens[next]
    const point = text.codePointAt(at)!
    if (token === anyRun) {
      afterRun = ++next
      if (afterRun === tokens.length) {
        return true
      }
      runEnd = at
    } else if (token === anyOne || token === point) {
      at += widthOf(point)
      next++
    } else if (afterRun >= 0) {
      at = runEnd += widthOf(text.codePointAt(runEnd)!)
      next = afterRun
    } else {
      return false
    }
  }
  while (tokens[next] === anyRun) {
    next++
  }
  return next === tokens.length
}

function widthOf(point: number): number {
  return point > 0xffff ? 2 : 1
}
