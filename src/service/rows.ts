import { BadRequest, Forbidden } from '../errors/http'
import { isList, isRecord, kindOf, type Fields } from '../values/records'
import type { Page } from './params'

/** Whether a result is a page of rows. One that was not counted still has the key `total`, which JSON leaves out. */
export function isPage(result: unknown): result is Page<unknown> {
  if (!isRecord(result) || !isList(result.data)) {
    return false
  }
  return typeof result.total === 'number' || (result.total === undefined && 'total' in result && 'limit' in result)
}

/** The records in any method's result: a list's, a page's, the record itself, or none. */
export function recordsOf(result: unknown): unknown[] {
  if (isList(result)) {
    return result
  }
  if (isPage(result)) {
    return result.data
  }
  return result === undefined || result === null ? [] : [result]
}

/** A result of the same form, with each record replaced. Only `index` gives pages: elsewhere that shape is a record. */
export function mapRecords(result: unknown, action: string, change: (record: Fields) => unknown): unknown {
  if (isList(result)) {
    return result.map((row) => (isRecord(row) ? change(row) : row))
  }
  if (action === 'index' && isPage(result)) {
    return { ...result, data: mapRecords(result.data, action, change) }
  }
  return isRecord(result) ? change(result) : result
}

/** A write's data, which must be one record. */
export function recordIn(data: unknown, action: string): Fields {
  if (!isRecord(data)) {
    throw new BadRequest(`${action} needs an object as its data, not ${kindOf(data)}`)
  }
  return data
}

/** The refusal for a write that would make a row outside the caller's scope. */
export function outOfScope(): Forbidden {
  return new Forbidden('The record would be outside what you may write')
}
