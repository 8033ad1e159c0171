import { isDate } from 'node:util/types'
import { BadRequest } from '../errors/http'
import { isList, isRecord, kindOf, type Fields } from '../values/records'
import { periodOf } from './instants'
import { RelatedSort } from './joins'
import { fromText, InvalidValue, readerOf, valueReaders } from './kinds'
import type { FieldKind, QueryField, QuerySchema, Scalar, SortKey } from './types'

/** Each operator of the syntax, and its name in a condition. */
export const operators = new Map(
  (['ne', 'lt', 'lte', 'gt', 'gte', 'in', 'nin', 'like', 'ilike'] as const).map((op) => [`$${op}`, op]),
)

/** The operators that compare a field of this type with values, and whether each takes a list of them. */
export function operatorsFor(field: Pick<QueryField, 'kind' | 'format'>): Map<string, { takesList: boolean }> {
  const fitting = [...operators].filter(([, op]) => holdsFreeText(field) || !op.endsWith('like'))
  return new Map(
    field.kind === 'json' ? [] : fitting.map(([name, op]) => [name, { takesList: op === 'in' || op === 'nin' }]),
  )
}

/** Dates and bigints are left out, since databases keep them in a list in forms that do not compare. */
const itemKinds: readonly (FieldKind | undefined)[] = ['string', 'integer', 'number', 'boolean', undefined]

/** Whether `$has` is Alula's operator on a field. On any other field it is the user's own key. */
export function takesHas(field: string, schema: QuerySchema): boolean {
  const list = schema.fields.get(field)?.list
  return list !== undefined && itemKinds.includes(list.kind)
}

/** The longest pattern that a store takes, even from server code. */
export const longestPattern = 1024

/** The 400 for one key of a query. `reason` follows the key's name. */
export function badQuery(key: string, reason: string): BadRequest {
  const path = key.length > 100 ? `${key.slice(0, 100)}…` : key
  const message = `'${path}' in the query ${reason}`
  return new BadRequest(message, { errors: [{ path, message }] })
}

/** Whether records can have a field. An undeclared name must not be one that a store would read as a path. */
export function isField(name: string, schema: QuerySchema): boolean {
  if (name === schema.idField || schema.fields.has(name)) {
    return true
  }
  return schema.open && name !== '__proto__' && /^[^$.\0][^.\0]*$/.test(name)
}

/** Refuses a name that is not a field. */
export function checkField(name: string, schema: QuerySchema): void {
  if (!isField(name, schema)) {
    throw badQuery(name, `is not a known ${name.startsWith('$') ? 'operator' : 'field'}`)
  }
}

/** A value to compare a field with, in the field's declared kind. */
export function readOperand(value: unknown, field: string, schema: QuerySchema): Scalar {
  if (value === undefined) {
    throw badQuery(field, 'is undefined; leave the key out, or give null')
  }
  const declared = schema.fields.get(field)
  const kind = declared?.kind
  if (value === null || (value === 'null' && !holdsFreeText(declared))) {
    return null
  }
  if (kind === 'json') {
    const cure = takesHas(field, schema) ? '; use $has to find an item in the list' : ''
    throw badQuery(field, `holds a list or an object, and can be compared only with null${cure}`)
  }
  let read: unknown
  if (kind === undefined) {
    read = readUndeclared(value)
  } else if (declared?.format) {
    read = readerOf(kind, declared.format)(value)
  } else if (typeof value === 'string') {
    read = valueReaders[kind](fromText(value, kind))
  } else if (kind === 'string' && field === schema.idField && typeof value === 'number') {
    read = String(value)
  } else {
    read = valueReaders[kind](value)
  }
  if (read instanceof InvalidValue) {
    throw badQuery(field, read.reason)
  }
  // A copy, since live lists and sockets keep a condition, and a rule may go on to change the date that it gave.
  return typeof read === 'object' && isDate(read) ? new Date(read.getTime()) : (read as Scalar)
}

/** Whether a field may hold any text, as an undeclared one may. A day or a decimal does not. */
export function holdsFreeText(field: Pick<QueryField, 'kind' | 'format'> | undefined): boolean {
  return field === undefined || (field.kind === 'string' && field.format === undefined)
}

function readUndeclared(value: unknown): unknown {
  if (typeof value === 'string') {
    return valueReaders.string(value)
  }
  if (typeof value === 'number') {
    return Number.isFinite(value) ? value : valueReaders.number(value)
  }
  if (typeof value === 'boolean' || typeof value === 'bigint') {
    return value
  }
  if (isDate(value)) {
    return valueReaders.date(value)
  }
  return new InvalidValue(`cannot be compared with ${kindOf(value)}${isList(value) ? '; use $in' : ''}`)
}

/** The values of `$in` or `$nin`. A URL cannot tell one value from a list of one. */
export function readOperands(values: unknown, field: string, schema: QuerySchema): Scalar[] {
  // The spread fills a list's holes, which `map` would pass over.
  return (isList(values) ? [...values] : [values]).map((value) => readOperand(value, field, schema))
}

/** The pattern of `$like` or `$ilike`. */
export function readPattern(pattern: unknown, field: string, schema: QuerySchema): string {
  const declared = schema.fields.get(field)
  if (declared?.wasText && typeof pattern === 'string' && periodOf(pattern)) {
    return pattern
  }
  if (!holdsFreeText(declared)) {
    throw badQuery(field, 'is not text, so no pattern fits it')
  }
  const text = valueReaders.string(pattern) as string | InvalidValue
  if (text instanceof InvalidValue) {
    throw badQuery(field, `has a pattern that ${text.reason}`)
  }
  if (text.length > longestPattern) {
    throw badQuery(field, `has a pattern of over ${longestPattern} characters`)
  }
  if (text.replaceAll('\\\\', '').endsWith('\\')) {
    throw badQuery(field, 'has a pattern that ends in a lone backslash')
  }
  return text
}

/** The filters under `$or` or `$and`. */
export function readBranches(value: unknown, key: string): Fields[] {
  if (isList(value) && Array.from(value).every(isRecord)) {
    return value as Fields[]
  }
  throw badQuery(key, 'must be a list of filters')
}

/** The value of `$limit` or `$skip`. */
export function readCount(value: unknown, key: string): number {
  const count = typeof value === 'string' ? fromText(value, 'integer') : value
  if (Number.isSafeInteger(count) && (count as number) >= 0) {
    return count as number
  }
  throw badQuery(key, 'must be a whole number, 0 or more')
}

/** The keys of `$sort`, whose names are not yet checked. */
export function readSort(value: unknown): SortKey[] {
  if (!isRecord(value)) {
    throw badQuery('$sort', 'must give each field 1 or -1, such as $sort[name]=1')
  }
  return Object.entries(value).map(([field, direction]) => {
    if (direction instanceof RelatedSort) {
      return { field, direction: direction.direction, related: direction }
    }
    if (direction === 1 || direction === '1') {
      return { field, direction: 1 }
    }
    if (direction === -1 || direction === '-1') {
      return { field, direction: -1 }
    }
    throw badQuery(field, 'must be sorted by 1 or -1')
  })
}

/** The names in `$select`, not yet checked. */
export function readSelect(value: unknown): string[] {
  const names = isList(value) ? Array.from(value) : [value]
  if (names.every((name) => typeof name === 'string')) {
    return names
  }
  throw badQuery('$select', 'must be a list of field names')
}
