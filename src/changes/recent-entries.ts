import { randomInt } from 'node:crypto'
import type { LogPosition } from './log'

/** How much of the log an instance keeps. */
export interface LogLimits {
  readonly logEntries: number
  readonly logBytes: number
}

/** The latest entries of the log, kept in memory for clients that come back. */
export class RecentEntries {
  head: LogPosition = { epoch: randomInt(2 ** 47), number: 0 }
  readonly #limits: LogLimits
  readonly #entries = new Map<number, string>()
  #bytes = 0

  constructor(limits: LogLimits) {
    this.#limits = limits
  }

  /** The position after the head. */
  get next(): LogPosition {
    return { epoch: this.head.epoch, number: this.head.number + 1 }
  }

  append(text: string): LogPosition {
    this.head = this.next
    this.#entries.set(this.head.number, text)
    this.#bytes += Buffer.byteLength(text)
    while (this.#entries.size > this.#limits.logEntries || this.#bytes > this.#limits.logBytes) {
      const oldest = this.head.number - this.#entries.size + 1
      this.#bytes -= Buffer.byteLength(this.#entries.get(oldest) ?? '')
      this.#entries.delete(oldest)
    }
    return this.head
  }

  /** Forgets all entries, so that nobody resumes from before this position. */
  restart(head: LogPosition): void {
    this.head = head
    this.#entries.clear()
    this.#bytes = 0
  }

  /** What came after a position, or `undefined` where the entries do not reach back to it. */
  after({ epoch, number }: LogPosition): [LogPosition, string][] | undefined {
    if (epoch !== this.head.epoch) {
      return undefined
    }
    const missed: [LogPosition, string][] = []
    for (let next = number + 1; next <= this.head.number; next++) {
      const text = this.#entries.get(next)
      if (text === undefined) {
        return undefined
      }
      missed.push([{ epoch, number: next }, text])
    }
    return missed
  }
}
