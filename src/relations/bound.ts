import type { AppLimits } from '../call/limits'
import { overLimit } from '../errors/over-limit'
import type { BoundedRead, ResultBound } from '../service/store-call'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'

/** Holds one read of related rows to the `relatedRows` limit, and to the bound of the client's call that it is part of. */
export class RelatedBound implements ResultBound {
  readonly #limits: AppLimits
  readonly #outer: ResultBound | undefined

  constructor(limits: AppLimits, outer: ResultBound | undefined) {
    this.#limits = limits
    this.#outer = outer
  }

  async blocks(otherRead: Promise<unknown>): Promise<boolean> {
    return this.#outer?.blocks(otherRead) ?? false
  }

  read(read: BoundedRead): Awaitable<Fields[]> {
    const { relatedRows, resultBytes } = this.#limits
    const readWithin: BoundedRead = ({ rows, bytes }) =>
      andThen(read({ rows: Math.min(rows, relatedRows), bytes }), (found) => {
        if (found === 'rows' && rows >= relatedRows) {
          throw overLimit('What a relation reads', 'relatedRows', this.#limits)
        }
        return found
      })
    if (this.#outer) {
      return this.#outer.read(readWithin)
    }
    return andThen(readWithin({ rows: relatedRows, bytes: resultBytes }), (found) => {
      if (typeof found === 'string') {
        throw overLimit('What a relation reads', 'resultBytes', this.#limits)
      }
      return found
    })
  }
}
