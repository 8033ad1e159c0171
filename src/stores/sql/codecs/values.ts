// The conversions that the three databases share.
import { BadRequest } from '../../../errors/http'
import { canonicalDecimal } from '../../../query/decimals'
import { timeOf } from '../../../query/instants'
import { toJson } from '../../../values/json'
import { fitBigint, isWithin, type IntegerRange } from '../../storage'
import { codec, type Codec, type Lookup, type Margin, type FieldOnColumn } from './codec'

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
export function integerCodec(target: FieldOnColumn, range: IntegerRange, asText: Codec['select']): Codec {
  if (target.type === 'bigint') {
    const encode = (value: unknown): bigint =>
      isWithin(value as bigint, range) ? (value as bigint) : fitBigint(value as bigint)
    return codec({ select: asText, encode, decode: bigintDecoder(target), range })
  }
  return codec({
    encode(value) {
      // MySQL would round it.
      if (typeof value === 'number' && !Number.isInteger(value)) {
        throw unfit(target.field, 'must be an integer number')
      }
      return value
    },
    operand: (value) => value,
    decode: integerDecoder(target),
    range,
  })
}

/** Reads integers into numbers. */
function integerDecoder({ misread }: FieldOnColumn): Codec['decode'] {
  return (stored) => {
    const value = Number(stored)
    if (!(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) {
      misread('a value that a number cannot hold exactly. For large integers, declare the field as a BigInt')
    }
    return value
  }
}

/** Reads floats and decimals into numbers. */
export function numberDecoder({ misread }: FieldOnColumn): Codec['decode'] {
  return (stored) => {
    const value = Number(stored)
    if (!Number.isFinite(value)) {
      misread('a value that is not a finite number, which clients get as null. Set such values to null')
    }
    return value
  }
}

/** Reads the text of integers, which a decimal column gives with zeros after the point. */
export function bigintDecoder({ misread }: FieldOnColumn): Codec['decode'] {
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
export function decimalEncoder({ field, column: { scale } }: FieldOnColumn): (value: unknown) => string {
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
const notADate = 'a value that is not an ISO 8601 date. Filters and sorts take it for null, so correct or clear it'

/** Text that is no date is shown as it is, so that nothing stored is lost from sight. */
export function unreadableDate(text: string, misread: FieldOnColumn['misread']): string {
  misread(notADate)
  return text
}

/** A list or an object on a column of JSON text. The JSON value `null` counts as null. */
export function jsonCodec({ misread }: FieldOnColumn, asText: Codec['select']): Codec {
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
