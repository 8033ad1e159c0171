import type { Mount } from '../call/mount'
import type { Reader, ReadSet } from '../changes/read-set'
import type { Condition } from '../query/types'
import { isPage, rowsOf } from '../service/rows'
import type { Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'
import type { SubscriptionBudget } from './budget'
import { digestLength, digestsOf, patchOf, type Digests } from './patch'
import type { Refreshable, RefreshQueue } from './refresh-queue'
import { memoryOfWatch } from './watch-size'

/** What a transport does for a live list. `isFirst` marks the answer to the call that opened it. */
export interface Subscriber {
  readonly mount: Mount
  /** The memory that its query takes. */
  readonly queryBytes: number
  /** Makes the `index` call, and gives what the client may see. */
  index(isFirst: boolean): Awaitable<unknown>
  send(json: string, isFirst: boolean): void
  fail(error: unknown, isFirst: boolean): void
}

type HeldPart = 'watches' | 'rows'

/** One open `index` call. It learns what the call read, and runs it again when a write touches that. */
export class LiveList implements Reader, Refreshable {
  isRefreshing = false
  readonly #subscriber: Subscriber
  readonly #queue: RefreshQueue
  readonly #budget: SubscriptionBudget
  readonly #onFailure: () => void
  readonly #leaveBudget: () => void
  /** What it has taken of the budget, beside its query. */
  readonly #held = { watches: 0, rows: 0 }
  #reads: ReadSet | undefined
  #isOpen = true
  #isOverBudget = false
  /** Whether the rows that are being read are for a user that the socket no longer has. */
  #isForFormerUser = false
  /** One for each row that the client has. */
  #digests: Digests | undefined
  #total: number | undefined

  /** Throws where the socket's budget has no room for it. */
  constructor(subscriber: Subscriber, queue: RefreshQueue, budget: SubscriptionBudget, onFailure: () => void) {
    this.#subscriber = subscriber
    this.#queue = queue
    this.#budget = budget
    this.#onFailure = onFailure
    this.#leaveBudget = budget.add(subscriber.queryBytes)
  }

  onChange(): void {
    this.#queue.add(this)
  }

  /** Where there is no room for a watch, the refresh will end the list. */
  admits(where: Condition | undefined): boolean {
    return this.#reserve('watches', memoryOfWatch(where))
  }

  userChanged(): void {
    this.#isForFormerUser = true
    this.#queue.add(this)
  }

  /** Reads the rows again, and sends how they differ. A failure ends the list. */
  async refresh(): Promise<void> {
    const { mount } = this.#subscriber
    const isFirstRun = this.#reads === undefined
    const reads = mount.host.changes.readSet(this)
    this.#reads?.close()
    this.#reads = reads
    this.#release('watches')
    this.isRefreshing = true
    this.#isForFormerUser = false
    this.#isOverBudget = false
    try {
      const result = await reads.record(() => this.#subscriber.index(isFirstRun))
      reads.assumeRead(mount.source)
      if (this.#isWanted) {
        this.#send(result)
      }
    } catch (error) {
      if (this.#isWanted) {
        this.#onFailure()
        this.#subscriber.fail(error, this.#digests === undefined)
      }
    }
    this.isRefreshing = false
    this.#queue.schedule()
  }

  close(): void {
    this.#isOpen = false
    this.#reads?.close()
    this.#queue.remove(this)
    this.#leaveBudget()
    this.#release('watches')
    this.#release('rows')
  }

  get #isWanted(): boolean {
    return this.#isOpen && !this.#isForFormerUser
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
