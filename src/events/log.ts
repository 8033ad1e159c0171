import { randomInt } from 'node:crypto'
import type { Limits } from '../call/limits'

/** A place in the log. Within an epoch, entries are numbered one by one. */
export interface Position {
  readonly epoch: number
  readonly number: number
}

/** A position as clients and Redis spell it. */
export function cursorOf({ epoch, number }: Position): string {
  return `${epoch}-${number}`
}

/** The position that a cursor names, if it is one. */
export function positionOf(cursor: unknown): Position | undefined {
  const match = typeof cursor === 'string' ? /^(\d{1,15})-(\d{1,15})$/.exec(cursor) : null
  return match ? { epoch: Number(match[1]), number: Number(match[2]) } : undefined
}

/** The latest entries, bounded in number and in size. */
export class EventLog {
  head: Position = { epoch: randomInt(2 ** 47), number: 0 }
  readonly #limits: Limits
  readonly #entries = new Map<number, string>()
  #bytes = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  /** Whether a position is the one after the head. */
  isNext({ epoch, number }: Position): boolean {
    return epoch === this.head.epoch && number === this.head.number + 1
  }

  append(text: string): Position {
    this.head = { epoch: this.head.epoch, number: this.head.number + 1 }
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
  restart(head: Position): void {
    this.head = head
    this.#entries.clear()
    this.#bytes = 0
  }

  /** What came after a position, or `undefined` where the log does not reach back to it. */
  after({ epoch, number }: Position): [Position, string][] | undefined {
    if (epoch !== this.head.epoch) {
      return undefined
    }
    const missed: [Position, string][] = []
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
