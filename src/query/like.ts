/** Stands for `_` among a segment's code points. */
export const anyOne = -1

/** The code points of a pattern between two `%`. */
export type Segment = readonly number[]

/** Gives the index just after a segment's first match at or after `from`, or -1. */
type Search = (text: string, from: number) => number

const wordBits = 32

/** Splits a `$like` pattern at each `%`. The first segment must start the text, and the last must end it. */
export function segmentsOf(pattern: string): Segment[] {
  let segment: number[] = []
  const segments = [segment]
  for (const [token, escaped] of pattern.matchAll(/\\(.)|%+|./gsu)) {
    if (token.startsWith('%')) {
      segment = []
      segments.push(segment)
    } else {
      segment.push(token === '_' ? anyOne : codePointAt(escaped ?? token, 0))
    }
  }
  return segments
}

/** Reads a `$like` pattern once, for many texts. A test goes through the text once, and never backtracks. */
export function patternTest(pattern: string): (text: string) => boolean {
  const [first = [], ...middle] = segmentsOf(pattern)
  const last = middle.pop()
  if (!last) {
    return (text) => matchAt(text, 0, first) === text.length
  }
  const searches = middle.map(searchFor)
  return (text) => {
    let at = matchAt(text, 0, first)
    // The earliest match of each segment leaves the most room for the next, so no other needs to be tried.
    for (const search of searches) {
      if (at < 0) {
        return false
      }
      at = search(text, at)
    }
    const lastStart = startOfLast(text, last.length)
    return at >= 0 && at <= lastStart && matchAt(text, lastStart, last) >= 0
  }
}

/** The index just after a segment that matches exactly at `start`, or -1. */
function matchAt(text: string, start: number, segment: Segment): number {
  let at = start
  for (const wanted of segment) {
    const point = text.codePointAt(at)
    if (point === undefined || (wanted !== anyOne && wanted !== point)) {
      return -1
    }
    at += widthOf(point)
  }
  return at
}

/** Where the last `count` code points of a text begin. It is negative if the text has fewer. */
function startOfLast(text: string, count: number): number {
  let at = text.length
  for (let passed = 0; passed < count && at >= 0; passed++) {
    at -= widthOf(codePointAt(text, at - 2))
  }
  return at
}

function searchFor(segment: Segment): Search {
  // indexOf is the quickest for ordinary words, but its worst case grows with the length of what it looks for.
  if (segment.length > wordBits || segment.includes(anyOne)) {
    return shiftAndSearch(segment)
  }
  const literal = String.fromCodePoint(...segment)
  return (text, from) => {
    const found = text.indexOf(literal, from)
    return found < 0 ? -1 : found + literal.length
  }
}

/**
 * The Shift-And algorithm. Bit `i` of the state says that the text read so far ends with the segment's first `i + 1`
 * code points. So one step for each 32 code points of the segment advances all partial matches at once.
 */
function shiftAndSearch(segment: Segment): Search {
  const words = Math.ceil(segment.length / wordBits)
  // For each code point of the text, the places in the segment that accept it.
  const maskOf = (point: number): Int32Array => {
    const mask = new Int32Array(words)
    segment.forEach((wanted, place) => {
      if (wanted === point || wanted === anyOne) {
        const word = Math.floor(place / wordBits)
        mask[word] = (mask[word] ?? 0) | (1 << (place % wordBits))
      }
    })
    return mask
  }
  const masks = new Map([...new Set(segment)].map((point) => [point, maskOf(point)]))
  const otherMask = maskOf(anyOne)
  // A list is quicker to read than a Map, and most text is ASCII.
  const asciiMasks = Array.from({ length: 128 }, (_, point) => masks.get(point) ?? otherMask)
  const finalBit = 1 << ((segment.length - 1) % wordBits)
  const state = new Int32Array(words)

  return (text, from) => {
    if (text.length - from < segment.length) {
      return -1
    }
    state.fill(0)
    // Only the words that hold a partial match are stepped, which for ordinary text is one.
    let liveWords = 0
    for (let at = from; at < text.length;) {
      const point = codePointAt(text, at)
      const mask = (point < 128 ? asciiMasks[point] : masks.get(point)) ?? otherMask
      const reach = Math.min(liveWords + 1, words)
      at += widthOf(point)
      liveWords = 0
      let carry = 1
      for (let word = 0; word < reach; word++) {
        const before = state[word] ?? 0
        const after = ((before << 1) | carry) & (mask[word] ?? 0)
        state[word] = after
        carry = before >>> (wordBits - 1)
        if (after !== 0) {
          liveWords = word + 1
        }
      }
      if ((state[words - 1] ?? 0) & finalBit) {
        return at
      }
    }
    return -1
  }
}

function codePointAt(text: string, at: number): number {
  return text.codePointAt(at) ?? 0
}

function widthOf(point: number): number {
  return point > 0xffff ? 2 : 1
}
