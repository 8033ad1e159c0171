/** Turns one list of rows, each as JSON, into the next: `[start, count]` keeps a run, and `{ row }` adds a row. */
export function patchOf(before: readonly string[], after: readonly string[]): string {
  const places = new Map(before.map((row, at) => [row, at]))
  const parts: string[] = []
  for (let at = 0; at < after.length;) {
    const start = places.get(after[at]!)
    if (start === undefined) {
      parts.push(`{"row":${after[at++]}}`)
      continue
    }
    let count = 1
    while (at + count < after.length && before[start + count] === after[at + count]) {
      count++
    }
    parts.push(`[${start},${count}]`)
    at += count
  }
  return `[${parts.join(',')}]`
}
