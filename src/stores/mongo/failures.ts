import type { MongoServerError } from 'mongodb'
import { BadRequest, Unavailable } from '../../errors/http'
import { taken } from '../../errors/taken'

/** The server's error codes that the store acts on. */
export const serverCodes = { noSuchCollection: 26, failedValidation: 121, duplicateKey: 11000 }

const unreachable =
  /^Mongo(Network|NetworkTimeout|ServerSelection|NotConnected|TopologyClosed|PoolCleared|PoolClosed|WaitQueueTimeout)Error$|^PoolClearedOnNetworkError$/

/** Whether an error is the server's answer with this code. */
export function hasCode(error: unknown, code: number): boolean {
  return (error as Partial<MongoServerError> | undefined)?.code === code
}

/** The error that a caller gets for one of the driver's. `keysByIndex` has the keys of each index, by its name. */
export function translateFailure(
  error: unknown,
  idField: string,
  keysByIndex?: ReadonlyMap<string, string[]>,
): unknown {
  const { name = '', message = '', errorResponse } = error as Partial<MongoServerError>
  if (hasCode(error, serverCodes.duplicateKey)) {
    // A bulk error has no keyPattern, so the index is read from the message. Of an unknown one, its first key is named.
    const [, index = '', firstKey] = /index: (.+?) (?:collation: .*? )?dup key: \{ "?([^":]+)?/.exec(message) ?? []
    const keys = keysByIndex?.get(index) ?? (firstKey === undefined ? [] : [firstKey])
    const fields = keys.map((key) => (key === '_id' ? idField : key))
    return taken(fields, error)
  }
  if (hasCode(error, serverCodes.failedValidation)) {
    return new BadRequest("The record breaks the collection's validation rules", { cause: error })
  }
  // A bulk write wraps a network error in an error of its own.
  const isUnreachable = unreachable.test(name) || unreachable.test(String(errorResponse?.name))
  return isUnreachable ? new Unavailable('The database is not available', { cause: error }) : error
}
