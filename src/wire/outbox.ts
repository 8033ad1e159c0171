import type { LogPosition } from '../changes/log'
import type { LogLimits } from '../changes/recent-entries'

interface PendingEntry {
  readonly text: string
  readonly postedAt: number
  /** Cleared once this instance's own clients have had it. */
  deliver: ((position: LogPosition | undefined) => void) | undefined
}

/** How a shared log spells a gap. */
export const gapText = ''

const batchEntries = 500
const batchBytes = 1024 * 1024

/** An instance's entries, each under its serial number, from when it is posted until it is read back from the shared log. */
export class Outbox {
  readonly #limits: LogLimits
  readonly #entries = new Map<number, PendingEntry>()
  #bytes = 0
  /** The serial numbers of the last entry that was posted, sent to the log, and read back from it. */
  #posted = 0
  #sent = 0
  #settled = 0
  /** The last that was delivered before it had a place in the order. */
  #deliveredEarly = 0

  constructor(limits: LogLimits) {
    this.#limits = limits
  }

  get hasUnsent(): boolean {
    return this.#sent < this.#posted
  }

  /** Whether something that was delivered has yet to get its place. */
  get isAhead(): boolean {
    return this.#deliveredEarly > this.#settled
  }

  /** How long the oldest entry that is not yet delivered has waited. */
  get waitMs(): number {
    const oldest = this.#entries.get(Math.max(this.#deliveredEarly, this.#settled) + 1)
    return oldest ? performance.now() - oldest.postedAt : 0
  }

  /** Past `logEntries` or `logBytes`, all that waits is dropped, and one gap entry tells the others of the loss. */
  post(text: string, deliver: PendingEntry['deliver']): void {
    this.#posted++
    this.#entries.set(this.#posted, { text, deliver, postedAt: performance.now() })
    this.#bytes += Buffer.byteLength(text)
    if (this.#entries.size <= this.#limits.logEntries && this.#bytes <= this.#limits.logBytes) {
      return
    }
    this.deliverAll()
    this.settle(this.#posted)
    this.post(gapText, undefined)
    this.#deliveredEarly = this.#posted
  }

  /** The next entries to append, after the serial number of the first. */
  takeBatch(): [first: number, ...texts: string[]] {
    const batch: [number, ...string[]] = [this.#sent + 1]
    let bytes = 0
    while (this.hasUnsent && batch.length <= batchEntries && bytes < batchBytes) {
      this.#sent++
      const { text } = this.#entryAt(this.#sent)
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
  settle(serial: number, position?: LogPosition): void {
    while (this.#settled < serial) {
      this.#settled++
      const entry = this.#entryAt(this.#settled)
      this.#entries.delete(this.#settled)
      this.#bytes -= Buffer.byteLength(entry.text)
      entry.deliver?.(this.#settled === serial ? position : undefined)
    }
    this.#sent = Math.max(this.#sent, serial)
  }

  /** Serves this instance's clients without waiting for the log. */
  deliverAll(): void {
    this.#deliveredEarly = Math.max(this.#deliveredEarly, this.#settled)
    while (this.#deliveredEarly < this.#posted) {
      this.#deliveredEarly++
      const entry = this.#entryAt(this.#deliveredEarly)
      const { deliver } = entry
      entry.deliver = undefined
      deliver?.(undefined)
    }
  }

  #entryAt(serial: number): PendingEntry {
    const entry = this.#entries.get(serial)
    if (!entry) {
      throw new Error(`The outbox has no entry ${serial}`)
    }
    return entry
  }
}
