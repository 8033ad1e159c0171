import { andThen, attempt, type Awaitable } from '../values/awaitable'
import { isRecord } from '../values/records'
import type { Capture } from './capture'
import { anythingChanged, type RecordChange, type Write } from './change'

type Method = (...args: unknown[]) => unknown

/** What is known of a write action that an author wrote, which tells nobody what it does. */
export interface OwnWrite {
  readonly op: RecordChange['op']
  readonly idField: string
  /** Whether it overrides a store's action, and so may have written through the store. */
  readonly isOnStore: boolean
  /** The records in what it gave. */
  recordsOf(result: unknown): unknown[]
}

/** Wraps an author's own read, which may depend on any row of the source. */
export function capturingRead(capture: Capture, method: Method): Method {
  return (...args) => {
    capture.read()
    return method(...args)
  }
}

/** Wraps an author's own write, and reports what its result tells of it. */
export function capturingWrite(capture: Capture, method: Method, write: OwnWrite): Method {
  if (write.isOnStore) {
    capture.traceResults()
  }
  const fail = (error: unknown): never => {
    capture.failed(error)
    throw error
  }
  const succeed = (result: unknown): unknown => {
    capture.wrote(unreportedWrites(capture, write, write.recordsOf(result)))
    return result
  }
  return (...args): Awaitable<unknown> =>
    andThen(
      attempt(() => method(...args), fail),
      succeed,
    )
}

/** The writes that the change feed has yet to be told of. */
function unreportedWrites(capture: Capture, { op, idField, isOnStore }: OwnWrite, rows: unknown[]): readonly Write[] {
  if (rows.length === 0 || !rows.every(isRecord)) {
    return anythingChanged
  }
  if (isOnStore) {
    // The store has reported the records that it gave. Any others were written around it.
    return rows.every((row) => capture.writeOf(row)) ? [] : anythingChanged
  }
  if (rows.some((row) => row[idField] === undefined)) {
    return anythingChanged
  }
  return rows.map((row) => ({ op, id: row[idField], before: undefined, after: undefined }))
}
