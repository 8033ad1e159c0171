import type { ParsedQuery } from '../query/types'
import type { Excess, ResultBound, ResultSize } from '../service/store-call'
import { andThen, attempt, type Awaitable } from '../values/awaitable'
import { jsonSizeOf } from '../values/json-size'
import type { Fields } from '../values/records'
import { ResultTooLarge, type Storage } from './storage'

/**
 * Selects all the rows of a query, or refuses a client's query whose rows pass the bound. It never cuts a result short.
 * `addedBytes` is how much each row is about to grow by.
 */
export function selectWithin(
  bound: ResultBound | undefined,
  storage: Storage,
  query: ParsedQuery,
  addedBytes = 0,
): Awaitable<Fields[]> {
  if (!bound) {
    return storage.select(query)
  }
  return bound.read((size) => {
    // One row more than fits tells a result that is too large from one that just fits.
    const limit = Math.min(query.limit ?? Infinity, size.rows + 1)
    return attempt(
      () =>
        andThen(storage.select({ ...query, limit }, size.bytes), (rows) => excessOf(rows, size, addedBytes) ?? rows),
      (error): Excess => {
        if (error instanceof ResultTooLarge) {
          return 'bytes'
        }
        throw error
      },
    )
  })
}

function excessOf(rows: Fields[], size: ResultSize, addedBytes: number): Excess | undefined {
  if (rows.length > size.rows) {
    return 'rows'
  }
  return jsonSizeOf(rows) + rows.length * addedBytes > size.bytes ? 'bytes' : undefined
}
