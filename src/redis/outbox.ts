import type { Limits } from '../call/limits'
import { gap } from '../events/entry'
import type { Position } from '../events/log'

interface Letter {
  readonly text: string
  readonly postedAt: number
  /** Cleared once this instance's own clients have had it. */
  deliver: ((position: Position | undefined) => void) | undefined
}

const batchEntries = 500
const batchBytes = 1024 * 1024

/** An instance's entries, each under its serial number, from when it is posted until it is read back from Redis. */
export class Outbox {
  readonly #limits: Limits
  readonly #letters = new Map<number, Letter>()
  #bytes = 0
  #posted = 0
  #sent = 0
  #settled = 0
  /** The last that was delivered before it had a place in the order. */
  #early = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  get hasUnsent(): boolean {
    return this.#sent < this.#posted
  }

  /** Whether something that was delivered has yet to get its place. */
  get isAhead(): boolean {
    return this.#early > this.#settled
  }

  /** How long the oldest entry that is not yet delivered has waited. */
  get waitMs(): number {
    const oldest = this.#letters.get(Math.max(this.#early, this.#settled) + 1)
    return oldest ? performance.now() - oldest.postedAt : 0
  }

  /** Past the log's own bounds, all that waits gives way to one gap. */
  post(text: string, deliver: Letter['deliver']): void {
    this.#letters.set(++this.#posted, { text, deliver, postedAt: performance.now() })
    this.#bytes += Buffer.byteLength(text)
    if (this.#letters.size <= this.#limits.logEntries && this.#bytes <= this.#limits.logBytes) {
      return
    }
    this.deliverAll()
    this.settle(this.#posted)
    this.post(gap, undefined)
    this.#early = this.#posted
  }

  /** The next entries to append, after the serial number of the first. */
  takeBatch(): [first: number, ...texts: string[]] {
    const batch: [number, ...string[]] = [this.#sent + 1]
    for (let bytes = 0; this.hasUnsent && batch.length <= batchEntries && bytes < batchBytes;) {
      const { text } = this.#letters.get(++this.#sent)!
      bytes += text.length
      batch.push(text)
    }
    return batch
  }

  /** Sends again all that was not read back. Readers know a repeat by its serial number. */
  rewind(): void {
    this.#sent = this.#settled
  }

  /** An entry was read back, so those before it never will be. */
  settle(serial: number, position?: Position): void {
    while (this.#settled < serial) {
      const letter = this.#letters.get(++this.#settled)!
      this.#letters.delete(this.#settled)
      this.#bytes -= Buffer.byteLength(letter.text)
      letter.deliver?.(this.#settled === serial ? position : undefined)
    }
    this.#sent = Math.max(this.#sent, serial)
  }

  /** Serves this instance's clients without waiting for Redis. */
  deliverAll(): void {
    for (this.#early = Math.max(this.#early, this.#settled); this.#early < this.#posted;) {
      const letter = this.#letters.get(++this.#early)!
      const { deliver } = letter
      letter.deliver = undefined
      deliver?.(undefined)
    }
  }
}
