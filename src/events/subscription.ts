import type { Limits } from '../call/limits'
import type { Mount } from '../call/mount'
import { PayloadTooLarge } from '../errors/http'
import { bindingsOf, type Binding } from '../service/binding'
import { isPage, rowsOf } from '../service/rows'
import type { Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'
import { digestLength, digestsOf, patchOf, type Digests } from './patch'

/** What a transport does for a subscription. `isFirst` marks the answer to the call that opened it. */
export interface Subscriber {
  readonly mount: Mount
  /** The memory that its query takes. */
  readonly queryBytes: number
  /** Makes the `index` call, and gives what the client may see. */
  index(isFirst: boolean): Awaitable<unknown>
  send(json: string, isFirst: boolean): void
  fail(error: unknown, isFirst: boolean): void
}

/** What one socket's subscriptions hold together. */
export class SubscriptionBudget {
  readonly #limit: number
  #used = 0

  constructor(limits: Limits) {
    this.#limit = limits.subscriptionBytesPerSocket
  }

  /** Not a 429, which clients would try again for ever, at the cost of a whole read each time. */
  get refusal(): PayloadTooLarge {
    return new PayloadTooLarge(
      `This socket's subscriptions are over the subscriptionBytesPerSocket limit of ${this.#limit}`,
    )
  }

  /** Takes that many bytes, or gives `false` and takes none. */
  reserve(bytes: number): boolean {
    if (this.#used + bytes > this.#limit) {
      return false
    }
    this.#used += bytes
    return true
  }

  release(bytes: number): void {
    this.#used -= bytes
  }
}

type HeldPart = 'query' | 'watches' | 'rows'

/** One open `index` call, and a digest of each row that its client has. */
export class Subscription {
  /** Set when the connection's user changes, so that rows which were read for the former user are not sent. */
  isStale = false
  readonly #subscriber: Subscriber
  readonly #budget: SubscriptionBudget
  readonly #onFailure: () => void
  /** What it has taken of the budget. */
  readonly #held = { query: 0, watches: 0, rows: 0 }
  #isOpen = true
  #isOverBudget = false
  #digests: Digests | undefined
  #total: number | undefined
  #hasRun = false

  /** Throws if the query alone is more than the budget has left. */
  constructor(subscriber: Subscriber, budget: SubscriptionBudget, onFailure: () => void) {
    this.#subscriber = subscriber
    this.#budget = budget
    this.#onFailure = onFailure
    if (!this.#reserve('query', subscriber.queryBytes)) {
      throw budget.refusal
    }
  }

  /** Every place where its service is mounted. */
  get bindings(): readonly Binding[] {
    return bindingsOf(this.#subscriber.mount.innermost)
  }

  /** Makes room for one more watch of this refresh. Where there is none, the refresh will end the subscription. */
  reserveWatch(bytes: number): boolean {
    return this.#reserve('watches', bytes)
  }

  /** Reads the rows again, and sends how they differ. A failure ends the subscription. */
  async refresh(): Promise<void> {
    const isFirstRun = !this.#hasRun
    this.#hasRun = true
    this.isStale = false
    this.#isOverBudget = false
    this.#release('watches')
    try {
      const result = await this.#subscriber.index(isFirstRun)
      if (this.#isOpen && !this.isStale) {
        this.#send(result)
      }
    } catch (error) {
      if (!this.#isOpen || this.isStale) {
        return
      }
      this.#onFailure()
      this.#subscriber.fail(error, this.#digests === undefined)
    }
  }

  close(): void {
    this.#isOpen = false
    this.#release('query')
    this.#release('watches')
    this.#release('rows')
  }

  #send(result: unknown): void {
    const before = this.#digests
    const rows = this.#encode(rowsOf(result))
    const digests = digestsOf(rows)
    const total = isPage(result) ? result.total : undefined
    if (digests === before && total === this.#total) {
      return
    }
    this.#digests = digests
    this.#total = total
    const patch = patchOf(before ?? '', digests, rows)
    const totalField = total === undefined ? '' : `,"total":${toJson(total)}`
    this.#subscriber.send(`{"patch":${patch}${totalField}}`, before === undefined)
  }

  /** Rows count by their JSON although only digests are kept, since each refresh reads and encodes all of them. */
  #encode(rows: readonly unknown[]): string[] {
    this.#release('rows')
    const encoded: string[] = []
    for (const row of rows) {
      const json = toJson(row)
      if (!this.#reserve('rows', Math.max(json.length, digestLength))) {
        break
      }
      encoded.push(json)
    }
    if (this.#isOverBudget) {
      throw this.#budget.refusal
    }
    return encoded
  }

  #reserve(part: HeldPart, bytes: number): boolean {
    if (this.#isOpen && !this.#isOverBudget && this.#budget.reserve(bytes)) {
      this.#held[part] += bytes
      return true
    }
    this.#isOverBudget = true
    return false
  }

  #release(part: HeldPart): void {
    this.#budget.release(this.#held[part])
    this.#held[part] = 0
  }
}
