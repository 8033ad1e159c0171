import { Unavailable } from '../../../errors/http'
import { LinkedQueue, type Place } from '../../../values/linked-queue'

/** A caller that waits. It stands in one queue at a time. */
class Waiter<Connection> {
  /** From when it has too little time left to be served first, by `performance.now()`. */
  readonly lateAt: number
  readonly serve: (connection: Connection) => void
  timer: NodeJS.Timeout | undefined
  #queue: LinkedQueue<Waiter<Connection>>
  #place: Place<Waiter<Connection>>

  constructor(queue: LinkedQueue<Waiter<Connection>>, lateAt: number, serve: (connection: Connection) => void) {
    this.lateAt = lateAt
    this.serve = serve
    this.#queue = queue
    this.#place = queue.add(this)
  }

  moveTo(queue: LinkedQueue<Waiter<Connection>>): void {
    this.#queue.remove(this.#place)
    this.#queue = queue
    this.#place = queue.add(this)
  }

  leave(): void {
    clearTimeout(this.timer)
    this.#queue.remove(this.#place)
  }
}

/** Callers that wait for a connection, served in the order of their arrival. */
export class WaitQueue<Connection> {
  readonly #waiting = new LinkedQueue<Waiter<Connection>>()
  readonly #late = new LinkedQueue<Waiter<Connection>>()

  get size(): number {
    return this.#waiting.size + this.#late.size
  }

  /**
   * Waits for `serveNext`, for at most `withinMs`. After `lateAfterMs` the caller goes behind all others. Under overload
   * each connection would otherwise go to a caller whose time is about to run out, and no statement would finish.
   */
  wait(withinMs: number | undefined, lateAfterMs = Infinity): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(this.#waiting, performance.now() + lateAfterMs, resolve)
      if (withinMs !== undefined) {
        waiter.timer = setTimeout(() => {
          waiter.leave()
          reject(new Unavailable('The database has no free connection'))
        }, withinMs)
      }
    })
  }

  /** Hands a connection to the next caller, if there is one. */
  serveNext(connection: Connection): void {
    const now = performance.now()
    while (this.#waiting.first && this.#waiting.first.lateAt <= now) {
      this.#waiting.first.moveTo(this.#late)
    }
    const next = this.#waiting.first ?? this.#late.first
    next?.leave()
    next?.serve(connection)
  }
}
