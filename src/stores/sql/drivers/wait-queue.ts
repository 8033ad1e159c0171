import { Unavailable } from '../../../errors/http'
import { LinkedQueue, type Place } from '../../../values/linked-queue'
import { clearTimeout, setTimeout } from '../../../values/real-timers'

/**
 * A statement for a relation mostly belongs to a call that already holds rows. Serving it first lets that call end, so
 * fewer results wait in memory. But it overtakes no caller that has waited this long, or a fifth of `lateAfterMs`.
 */
const overtakingWindowMs = 100

/** A caller that waits. It stands in one queue at a time. */
class Waiter<Connection> {
  readonly arrivedAt = performance.now()
  /** From when it has too little time left to be served first, by `performance.now()`. */
  readonly lateAt: number
  /** Until when a relation's statement may overtake it. */
  readonly overtakableUntil: number
  readonly serve: (connection: Connection) => void
  timer: NodeJS.Timeout | undefined
  #queue: LinkedQueue<Waiter<Connection>>
  #place: Place<Waiter<Connection>>

  constructor(queue: LinkedQueue<Waiter<Connection>>, lateAfterMs: number, serve: (connection: Connection) => void) {
    this.lateAt = this.arrivedAt + lateAfterMs
    this.overtakableUntil = this.arrivedAt + Math.min(overtakingWindowMs, lateAfterMs / 5)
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

/** Callers that wait for a connection, served in the order of their arrival, except that relations go ahead of recent ones. */
export class WaitQueue<Connection> {
  readonly #waiting = new LinkedQueue<Waiter<Connection>>()
  readonly #forRelations = new LinkedQueue<Waiter<Connection>>()
  readonly #late = new LinkedQueue<Waiter<Connection>>()

  get size(): number {
    return this.#waiting.size + this.#forRelations.size + this.#late.size
  }

  /**
   * Waits for `serveNext`, for at most `withinMs`. After `lateAfterMs` the caller goes behind all others. Under overload
   * each connection would otherwise go to a caller whose time is about to run out, and no statement would finish.
   */
  wait(withinMs: number | undefined, lateAfterMs = Infinity, isForRelation = false): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(isForRelation ? this.#forRelations : this.#waiting, lateAfterMs, resolve)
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
    const first = this.#firstInTime(this.#waiting, now)
    const related = this.#firstInTime(this.#forRelations, now)
    const isAhead = related && (!first || now < first.overtakableUntil || related.arrivedAt < first.arrivedAt)
    const next = isAhead ? related : (first ?? this.#late.first)
    next?.leave()
    next?.serve(connection)
  }

  /** The first caller of a queue, once those that are late have been moved out of it. */
  #firstInTime(queue: LinkedQueue<Waiter<Connection>>, now: number): Waiter<Connection> | undefined {
    while (queue.first && queue.first.lateAt <= now) {
      queue.first.moveTo(this.#late)
    }
    return queue.first
  }
}
