import { isDate } from 'node:util/types'
import type { Fields } from '../values/records'
import { decimalSortKey } from './decimals'
import type { QuerySchema, SortKey } from './types'

/** Reads one field of records. What every object inherits, such as `constructor`, is not a field. */
export function fieldReader(field: string): (record: Fields) => unknown {
  if (field in Object.prototype) {
    return (record) => (Object.hasOwn(record, field) ? record[field] : undefined)
  }
  return (record) => record[field]
}

const ranks = { nothing: 0, boolean: 1, number: 2, text: 3, date: 4, other: 5 }

/** Where a value's type stands in a sort. Only values of one rank can be compared. */
export function rankOf(value: unknown): number {
  if (typeof value === 'string') {
    return ranks.text
  }
  if (typeof value === 'number') {
    return Number.isNaN(value) ? ranks.other : ranks.number
  }
  if (typeof value === 'bigint') {
    return ranks.number
  }
  if (typeof value === 'boolean') {
    return ranks.boolean
  }
  if (value === null || value === undefined) {
    return ranks.nothing
  }
  return isDate(value) && !Number.isNaN(value.getTime()) ? ranks.date : ranks.other
}

/** A total order: null, booleans, numbers, text, dates, and then all else as equals. */
export function compareValues(a: unknown, b: unknown): number {
  const rank = rankOf(a)
  const apart = rank - rankOf(b)
  if (apart !== 0 || rank === ranks.nothing || rank === ranks.other) {
    return apart
  }
  if (rank === ranks.text) {
    return compareText(a as string, b as string)
  }
  if ((a as number) < (b as number)) {
    return -1
  }
  return (a as number) > (b as number) ? 1 : 0
}

// JavaScript's own order is by UTF-16 unit, which puts an emoji before U+FFFD. Databases order by code point.
function compareText(a: string, b: string): number {
  const shared = Math.min(a.length, b.length)
  for (let at = 0; at < shared; at++) {
    const left = a.charCodeAt(at)
    const right = b.charCodeAt(at)
    if (left !== right) {
      return weightOf(left) - weightOf(right)
    }
  }
  return a.length - b.length
}

/** Text on which `<` gives the order by code point. It is quicker than `compareValues` where one value meets many. */
export function textSortKey(text: string): string {
  return text.replace(/[\ud800-\uffff]/g, (unit) => String.fromCharCode(weightOf(unit.charCodeAt(0))))
}

/** Moves the surrogates, which make up the highest code points, after U+E000 to U+FFFF. */
function weightOf(unit: number): number {
  if (unit < 0xd800) {
    return unit
  }
  return unit < 0xe000 ? unit + 0x2000 : unit - 0x800
}

/** Orders records by the keys in turn. Nulls come first when rising. The schema tells which text is a decimal. */
export function comparatorOf(sort: readonly SortKey[], schema?: QuerySchema): (a: Fields, b: Fields) => number {
  const keys = sort.map(({ field, direction }) => {
    const isDecimal = schema?.fields.get(field)?.format === 'decimal'
    return { read: isDecimal ? decimalReader(field) : fieldReader(field), direction }
  })
  return (a, b) => {
    for (const { read, direction } of keys) {
      const order = compareValues(read(a), read(b))
      if (order !== 0) {
        return order * direction
      }
    }
    return 0
  }
}

/** Works out each value's sort key once, and not for each comparison. */
function decimalReader(field: string): (record: Fields) => unknown {
  const read = fieldReader(field)
  const sortKeys = new Map<unknown, string | undefined>()
  return (record) => {
    const value = read(record)
    if (!sortKeys.has(value)) {
      sortKeys.set(value, decimalSortKey(value))
    }
    return sortKeys.get(value)
  }
}
