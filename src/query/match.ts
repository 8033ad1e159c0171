import { isDate } from 'node:util/types'
import type { Fields } from '../values/records'
import { timeOf } from './instants'
import { valueReaders } from './kinds'
import { patternTest } from './like'
import { compareValues, fieldReader, rankOf } from './sort'
import type { Condition, QuerySchema, Scalar } from './types'

type Matcher = (record: Fields) => boolean

const orderings = {
  lt: (order: number) => order < 0,
  lte: (order: number) => order <= 0,
  gt: (order: number) => order > 0,
  gte: (order: number) => order >= 0,
}

/** Turns a condition into a test of records. This is the meaning of a query, which every store mirrors. */
export function matcherOf(condition: Condition, schema: QuerySchema): Matcher {
  switch (condition.op) {
    case 'and':
    case 'or': {
      const parts = condition.conditions.map((part) => matcherOf(part, schema))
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
      return membership(condition.field, [condition.value], condition.op === 'eq', schema)
    case 'in':
    case 'nin':
      return membership(condition.field, condition.values, condition.op === 'in', schema)
    case 'like':
    case 'ilike': {
      const read = fieldReader(condition.field)
      const fold = (text: string): string => (condition.op === 'ilike' ? text.toLowerCase() : text)
      const fits = patternTest(fold(condition.pattern))
      return (record) => {
        const text = read(record)
        return typeof text === 'string' && fits(fold(text))
      }
    }
    default: {
      const { field, value: bound } = condition
      const read = typedReader(field, schema)
      const holds = orderings[condition.op]
      const rank = rankOf(bound)
      return (record) => {
        const value = read(record)
        return bound !== null && rankOf(value) === rank && holds(compareValues(value, bound))
      }
    }
  }
}

/** A key for indexes. Values that are equal in a query share one, and others may. */
export function matchKey(value: unknown): string {
  if (typeof value === 'string') {
    const time = value[4] === '-' ? timeOf(value) : NaN
    return Number.isNaN(time) ? value : String(time)
  }
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') {
    return String(exact(value))
  }
  return isDate(value) ? String(value.getTime()) : ''
}

function membership(field: string, values: readonly Scalar[], wanted: boolean, schema: QuerySchema): Matcher {
  const read = typedReader(field, schema)
  const normal = field === schema.idField ? idForm : exact
  const times = new Set(values.filter(isDate).map((date) => date.getTime()))
  const others = new Set(values.map(normal))
  return (record) => {
    const value = read(record) ?? null
    const isInstant = times.size > 0 && isDate(value)
    return (isInstant ? times.has(value.getTime()) : others.has(normal(value))) === wanted
  }
}

/** One form for each integer, so that a Set finds `2n` by `2`. */
function exact(value: unknown): unknown {
  if (typeof value === 'bigint') {
    return Number.isSafeInteger(Number(value)) ? Number(value) : value
  }
  return Number.isInteger(value) && !Number.isSafeInteger(value) ? BigInt(value as number) : value
}

function idForm(value: unknown): unknown {
  return typeof value === 'number' || typeof value === 'bigint' ? matchKey(value) : value
}

/** A record that has been through JSON holds its dates and bigints as text. */
function typedReader(field: string, schema: QuerySchema): (record: Fields) => unknown {
  const read = fieldReader(field)
  const kind = schema.fields.get(field)?.kind
  if (kind !== 'date' && kind !== 'bigint') {
    return read
  }
  return (record) => {
    const value = read(record)
    if (typeof value !== 'string') {
      return value
    }
    return kind === 'date' || /^(0|-?[1-9]\d*)$/.test(value) ? valueReaders[kind](value) : value
  }
}
