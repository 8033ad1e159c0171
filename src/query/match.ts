import { isDate } from 'node:util/types'
import { isList, type Fields } from '../values/records'
import { canonicalDecimal, decimalSortKey } from './decimals'
import { hasTestOf } from './has'
import { timeOf } from './instants'
import { valueReaders } from './kinds'
import { patternTest } from './like'
import { compareValues, fieldReader, rankOf, textSortKey } from './sort'
import type { Condition, QuerySchema, Scalar } from './types'

type Matcher = (record: Fields) => boolean
type Reader = (record: Fields) => unknown
type Conversion = (value: unknown) => unknown

const orderings = {
  lt: <Value>(value: Value, bound: Value) => value < bound,
  lte: <Value>(value: Value, bound: Value) => value <= bound,
  gt: <Value>(value: Value, bound: Value) => value > bound,
  gte: <Value>(value: Value, bound: Value) => value >= bound,
}

/** Turns a condition into a test of records. Each store mirrors it, but for the cases that docs/queries.md lists. */
export function matcherOf(condition: Condition, schema: QuerySchema): Matcher {
  return compile(condition, new FieldReaders(schema))
}

/** A key for indexes. Values that are equal in a query share one, and others may. */
export function matchKey(value: unknown): string {
  if (typeof value === 'string') {
    const time = value[4] === '-' ? timeOf(value) : NaN
    return Number.isNaN(time) ? (canonicalDecimal(value) ?? value) : String(time)
  }
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') {
    return String(exact(value))
  }
  if (isDate(value)) {
    return String(value.getTime())
  }
  return isBsonId(value) ? matchKey(value.toJSON()) : ''
}

function compile(condition: Condition, readers: FieldReaders): Matcher {
  const has = hasTestOf(condition)
  if (has) {
    const read = fieldReader(has.field)
    const wanted = exact(has.value)
    return (record) => {
      const list = read(record)
      return isList(list) && list.some((item) => exact(item) === wanted)
    }
  }
  switch (condition.op) {
    case 'and':
    case 'or': {
      const parts = condition.conditions.map((part) => compile(part, readers))
      const decisive = condition.op === 'or'
      return (record) => {
        for (const part of parts) {
          if (part(record) === decisive) {
            return decisive
          }
        }
        return !decisive
      }
    }
    case 'eq':
    case 'ne':
      return membership(condition.field, [condition.value], condition.op === 'eq', readers)
    case 'in':
    case 'nin':
      return membership(condition.field, condition.values, condition.op === 'in', readers)
    case 'like':
    case 'ilike': {
      const { op, field, pattern } = condition
      const read = op === 'ilike' ? readers.lowerCase(field) : fieldReader(field)
      const fits = patternTest(op === 'ilike' ? pattern.toLowerCase() : pattern)
      return (record) => {
        const text = read(record)
        return typeof text === 'string' && fits(text)
      }
    }
    default:
      return ordering(condition.field, condition.value, orderings[condition.op], readers)
  }
}

function ordering(
  field: string,
  operand: Scalar,
  holds: <Value>(value: Value, bound: Value) => boolean,
  readers: FieldReaders,
): Matcher {
  const read = readers.comparable(field)
  const bound = readers.operand(field, operand)
  if (isDate(bound)) {
    const readTime = readers.time(field)
    const boundTime = bound.getTime()
    return (record) => holds(readTime(record), boundTime)
  }
  if (typeof bound === 'string') {
    const readKey = readers.textKey(field)
    const boundKey = textSortKey(bound)
    return (record) => {
      const key = readKey(record)
      return typeof key === 'string' && holds(key, boundKey)
    }
  }
  const rank = rankOf(bound)
  return (record) => {
    const value = read(record)
    return bound !== null && rankOf(value) === rank && holds(compareValues(value, bound), 0)
  }
}

