import { idKey } from '../service/ids'
import { isBinary } from '../values/binary'
import { isList, isRecord, type Fields } from '../values/records'
import type { Invocation } from './invocation'

/** One event about one record. */
export interface Announcement {
  /** What server listeners get. */
  readonly record: unknown
  /** What clients get, before hidden fields are taken out. With `undefined` they get nothing. */
  readonly shown: unknown
  /** What scopes are matched against. */
  readonly stored: unknown
  /** Whether `stored` came straight from a store, with every field. Read rules need to know. */
  readonly isWhole?: boolean | undefined
  /** The stored record before the write, where the mount announces exits. */
  readonly before?: Fields | undefined
}

/** Splits a call's outcome into one announcement for each record. */
export function announcementsOf(
  { context, stored, isStoredWhole, rowsBefore }: Invocation,
  idField: string,
): Announcement[] {
  const { result, dispatch } = context
  if (result === undefined || result === null) {
    return []
  }
  const announcement = (record: unknown, shown: unknown, found: unknown): Announcement => {
    const storedRow = found ?? record
    return {
      record,
      // A stream or bytes is for the caller alone.
      shown: isBinary(shown) ? undefined : shown,
      stored: storedRow,
      isWhole: isStoredWhole && found !== undefined,
      before: rowsBefore && isRecord(storedRow) ? rowsBefore.get(idKey(storedRow[idField])) : undefined,
    }
  }
  if (!isList(result)) {
    return [announcement(result, dispatch === undefined ? result : dispatch, stored)]
  }
  const storedFor = counterpartsIn(stored, idField)
  const dispatchFor = counterpartsIn(dispatch, idField)
  return result.map((record, at) => {
    // If `dispatch` has no entry for this record, clients get no event: sending all of it could reveal other records.
    const shown = dispatch === undefined ? record : dispatchFor(record, at, result.length)
    return announcement(record, shown, storedFor(record, at, result.length))
  })
}

/** Finds the same record in another list: by id, since hooks may reorder either, and by position where ids are gone. */
function counterpartsIn(list: unknown, idField: string): (record: unknown, at: number, count: number) => unknown {
  if (!isList(list)) {
    return () => undefined
  }
  const hasId = (record: unknown): record is Fields => isRecord(record) && record[idField] !== undefined
  const byId = new Map(list.filter(hasId).map((record) => [idKey(record[idField]), record]))
  return (record, at, count) => {
    if (hasId(record) && byId.size > 0) {
      return byId.get(idKey(record[idField]))
    }
    return list.length === count ? list[at] : undefined
  }
}
