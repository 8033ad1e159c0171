import type { Mount } from '../call/mount'
import type { Reader, ReadSet } from '../changes/read-set'
import { now, type ShareableRead, type Sharer, type SharingStore } from '../changes/sharing'
import type { Condition } from '../query/types'
import { isPage, recordsOf } from '../service/rows'
import { sharedRowsOf } from '../service/shared-rows'
import { andThen, attempt, isPromise, type Awaitable } from '../values/awaitable'
import type { SubscriptionBudget } from './budget'
import type { Refreshable, RefreshQueue } from './refresh-queue'
import { Rendering, type Shown, type Update } from './rendering'
import type { SharedRead } from './shared-read'
import type { SharedReads } from './shared-reads'
import { UsedReads } from './used-reads'
import { memoryOfWatch } from './watch-size'

/** What a transport does for a live list. `isFirst` marks the answer to the call that opened it. */
export interface Subscriber {
  readonly mount: Mount
  /** The memory that its query takes. */
  readonly queryBytes: number
  /** Makes the `index` call, and gives what the client may see. */
  index(isFirst: boolean): Awaitable<unknown>
  send(update: Update, isFirst: boolean): void
  fail(error: unknown, isFirst: boolean): void
}

/** What all live lists of an app use together. */
export interface LiveParts {
  readonly queue: RefreshQueue
  readonly sharedReads: SharedReads
}

const renderings = new WeakMap<object, Rendering>()

/**
 * One open `index` call. It learns what the call read, and runs it again when that changes. Guards and hooks run for
 * this client each time, but the reads that they come to are shared with other lists.
 */
export class LiveList implements Reader, Sharer, Refreshable {
  isRefreshing = false
  readonly sharer: Sharer = this
  readonly #subscriber: Subscriber
  readonly #parts: LiveParts
  readonly #budget: SubscriptionBudget
  readonly #onFailure: () => void
  readonly #leaveBudget: () => void
  /** What it has taken of the budget, beside its query. */
  #watchBytes = 0
  #rowBytes = 0
  /** The reads of the latest refresh: its own, and those that it shares. */
  #reads: ReadSet | undefined
  readonly #shared = new UsedReads()
  #hasRun = false
  /** A new list and a new user get only what was read after they came, so that they see every write before then. */
  #notBefore = now()
  #isOpen = true
  #isOverBudget = false
  /** Whether the rows that are being read are for a user that the socket no longer has. */
  #isForFormerUser = false
  #shown: Shown | undefined
  #total: number | undefined

  /** Throws where the socket's budget has no room for it. */
  constructor(subscriber: Subscriber, parts: LiveParts, budget: SubscriptionBudget, onFailure: () => void) {
    this.#subscriber = subscriber
    this.#parts = parts
    this.#budget = budget
    this.#onFailure = onFailure
    this.#leaveBudget = budget.add(subscriber.queryBytes)
  }

  onChange(): void {
    this.#parts.queue.add(this)
  }

  /** Where there is no room for a watch, the refresh will end the list. */
  admits(where: Condition | undefined): boolean {
    return this.#reserveForWatches(memoryOfWatch(where))
  }

