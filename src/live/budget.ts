import type { AppLimits } from '../call/limits'
import { PayloadTooLarge, TooManyRequests } from '../errors/http'

/** What one socket's subscriptions hold together. */
export class SubscriptionBudget {
  readonly #limits: AppLimits
  #count = 0
  #bytes = 0

  constructor(limits: AppLimits) {
    this.#limits = limits
  }

  /** Not a 429, which clients would try again for ever, at the cost of a whole read each time. */
  get refusal(): PayloadTooLarge {
    const limit = this.#limits.subscriptionBytesPerSocket
    return new PayloadTooLarge(`This socket's subscriptions are over the subscriptionBytesPerSocket limit of ${limit}`)
  }

  get freeBytes(): number {
    return this.#limits.subscriptionBytesPerSocket - this.#bytes
  }

  /** Counts one more subscription until the function that this gives is called. Past a limit, it throws. */
  add(bytes: number): () => void {
    const { subscriptionsPerSocket } = this.#limits
    if (this.#count >= subscriptionsPerSocket) {
      throw new TooManyRequests(`This socket is at the subscriptionsPerSocket limit of ${subscriptionsPerSocket}`)
    }
    if (!this.reserve(bytes)) {
      throw this.refusal
    }
    this.#count++
    let isCounted = true
    return () => {
      if (isCounted) {
        isCounted = false
        this.#count--
        this.release(bytes)
      }
    }
  }

  /** Takes that many more bytes, or gives `false` and takes none. */
  reserve(bytes: number): boolean {
    if (this.#bytes + bytes > this.#limits.subscriptionBytesPerSocket) {
      return false
    }
    this.#bytes += bytes
    return true
  }

  release(bytes: number): void {
    this.#bytes -= bytes
  }
}
