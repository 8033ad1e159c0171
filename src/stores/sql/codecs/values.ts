// The conversions that the three databases share.
import { BadRequest } from '../../../errors/http'
import { canonicalDecimal } from '../../../query/decimals'
import { timeOf } from '../../../query/instants'
import { toJson } from '../../../values/json'
import { fitBigint, isWithin, type IntegerRange } from '../../storage'
import { codec, type Codec, type Lookup, type Margin, type Pairing } from './codec'

/** The 400 for a value that its column would change or cannot hold. `reason` follows the field's name. */
export function unfit(field: string, reason: string): BadRequest {
  const message = `${field} ${reason}`
  return new BadRequest(message, { errors: [{ path: field, message }] })
}

/** The integers that so many bits hold. */
export function rangeOfBits(bits: number, isUnsigned = false): IntegerRange {
  const count = 2n ** BigInt(bits)
  return isUnsigned ? { min: 0n, max: count - 1n } : { min: -count / 2n, max: count / 2n - 1n }
}

/** A number or bigint field on a column of integers. `asText` selects the column with no loss of digits. */
export function integerCodec(pairing: Pairing, range: IntegerRange, asText: Codec['select']): Codec {
  if (pairing.type === 'bigint') {
    const encode = (value: unknown): bigint =>
      isWithin(value as bigint, range) ? (value as bigint) : fitBigint(value as bigint)
    return codec({ select: asText, encode, decode: bigintDecoder(pairing), range })
  }
  return codec({
    encode(value) {
      // MySQL would round it.
      if (typeof value === 'number' && !Number.isInteger(value)) {
        throw unfit(pairing.field, 'must be an integer number')
      }
      return value
    },
    operand: (value) => value,
    decode: integerDecoder(pairing),
    range,
  })
}