  share<Answer>(request: ShareableRead<Answer>): Awaitable<Answer> | undefined {
    const { question } = request
    const { where, sort } = question.kind === 'rows' ? question.query : { where: question.where, sort: [] }
    if (
      !this.admits(where) ||
      !sort.every(({ related }) => !related?.joined || this.admits(related.joined.join.where))
    ) {
      return undefined
    }
    const usual = this.#shared.expected
    const read = usual?.isFor(request)
      ? (usual as SharedRead<Answer>)
      : this.#parts.sharedReads.join(request, this, this.#subscriber.mount.host.changes)
    if (!read) {
      return undefined
    }
    this.#shared.add(read as SharedRead<unknown>)
    return read.answer(request, this.#notBefore)
  }

  shareResult<Result>(store: SharingStore, inputs: unknown, work: () => Awaitable<Result>): Awaitable<Result> {
    const shared = this.#shared
    const known = this.#notBefore === 0 ? shared.expected?.knownResultFor(store, inputs) : undefined
    if (known && shared.expects(known.reads) && this.#reserveForWatches(known.watchBytes)) {
      known.reads.forEach((read) => shared.add(read))
      return known.result as Result
    }
    const { count } = shared
    const watchBytes = this.#watchBytes
    const result = work()
    // Only a result that came at once is kept. While one is awaited, the list may make reads that are no part of it.
    if (!isPromise(result) && sharedRowsOf(result) && !this.#isOverBudget) {
      const reads = shared.after(count)
      reads[0]?.remember(inputs, result, reads, this.#watchBytes - watchBytes)
    }
    return result
  }

  userChanged(): void {
    this.#isForFormerUser = true
    this.#notBefore = now()
    this.#parts.queue.add(this)
  }

  /** Runs the call again, and sends how the rows differ. A failure ends the list. */
  refresh(): Awaitable<void> {
    const isFirstRun = !this.#hasRun
    const reads = this.#subscriber.mount.host.changes.readSet(this)
    this.#reads?.close()
    this.#reads = reads
    this.#hasRun = true
    this.#releaseWatches()
    this.isRefreshing = true
    this.#isForFormerUser = false
    this.#isOverBudget = false
    const done = attempt(
      () =>
        andThen(
          reads.record(() => this.#subscriber.index(isFirstRun)),
          (result) => this.#show(result, reads),
        ),
      (error) => this.#fail(error),
    )
    return andThen(done, () => this.#endRefresh(reads))
  }

  close(): void {
    this.#isOpen = false
    this.#reads?.close()
    this.#leave(this.#shared.all)
    this.#parts.queue.remove(this)
    this.#leaveBudget()
    this.#releaseWatches()
    this.#releaseRows()
  }

  get #isWanted(): boolean {
    return this.#isOpen && !this.#isForFormerUser
  }

  #show(result: unknown, reads: ReadSet): void {
    if (!this.#isWanted) {
      return
    }
    this.#watchOwnService(reads)
    this.#notBefore = 0
    const before = this.#shown
    const rendering = this.#render(result)
    const total = isPage(result) ? result.total : undefined
    this.#shown = rendering.shown
    if (rendering.shown.digests !== before?.digests || total !== this.#total) {
      this.#total = total
      this.#subscriber.send(rendering.updateFrom(before, total), before === undefined)
    }
  }

  /** A hook or middleware may have answered in the service's place, from a cache perhaps, and then any write matters. */
  #watchOwnService(reads: ReadSet): void {
    const { source } = this.#subscriber.mount
    if (!this.#shared.watches(source)) {
      reads.assumeRead(source)
    }
  }

  /** Rows count by their JSON, since each refresh may have to read and encode all of them. */
  #render(result: unknown): Rendering {
    const shared = sharedRowsOf(result)
    const known = shared && renderings.get(shared)
    this.#releaseRows()
    const rendering = known ?? Rendering.of(recordsOf(result), this.#budget.freeBytes)
    if (!rendering || !this.#reserve(rendering.bytes)) {
      throw this.#budget.refusal
    }
    this.#rowBytes = rendering.bytes
    if (shared && !known) {
      renderings.set(shared, rendering)
    }
    return rendering
  }

  #fail(error: unknown): void {
    if (this.#isWanted) {
      this.#onFailure()
      this.#subscriber.fail(error, this.#shown === undefined)
    }
  }

  #endRefresh(reads: ReadSet): void {
    // Left only now, so that the reads which it needed again kept their answers.
    const unneeded = this.#shared.endRefresh()
    if (unneeded) {
      this.#leave(unneeded)
    }
    this.#reads = reads.isEmpty ? undefined : reads
    this.isRefreshing = false
    this.#parts.queue.schedule()
  }

  #leave(reads: Iterable<SharedRead<unknown>>): void {
    for (const read of reads) {
      this.#parts.sharedReads.leave(read, this)
    }
  }

  #reserve(bytes: number): boolean {
    this.#isOverBudget ||= !this.#isOpen || !this.#budget.reserve(bytes)
    return !this.#isOverBudget
  }

  #reserveForWatches(bytes: number): boolean {
    const hasRoom = this.#reserve(bytes)
    this.#watchBytes += hasRoom ? bytes : 0
    return hasRoom
  }

  #releaseWatches(): void {
    this.#budget.release(this.#watchBytes)
    this.#watchBytes = 0
  }

  #releaseRows(): void {
    this.#budget.release(this.#rowBytes)
    this.#rowBytes = 0
  }
}
