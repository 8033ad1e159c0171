import { withDeadline } from '../values/awaitable'

/** Something that can be brought up to date. */
export interface Refreshable {
  readonly isRefreshing: boolean
  /** It must not fail. */
  refresh(): Promise<void>
}

/** Leaves connections of a database's pool for other calls. */
const refreshesAtOnce = 4
const refreshesPerTurn = 64
/** A refresh that takes longer goes on by itself, so that it holds up no other. */
const slowRefreshMs = 250

/** Refreshes an app's live lists a few at a time, longest waiting first. */
export class RefreshQueue {
  readonly #due = new Set<Refreshable>()
  #workers = 0
  #isScheduled = false

  add(list: Refreshable): void {
    this.#due.add(list)
    this.schedule()
  }

  remove(list: Refreshable): void {
    this.#due.delete(list)
  }

  /** Waits for the turn's end, so that many writes cost one refresh and no writer waits for it. */
  schedule(): void {
    if (this.#isScheduled || this.#due.size === 0 || this.#workers === refreshesAtOnce) {
      return
    }
    this.#isScheduled = true
    setImmediate(() => {
      this.#isScheduled = false
      for (let free = refreshesAtOnce - this.#workers; free > 0; free--) {
        void this.#work()
      }
    })
  }

  async #work(): Promise<void> {
    this.#workers++
    let done = 0
    while (done < refreshesPerTurn / refreshesAtOnce) {
      const next = this.#takeDue()
      if (!next) {
        break
      }
      await withDeadline(next.refresh(), slowRefreshMs, () => {})
      done++
    }
    this.#workers--
    if (done > 0) {
      this.schedule()
    }
  }

  /** One that is being refreshed keeps its place, and is refreshed again afterwards. */
  #takeDue(): Refreshable | undefined {
    for (const list of this.#due) {
      if (!list.isRefreshing) {
        this.#due.delete(list)
        return list
      }
    }
    return undefined
  }
}
