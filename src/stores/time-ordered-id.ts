import { randomUUID } from 'node:crypto'

let lastMs = 0
let sequence = 0

/** A version 7 UUID. Those made by one process rise strictly, even within a millisecond or when the clock steps back. */
export function timeOrderedId(): string {
  const now = Date.now()
  if (now > lastMs) {
    ;[lastMs, sequence] = [now, 0]
  } else if (++sequence > 0xfff) {
    ;[lastMs, sequence] = [lastMs + 1, 0]
  }
  const time = lastMs.toString(16).padStart(12, '0')
  return `${time.slice(0, 8)}-${time.slice(8)}-7${sequence.toString(16).padStart(3, '0')}${randomUUID().slice(18)}`
}
