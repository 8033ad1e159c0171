import { Unavailable } from '../../../errors/http'

interface Waiter<Connection> {
  /** From when it has too little time left to be served first, by `performance.now()`. */
  readonly lateAt: number
  serve(connection: Connection): void
}

/** Callers that wait for a connection, served in the order of their arrival. */
export class WaitQueue<Connection> {
  readonly #waiting = new Set<Waiter<Connection>>()
  readonly #late = new Set<Waiter<Connection>>()

  get size(): number {
    return this.#waiting.size + this.#late.size
  }

  /**
   * Waits for `serveNext`, for at most `withinMs`. After `lateAfterMs` the caller goes behind all others. Under overload
   * each connection would otherwise go to a caller whose time is about to run out, and no statement would finish.
   */
  wait(withinMs: number | undefined, lateAfterMs = Infinity): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        this.#remove(waiter)
        reject(new Unavailable('The database has no free connection'))
      }
      const timer = withinMs === undefined ? undefined : setTimeout(giveUp, withinMs)
      const waiter: Waiter<Connection> = {
        lateAt: performance.now() + lateAfterMs,
        serve(connection) {
          clearTimeout(timer)
          resolve(connection)
        },
      }
      this.#waiting.add(waiter)
    })
  }

  /** Hands a connection to the next caller, if there is one. */
  serveNext(connection: Connection): void {
    const now = performance.now()
    for (const waiter of this.#waiting) {
      if (waiter.lateAt > now) {
        break
      }
      this.#waiting.delete(waiter)
      this.#late.add(waiter)
    }
    const [next] = this.#waiting.size > 0 ? this.#waiting : this.#late
    if (next) {
      this.#remove(next)
      next.serve(connection)
    }
  }

  #remove(waiter: Waiter<Connection>): void {
    this.#waiting.delete(waiter)
    this.#late.delete(waiter)
  }
}
