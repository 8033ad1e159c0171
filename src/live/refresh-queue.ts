import { isPromise, withDeadline, type Awaitable } from '../values/awaitable'

/** Something that can be brought up to date. */
export interface Refreshable {
  readonly isRefreshing: boolean
  /** It must not fail, and gives a promise only where it has to wait. */
  refresh(): Awaitable<void>
}

/** How many refreshes may wait at once. It leaves connections of a database's pool for other calls. */
const mostWaiting = 4
/** How long refreshes keep the event loop before other work gets a turn. */
const turnMs = 5
/** A refresh that waits longer goes on by itself, so that it holds up no other. */
const slowRefreshMs = 250

/** Refreshes an app's live lists a few at a time, longest waiting first. */
export class RefreshQueue {
  readonly #due = new Set<Refreshable>()
  #waiting = 0
  #isScheduled = false
  #turnEndsAt = 0

  add(list: Refreshable): void {
    this.#due.add(list)
    this.schedule()
  }

  remove(list: Refreshable): void {
    this.#due.delete(list)
  }

  /** Waits for the turn's end, so that many writes cost one refresh and no writer waits for it. */
  schedule(): void {
    if (this.#isScheduled || this.#due.size === 0) {
      return
    }
    this.#isScheduled = true
    setImmediate(() => {
      this.#isScheduled = false
      this.#turnEndsAt = performance.now() + turnMs
      this.#work()
    })
  }

  #work(): void {
    // One that is being refreshed keeps its place, and asks for a new turn when it ends.
    for (const list of this.#due) {
      if (this.#waiting >= mostWaiting) {
        return
      }
      if (performance.now() > this.#turnEndsAt) {
        return this.schedule()
      }
      if (!list.isRefreshing) {
        this.#due.delete(list)
        this.#waitFor(list.refresh())
      }
    }
  }

  #waitFor(refresh: Awaitable<void>): void {
    if (!isPromise(refresh)) {
      return
    }
    this.#waiting++
    void withDeadline(refresh, slowRefreshMs, () => {}).then(() => {
      this.#waiting--
      this.#work()
    })
  }
}
