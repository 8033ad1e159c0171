import type { Awaitable } from '../values/awaitable'
import type { SubscriptionBudget } from './budget'
import { LiveList, type LiveParts, type Subscriber } from './live-list'

/** One socket's live lists, each under the key that its client chose. */
export class SocketLists {
  readonly #parts: LiveParts
  readonly #budget: SubscriptionBudget
  readonly #lists = new Map<unknown, LiveList>()

  constructor(parts: LiveParts, budget: SubscriptionBudget) {
    this.#parts = parts
    this.#budget = budget
  }

  /** Starts a list, and settles once its first rows or its failure have been sent. */
  open(key: unknown, subscriber: Subscriber): Awaitable<void> {
    this.close(key)
    const list = new LiveList(subscriber, this.#parts, this.#budget, () => this.close(key))
    this.#lists.set(key, list)
    return list.refresh()
  }

  close(key: unknown): void {
    this.#lists.get(key)?.close()
    this.#lists.delete(key)
  }

  closeAll(): void {
    for (const key of this.#lists.keys()) {
      this.close(key)
    }
  }

  /** Refreshes each list, and discards each refresh that started before the socket's user changed. */
  userChanged(): void {
    for (const list of this.#lists.values()) {
      list.userChanged()
    }
  }
}
