import type { Mount } from '../call/mount'
import { bindingsOf, type Binding } from '../service/binding'
import { isPage, rowsOf } from '../service/rows'
import type { Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'
import { patchOf } from './patch'

/** What a transport does for a subscription. `isFirst` marks the answer to the call that opened it. */
export interface Subscriber {
  readonly mount: Mount
  /** Makes the `index` call, and gives what the client may see. */
  index(isFirst: boolean): Awaitable<unknown>
  send(json: string, isFirst: boolean): void
  fail(error: unknown, isFirst: boolean): void
}

/** One open `index` call, and the rows that its client has. */
export class Subscription {
  isOpen = true
  /** Set when the connection's user changes, which makes what is being read worthless. */
  isOutranked = false
  readonly #subscriber: Subscriber
  readonly #close: () => void
  #rows: string[] | undefined
  #total: number | undefined
  #hasRun = false

  constructor(subscriber: Subscriber, close: () => void) {
    this.#subscriber = subscriber
    this.#close = close
  }

  /** Every place where its service is mounted. */
  get bindings(): readonly Binding[] {
    return bindingsOf(this.#subscriber.mount.innermost)
  }

  /** Reads the rows again, and sends how they differ. A failure ends the subscription. */
  async refresh(): Promise<void> {
    const isFirstRun = !this.#hasRun
    this.#hasRun = true
    this.isOutranked = false
    try {
      const result = await this.#subscriber.index(isFirstRun)
      if (this.isOpen && !this.isOutranked) {
        this.#send(result)
      }
    } catch (error) {
      if (!this.isOpen || this.isOutranked) {
        return
      }
      this.#close()
      this.#subscriber.fail(error, !this.#rows)
    }
  }

  #send(result: unknown): void {
    const before = this.#rows
    const rows = rowsOf(result).map(toJson)
    const total = isPage(result) ? result.total : undefined
    if (before?.length === rows.length && total === this.#total && rows.every((row, at) => row === before[at])) {
      return
    }
    this.#rows = rows
    this.#total = total
    const count = total === undefined ? '' : `,"total":${toJson(total)}`
    this.#subscriber.send(`{"patch":${patchOf(before ?? [], rows)}${count}}`, !before)
  }
}
