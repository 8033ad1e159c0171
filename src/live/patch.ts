import { hash } from 'node:crypto'

/** The digests of a list's rows, end to end. One flat string takes far less memory than a string for each row. */
export type Digests = string

export const digestLength = 16

/** The digests of rows that are given as JSON. */
export function digestsOf(rows: readonly string[]): Digests {
  return rows.map((row) => hash('sha256', row, 'binary').slice(0, digestLength)).join('')
}

function digestAt(digests: Digests, index: number): string {
  return digests.slice(index * digestLength, (index + 1) * digestLength)
}

/**
 * Turns one list into the next: `[start, count]` keeps a run of rows, and `{ row }` adds a row.
 * `rows` is the JSON of the rows whose digests are `after`.
 */
export function patchOf(before: Digests, after: Digests, rows: readonly string[]): string {
  const indexBefore = new Map<string, number>()
  for (let index = 0; index < before.length / digestLength; index++) {
    indexBefore.set(digestAt(before, index), index)
  }
  const parts: string[] = []
  let at = 0
  while (at < rows.length) {
    const start = indexBefore.get(digestAt(after, at))
    let count = 1
    if (start === undefined) {
      parts.push(`{"row":${rows[at]}}`)
    } else {
      while (at + count < rows.length && digestAt(before, start + count) === digestAt(after, at + count)) {
        count++
      }
      parts.push(`[${start},${count}]`)
    }
    at += count
  }
  return `[${parts.join(',')}]`
}
