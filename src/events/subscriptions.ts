import type { App } from '../app/app'
import { checkSubscriptions, type Limits } from '../call/limits'
import type { Condition, QuerySchema } from '../query/types'
import type { Binding } from '../service/binding'
import { readers, type Reader, type Touched } from '../service/changes'
import { outsideTransaction, unitsOfWork } from '../service/commit'
import { withDeadline } from '../values/awaitable'
import { Audience } from './audience'
import type { Peer } from './peer'
import { rightTo } from './rights'
import { Subscription, SubscriptionBudget, type Subscriber } from './subscription'
import { memoryOfWatch } from './watch-size'

/** One read that a subscription's rows came from. */
interface Watch {
  readonly subscription: Subscription
  readonly audience: Audience<Watch>
}

/** Leaves connections of a database's pool for other calls. */
const refreshesAtOnce = 4
const refreshesPerTurn = 64
/** A refresh that takes longer goes on by itself, so that it holds up no other. */
const slowRefreshMs = 250

/** Keeps open `index` calls current: it learns what each one read, and runs it again when a write touches that. */
export class Subscriptions {
  readonly #app: App
  readonly #limits: Limits
  readonly #audiences = new Map<Binding, Audience<Watch>>()
  readonly #watches = new Map<Subscription, Watch[]>()
  /** Those whose rows may be out of date, longest waiting first. */
  readonly #due = new Set<Subscription>()
  readonly #running = new Set<Subscription>()
  /** For each service, what `#writes` was after its latest write. */
  readonly #lastWrite = new Map<Binding, number>()
  #writes = 0
  #refreshing = 0
  #scheduled = false

  constructor(app: App, limits: Limits) {
    this.#app = app
    this.#limits = limits
  }

  /** Starts a subscription, and settles once its first rows or its failure have been sent. */
  open(peer: Peer, key: unknown, subscriber: Subscriber): Promise<void> {
    // Frames that had to wait their turn may outlive their socket.
    if (!peer.isOpen) {
      return Promise.resolve()
    }
    this.close(peer, key)
    peer.subscriptions ??= new Map()
    peer.subscriptionBudget ??= new SubscriptionBudget(this.#limits)
    checkSubscriptions(peer.subscriptions.size, this.#limits)
    const subscription = new Subscription(subscriber, peer.subscriptionBudget, () => this.close(peer, key))
    peer.subscriptions.set(key, subscription)
    return this.#run(subscription)
  }

  close(peer: Peer, key: unknown): void {
    const subscription = peer.subscriptions?.get(key)
    if (!subscription) {
      return
    }
    peer.subscriptions?.delete(key)
    subscription.close()
    this.#due.delete(subscription)
    this.#unwatch(subscription)
  }

  closeAll(peer: Peer): void {
    for (const key of peer.subscriptions?.keys() ?? []) {
      this.close(peer, key)
    }
  }

  /** Refreshes a socket's lists, and discards each refresh that started before its user changed. */
  userChanged(peer: Peer): void {
    for (const subscription of peer.subscriptions?.values() ?? []) {
      subscription.isStale = true
      this.#makeDue(subscription)
    }
  }

  changed(binding: Binding, touched: Touched): void {
    if (this.#watches.size === 0) {
      return
    }
    this.#lastWrite.set(binding, ++this.#writes)
    const audience = this.#audiences.get(binding)
    if (!audience) {
      return
    }
    for (const { subscription } of touched?.flatMap((row) => audience.hearersOf(row)) ?? audience.members) {
      this.#makeDue(subscription)
    }
  }

  async #run(subscription: Subscription): Promise<void> {
    const watches: Watch[] = []
    const writesBefore = this.#writes
    let hasReadOwn = false
    // `isLate` means that the rows may be older than the watch, so a write since the refresh began may be missing.
    const addWatch = (bindings: readonly Binding[], isLate: boolean, where?: Condition, schema?: QuerySchema): void => {
      const binding = bindings.find(({ app }) => app === this.#app)
      if (!binding || this.#watches.get(subscription) !== watches) {
        return
      }
      const audience = this.#audiences.get(binding) ?? new Audience<Watch>()
      this.#audiences.set(binding, audience)
      const watch = { subscription, audience }
      watches.push(watch)
      audience.set(watch, rightTo(where, schema))
      hasReadOwn ||= bindings === subscription.bindings
      if (isLate && (this.#lastWrite.get(binding) ?? 0) > writesBefore) {
        this.#makeDue(subscription)
      }
    }
    // A store calls this before each read, so that no write falls between the two.
    const reader: Reader = (bindings, where, schema) => {
      // Work that a hook left behind may still read after the refresh has ended.
      const isCurrent = this.#running.has(subscription) && this.#watches.get(subscription) === watches
      if (isCurrent && subscription.reserveWatch(memoryOfWatch(where))) {
        const isInTransaction = unitsOfWork.getStore() !== undefined
        addWatch(bindings, isInTransaction, where, schema)
      }
    }
    this.#unwatch(subscription)
    this.#watches.set(subscription, watches)
    this.#running.add(subscription)
    await outsideTransaction(() => readers.run(reader, () => subscription.refresh()))
    // A hook or middleware answered in the service's place, from a cache perhaps, so any write may matter.
    if (!hasReadOwn) {
      addWatch(subscription.bindings, true)
    }
    this.#running.delete(subscription)
    this.#schedule()
  }

  #unwatch(subscription: Subscription): void {
    for (const watch of this.#watches.get(subscription) ?? []) {
      watch.audience.set(watch, undefined)
    }
    this.#watches.delete(subscription)
  }

  #makeDue(subscription: Subscription): void {
    this.#due.add(subscription)
    this.#schedule()
  }

  /** Waits for the turn's end, so that many writes cost one refresh and no writer waits for it. */
  #schedule(): void {
    if (this.#scheduled || this.#due.size === 0 || this.#refreshing === refreshesAtOnce) {
      return
    }
    this.#scheduled = true
    setImmediate(() => {
      this.#scheduled = false
      for (let free = refreshesAtOnce - this.#refreshing; free > 0; free--) {
        void this.#work()
      }
    })
  }

  async #work(): Promise<void> {
    this.#refreshing++
    let done = 0
    while (done < refreshesPerTurn / refreshesAtOnce) {
      const next = this.#takeDue()
      if (!next) {
        break
      }
      await withDeadline(this.#run(next), slowRefreshMs, () => {})
      done++
    }
    this.#refreshing--
    if (done > 0) {
      this.#schedule()
    }
  }

  /** One that is running keeps its place, and runs again afterwards. */
  #takeDue(): Subscription | undefined {
    for (const subscription of this.#due) {
      if (!this.#running.has(subscription) && this.#due.delete(subscription)) {
        return subscription
      }
    }
  }
}
