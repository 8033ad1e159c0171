import type { App } from '../app/app'
import { checkSubscriptions, type Limits } from '../call/limits'
import type { Binding } from '../service/binding'
import { readers, type Reader, type Touched } from '../service/changes'
import { outsideTransaction, unitsOfWork } from '../service/commit'
import { withDeadline } from '../values/awaitable'
import { Audience } from './audience'
import type { Peer } from './peer'
import { rightTo, type Right } from './rights'
import { Subscription, type Subscriber } from './subscription'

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
  /** The count of all writes at each service's latest. */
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
    const open = (peer.subscriptions ??= new Map<unknown, Subscription>())
    checkSubscriptions(open.size, this.#limits)
    const subscription = new Subscription(subscriber, () => this.close(peer, key))
    open.set(key, subscription)
    return this.#run(subscription)
  }

  close(peer: Peer, key: unknown): void {
    const subscription = peer.subscriptions?.get(key)
    if (!subscription) {
      return
    }
    peer.subscriptions!.delete(key)
    subscription.isOpen = false
    this.#due.delete(subscription)
    this.#unwatch(subscription)
  }

  closeAll(peer: Peer): void {
    for (const key of peer.subscriptions?.keys() ?? []) {
      this.close(peer, key)
    }
  }

  /** Rows that are being read for the user who was are never sent. */
  userChanged(peer: Peer): void {
    for (const subscription of peer.subscriptions?.values() ?? []) {
      subscription.isOutranked = true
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
    const watch = (bindings: readonly Binding[], right: Right, isLate: boolean): void => {
      const binding = bindings.find(({ app }) => app === this.#app)
      if (!binding || !this.#running.has(subscription) || this.#watches.get(subscription) !== watches) {
        return
      }
      const audience = this.#audiences.get(binding) ?? new Audience<Watch>()
      this.#audiences.set(binding, audience)
      audience.set(watches[watches.push({ subscription, audience }) - 1]!, right)
      hasReadOwn ||= bindings === subscription.bindings
      if (isLate && (this.#lastWrite.get(binding) ?? 0) > writesBefore) {
        this.#makeDue(subscription)
      }
    }
    // It is told before each read, so that no write falls between the two. A transaction's snapshot may be older.
    const reader: Reader = (bindings, where, schema) =>
      watch(bindings, rightTo(where, schema), unitsOfWork.getStore() !== undefined)
    this.#unwatch(subscription)
    this.#watches.set(subscription, watches)
    this.#running.add(subscription)
    await outsideTransaction(() => readers.run(reader, () => subscription.refresh()))
    // A hook or middleware answered in the service's place, from a cache perhaps, so any write may matter.
    if (!hasReadOwn) {
      watch(subscription.bindings, rightTo(undefined, undefined), true)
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
    for (let next; done < refreshesPerTurn / refreshesAtOnce && (next = this.#takeDue()); done++) {
      await withDeadline(this.#run(next), slowRefreshMs, () => {})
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
