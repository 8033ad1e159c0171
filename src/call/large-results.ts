import { getHeapStatistics } from 'node:v8'
import { BadRequest } from '../errors/http'
import { unitsOfWork } from '../changes/commit'
import type { BoundedRead, Excess, ResultBound, ResultSize } from '../service/store-call'
import { networkOf } from '../values/addresses'
import { andThen, type Awaitable } from '../values/awaitable'
import { FairQueue } from '../values/fair-queue'
import type { Fields } from '../values/records'
import { hasLeft, type Origin } from './client-params'
import type { AppLimits } from './limits'

/** A call whose hooks are slow must not keep others from their turn. */
const longestTurnMs = 5000
const heapForOneResult = 512 * 1024 * 1024

/** Bounds the results of an app's clients. Large results take turns, so that they cannot fill the heap together. */
export class ResultLimits {
  /** Results up to this size are read at once. Few are larger. */
  readonly ordinary: ResultSize
  readonly largest: ResultSize
  /** One large result may be read at a time for each 512 MiB of heap. */
  readonly turns = new FairQueue(Math.max(1, Math.floor(getHeapStatistics().heap_size_limit / heapForOneResult)))

  constructor({ resultRows, resultBytes }: AppLimits) {
    this.ordinary = { rows: Math.min(5000, resultRows), bytes: Math.min(2 * 1024 * 1024, resultBytes) }
    this.largest = { rows: resultRows, bytes: resultBytes }
  }
}

/** The bound on what stores read for one client's call. */
export class CallResultBound implements ResultBound {
  readonly #limits: ResultLimits
  readonly #caller: Origin
  /** Gives the function that ends the turn. */
  #turn: Promise<() => void> | undefined
  #hasTurn = false
  #onTurn: (() => void)[] | undefined

  constructor(limits: ResultLimits, caller: Origin) {
    this.#limits = limits
    this.#caller = caller
  }

  read(read: BoundedRead): Awaitable<Fields[]> {
    return andThen(read(this.#limits.ordinary), (rows) => (typeof rows === 'string' ? this.#readLarge(read) : rows))
  }

  blocks(otherRead: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve) => {
      if (this.#hasTurn) {
        return resolve(true)
      }
      const onEnd = (): void => resolve(false)
      this.#onTurn ??= []
      this.#onTurn.push(() => resolve(true))
      otherRead.then(onEnd, onEnd)
    })
  }

  /** Ends any turn, once the transport has had time to encode the answer. */
  end(): void {
    void this.#turn?.then((endTurn) => setImmediate(endTurn))
  }

  async #readLarge(read: BoundedRead): Promise<Fields[]> {
    // A transaction holds a connection, which the call that has the turn may be waiting for.
    if (!unitsOfWork.getStore()) {
      this.#turn ??= this.#takeTurn()
      await this.#turn
    }
    if (hasLeft(this.#caller)) {
      throw new BadRequest('The connection closed while the call waited for its turn to read a large result')
    }
    const rows = await read(this.#limits.largest)
    if (typeof rows === 'string') {
      throw this.#refusal(rows)
    }
    return rows
  }

  async #takeTurn(): Promise<() => void> {
    const leave = await this.#limits.turns.enter(networkOf(this.#caller.request.ip ?? ''))
    this.#hasTurn = true
    this.#onTurn?.forEach((tell) => tell())
    const timer = setTimeout(leave, longestTurnMs)
    return () => {
      clearTimeout(timer)
      leave()
    }
  }

  #refusal(excess: Excess): BadRequest {
    const limit = excess === 'rows' ? 'resultRows' : 'resultBytes'
    return new BadRequest(
      `The result is over the ${limit} limit of ${this.#limits.largest[excess]}. Narrow it with a filter or $limit`,
    )
  }
}