/** Reads integers into numbers. */
export function integerDecoder({ misread }: Pairing): Codec['decode'] {
  return (stored) => {
    const value = Number(stored)
    if (!(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) {
      misread('a value that a number cannot hold exactly. For large integers, declare the field as a BigInt')
    }
    return value
  }
}

/** Reads floats and decimals into numbers. */
export function numberDecoder({ misread }: Pairing): Codec['decode'] {
  return (stored) => {
    const value = Number(stored)
    if (!Number.isFinite(value)) {
      misread('a value that is not a finite number, which clients get as null. Set such values to null')
    }
    return value
  }
}

/** Reads the text of integers, which a decimal column gives with zeros after the point. */
export function bigintDecoder({ misread }: Pairing): Codec['decode'] {
  return (stored) => {
    const digits = /^(-?\d+)(\.0*)?$/.exec(stored as string)?.[1]
    if (digits === undefined) {
      misread("a value that is not an integer, which is left out. Declare the field with the type 'decimal'")
      return undefined
    }
    return BigInt(digits)
  }
}

/** A number holds this many decimal digits exactly. */
export const exactDigits = 15

/** The margin of numbers that are decoded with at least so many significant digits. */
export function marginOfDigits(digits: number): Margin {
  const [less, more] = [`0.${'9'.repeat(digits - 1)}`, `1.${'0'.repeat(digits - 2)}1`]
  // Which product is the smaller depends on the value's sign.
  return {
    below: (value) => `least(${value()} * ${less}, ${value()} * ${more})`,
    above: (value) => `greatest(${value()} * ${less}, ${value()} * ${more})`,
  }
}

/** How many digits a decimal needs after its point. */
export function decimalPlacesOf(decimal: unknown): number {
  return canonicalDecimal(decimal)?.split('.')[1]?.length ?? 0
}

/** Writes exact decimals, and refuses one that the column would round. */
export function decimalEncoder({ field, column: { scale } }: Pairing): (value: unknown) => string {
  return (value) => {
    if (canonicalDecimal(value) === undefined) {
      throw unfit(field, 'must be a decimal number')
    }
    if (typeof scale === 'number' && decimalPlacesOf(value) > scale) {
      throw unfit(field, `must have at most ${scale} decimal places`)
    }
    return String(value)
  }
}

/** A boolean on a column of numbers, where all but 0 is true. */
export const numericBoolean = codec({
  encode: Number,
  decode: (stored) => Number(stored) !== 0,
  exact: (column) => `abs(sign(${column}))`,
  order: 'coarse',
  booleanTests: (column) => [`${column} = 0`, `${column} <> 0`],
})

/** A date as ISO 8601 text in UTC. */
export function isoText(value: unknown): string {
  // Date's own parser takes text with no offset for local time.
  const time = typeof value === 'string' ? timeOf(value) : NaN
  const text = toJson(new Date(Number.isNaN(time) ? (value as Date | string) : time)).slice(1, -1)
  if (!/^(?!0000)\d{4}-/.test(text)) {
    throw new BadRequest('A date must be within the years 1 to 9999')
  }
  return text
}

/** A date as milliseconds since 1970. */
export function epochMilliseconds(value: unknown): number {
  return Date.parse(isoText(value))
}

/** The words for `misread` where a date's column holds something else. */
export const notADate =
  'a value that is not an ISO 8601 date. Filters and sorts take it for null, so correct or clear it'

/**
 * The text that `isoTextCodec` reads, as a regular expression for PostgreSQL and MySQL. It has no backslash, whose
 * meaning depends on the server's settings, and no question mark, which mysql2 would take for a placeholder.
 */
export const isoPattern =
  '^[0-9]{4}-(0[1-9]|1[0-2])-[0-9]{2}([Tt ][0-9]{2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+){0,1}){0,1}([Zz]|[+-][0-9]{2}(:{0,1}[0-9]{2}){0,1}){0,1}){0,1}$'

/** The functions in which PostgreSQL and MySQL differ when they read ISO text. */
export interface TextFunctions {
  /** Whether a text matches a regular expression. */
  matches(text: string, pattern: string): string
  /** The first match of a regular expression, or empty text. */
  firstMatch(text: string, pattern: string): string
  /** Digits as an integer, and empty text as 0. */
  integer(digits: string): string
  /** The days from 1970 to the first of a month. */
  daysBefore(year: string, month: string): string
}

/**
 * A date on a column of ISO text with any offset. The instant is worked out from the text's parts, since a cast would
 * fail the whole statement over one bad value, and could not be indexed.
 */
export function isoTextCodec({ misread }: Pairing, functions: TextFunctions): Codec {
  const exact = (column: string): string => {
    const part = (text: string, start: number, length: number): string =>
      functions.integer(`substr(${text}, ${start}, ${length})`)
    const tail = `substr(${column}, 17)`
    const offset = `replace(${functions.firstMatch(tail, '[+-].*')}, ':', '')`
    const offsetMinutes = `(${part(offset, 2, 2)} * 60 + ${part(offset, 4, 2)})`
    const offsetSign = `case when substr(${offset}, 1, 1) = '-' then -1 else 1 end`
    const days = `(${functions.daysBefore(part(column, 1, 4), part(column, 6, 2))} + ${part(column, 9, 2)} - 1)`
    const minutes = `(${days} * 24 + ${part(column, 12, 2)}) * 60 + ${part(column, 15, 2)} - ${offsetSign} * ${offsetMinutes}`
    const seconds = `(${minutes}) * 60 + ${part(functions.firstMatch(tail, '^:[0-9]+'), 2, 2)}`
    const milliseconds = part(`rpad(${functions.firstMatch(tail, '[.,][0-9]+')}, 4, '0')`, 2, 3)
    const isDate = `${functions.matches(column, isoPattern)} and substr(${column}, 1, 4) <> '0000'`
    return `(case when ${isDate} then (${seconds}) * 1000 + ${milliseconds} end)`
  }
  const isoExpression = new RegExp(isoPattern)
  return codec({
    encode: isoText,
    decode(stored) {
      const text = String(stored)
      const time = isoExpression.test(text) ? lenientTimeOf(text) : NaN
      return Number.isNaN(time) ? unreadableDate(text, misread) : new Date(time)
    },
    roundTrips: false,
    exact,
    operand: epochMilliseconds,
    makesNulls: true,
    order: 'expression',
  })
}

/** As the SQL above reads ISO text: a part that is too large, such as 30 February, rolls over. */
function lenientTimeOf(text: string): number {
  const part = (start: number): number => Number(text.slice(start, start + 2))
  const tail = text.slice(16)
  const [, seconds = 0, fraction = ''] = /^:(\d\d)(?:[.,](\d+))?/.exec(tail) ?? []
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(tail) ?? []
  const offset = (Number(hours) * 60 + Number(minutes)) * (sign === '-' ? -1 : 1)
  const firstOfMonth = text.startsWith('0000') ? NaN : timeOf(`${text.slice(0, 8)}01`)
  const elapsed = (((part(8) - 1) * 24 + part(11)) * 60 + part(14) - offset) * 60 + Number(seconds)
  return firstOfMonth + elapsed * 1000 + Number(fraction.padEnd(3, '0').slice(0, 3))
}

/** Text that is no date is shown as it is, so that nothing stored is lost from sight. */
export function unreadableDate(text: string, misread: Pairing['misread']): string {
  misread(notADate)
  return text
}

/** A list or an object on a column of JSON text. The JSON value `null` counts as null. */
export function jsonCodec({ misread }: Pairing, asText: Codec['select']): Codec {
  const exact = (column: string): string => `nullif(${asText(column)}, 'null')`
  return codec({
    select: exact,
    encode: toJson,
    decode(stored) {
      try {
        return JSON.parse(stored as string) as unknown
      } catch {
        misread('text that is not JSON, which is shown as text. Convert it to JSON, or declare the field as a String')
        return stored
      }
    },
    roundTrips: false,
    exact,
    makesNulls: true,
    order: 'none',
  })
}

/** A UUID as a database shows it, from any spelling that it takes. Other text stays as it is. */
export function uuidText(value: unknown): string {
  const text = String(value)
  const digits = text.replace(/^\{(.*)\}$/, '$1').replaceAll('-', '')
  return /^[\da-f]{32}$/i.test(digits) ? digits.toLowerCase().replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-') : text
}

/** Whether a text is a UUID as a database shows it. */
export function isUuid(text: string): boolean {
  return /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(text)
}

/** Finds a UUID, in any spelling, in a column of that type. */
export const uuidLookup: Lookup = {
  value(text) {
    const uuid = uuidText(text)
    return isUuid(uuid) ? uuid : undefined
  },
  isComplete: true,
  isExact: true,
}

/** Finds a day in a column of dates. */
export const dayLookup: Lookup = {
  value: (text) => (/^(?!0000)\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(timeOf(text)) ? text : undefined),
  isExact: true,
}
