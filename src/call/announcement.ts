import type { HookContext } from '../hooks/types'
import { idKey } from '../service/ids'
import { isBinary } from '../values/binary'
import { isList, isRecord, type Fields } from '../values/records'

/** One event about one record. */
export interface Announcement {
  /** What server listeners get. */
  readonly record: unknown
  /** What clients get, before hidden fields are taken out. */
  readonly shown: unknown
  /** What scopes are matched against. */
  readonly stored: unknown
}

/** Splits a call's outcome into one announcement per record. */
export function announcementsOf({ result, dispatch }: HookContext, stored: unknown, idField: string): Announcement[] {
  if (result === undefined || result === null) {
    return []
  }
  if (!isList(result)) {
    const shown = dispatch === undefined ? result : dispatch
    // A stream or bytes is for the caller alone.
    return [{ record: result, shown: isBinary(shown) ? undefined : shown, stored: stored ?? result }]
  }
  const storedFor = counterparts(stored, idField)
  const shownFor = counterparts(dispatch, idField)
  return result.map((record, at) => ({
    record,
    // A dispatch that is not one per record could tell of the others, so then clients hear nothing.
    shown: dispatch === undefined ? record : shownFor(record, at, result.length),
    stored: storedFor(record, at, result.length) ?? record,
  }))
}

/** Finds a record's twin in another list: by id, since hooks may reorder either, and by position where ids are gone. */
function counterparts(list: unknown, idField: string): (record: unknown, at: number, count: number) => unknown {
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