function membership(field: string, values: readonly Scalar[], wanted: boolean, readers: FieldReaders): Matcher {
  const read = readers.comparable(field)
  const normal = field === readers.schema.idField ? idForm : exact
  const times = new Set(values.filter(isDate).map((date) => date.getTime()))
  const others = new Set(values.map((value) => normal(readers.operand(field, value))))
  if (times.size === 0) {
    return (record) => others.has(normal(read(record) ?? null)) === wanted
  }
  const readTime = readers.time(field)
  return (record) => {
    const time = readTime(record)
    return (Number.isNaN(time) ? others.has(normal(read(record) ?? null)) : times.has(time)) === wanted
  }
}

/** One form for equal values, so that a Set finds `2n` by `2`, and an ObjectId by its text. */
function exact(value: unknown): unknown {
  if (typeof value === 'bigint') {
    return Number.isSafeInteger(Number(value)) ? Number(value) : value
  }
  if (typeof value === 'number') {
    return Number.isInteger(value) && !Number.isSafeInteger(value) ? BigInt(value) : value
  }
  return isBsonId(value) ? value.toJSON() : value
}

function idForm(value: unknown): unknown {
  return typeof value === 'number' || typeof value === 'bigint' ? matchKey(value) : value
}

/** Whether a value is an ObjectId or a UUID from MongoDB's driver. Clients see it, and filter by it, as text. */
function isBsonId(value: unknown): value is { toJSON(): string } {
  if (typeof value !== 'object' || value === null) {
    return false
  }
  const { toHexString, toJSON } = value as Fields
  return typeof toHexString === 'function' && typeof toJSON === 'function'
}

/** Reads fields for the conditions of one query. Conditions on the same field share the work of converting its value. */
class FieldReaders {
  readonly schema: QuerySchema
  #converting: Map<string, Reader> | undefined

  constructor(schema: QuerySchema) {
    this.schema = schema
  }

  /** A field's value in the form that is compared. A record that has been through JSON holds dates and bigints as text. */
  comparable(field: string): Reader {
    const declared = this.schema.fields.get(field)
    if (declared?.format === 'decimal') {
      return this.#shared('decimal', field, comparableDecimal)
    }
    if (declared?.kind === 'date') {
      return this.#shared('date', field, dateFromText)
    }
    return declared?.kind === 'bigint' ? this.#shared('bigint', field, bigintFromText) : fieldReader(field)
  }

  /** An operand in the form that `comparable` gives. */
  operand(field: string, value: Scalar): unknown {
    return this.schema.fields.get(field)?.format === 'decimal' ? comparableDecimal(value) : value
  }

  /** A field's milliseconds, or NaN where it holds no date. */
  time(field: string): (record: Fields) => number {
    const read = this.comparable(field)
    return (record) => {
      const value = read(record)
      // instanceof is the quicker test, but misses a date from another realm.
      return value instanceof Date || isDate(value) ? value.getTime() : NaN
    }
  }

  textKey(field: string): Reader {
    const convert: Conversion = (value) => (typeof value === 'string' ? textSortKey(value) : value)
    return this.#shared('textKey', field, convert, this.comparable(field))
  }

  lowerCase(field: string): Reader {
    return this.#shared('lowerCase', field, (value) => (typeof value === 'string' ? value.toLowerCase() : value))
  }

  /** A reader that converts again only when the value differs from the last one. */
  #shared(purpose: string, field: string, convert: Conversion, read = fieldReader(field)): Reader {
    const key = `${purpose} ${field}`
    this.#converting ??= new Map()
    const known = this.#converting.get(key)
    if (known) {
      return known
    }
    let lastValue: unknown
    let lastResult = convert(lastValue)
    const reader: Reader = (record) => {
      const value = read(record)
      if (value !== lastValue) {
        lastValue = value
        lastResult = convert(value)
      }
      return lastResult
    }
    this.#converting.set(key, reader)
    return reader
  }
}

/** What is no decimal becomes NaN, which equals no operand and has no order. */
function comparableDecimal(value: unknown): unknown {
  return value === null || value === undefined ? null : (decimalSortKey(value) ?? NaN)
}

function dateFromText(value: unknown): unknown {
  return typeof value === 'string' ? valueReaders.date(value) : value
}

function bigintFromText(value: unknown): unknown {
  return typeof value === 'string' && /^(0|-?[1-9]\d*)$/.test(value) ? valueReaders.bigint(value) : value
}
