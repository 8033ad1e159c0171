import { BadRequest, NotFound } from '../errors/http'
import { isRecord, kindOf } from '../values/records'

/** Refuses a missing id, so that only an explicit `null` ever means many, and an id that could act as a query. */
export function checkId(id: unknown, action: string, nullable: boolean): void {
  if (typeof id === 'string' || typeof id === 'bigint' || Number.isFinite(id) || (id === null && nullable)) {
    return
  }
  if (id === undefined || id === null) {
    throw new BadRequest(`${action} needs an id${nullable ? '; only an explicit null means many records' : ''}`)
  }
  // Server code may use a driver's own id class, such as an ObjectId. No decoded input is one.
  if (isRecord(id) && typeof id.toJSON === 'function') {
    return
  }
  throw new BadRequest(`An id is a string or a number, not ${kindOf(id)}`)
}

/** An id as text, so that `2` and `'2'` are one key. */
export function idKey(id: unknown): string {
  return String(id)
}

/** A UUID is the same in capitals, and a database may give it in either case. */
function isSameId(first: string, second: string): boolean {
  return first === second || (/^[\da-f-]{36}$/i.test(first) && first.toLowerCase() === second.toLowerCase())
}

/** Refuses data that names another record than the call does. */
export function checkIdInData(id: unknown, data: Record<string, unknown>, idField: string): void {
  const named = data[idField]
  if (named === undefined) {
    return
  }
  checkId(named, `'${idField}' in the data`, false)
  if (id !== null && isSameId(idKey(named), idKey(id))) {
    return
  }
  const message = `'${idField}' in the data differs from the id of the call`
  throw new BadRequest(message, { errors: [{ path: idField, message }] })
}

/** The one answer for a record that is not there, and for one that the caller may not know of. */
export function noRecord(id: unknown): NotFound {
  return new NotFound(`No record found for id '${idKey(id)}'`)
}
