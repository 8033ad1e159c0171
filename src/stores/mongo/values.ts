import type * as Driver from 'mongodb'
import { BadRequest } from '../../errors/http'
import { canonicalDecimal } from '../../query/decimals'
import { timeOf } from '../../query/instants'
import type { Scalar } from '../../query/types'
import { isList, isRecord } from '../../values/records'
import { fitBigint, type Layout } from '../storage'
import { Decimal128, ObjectId, UUID } from './driver'

const objectIdText = /^[\da-f]{24}$/
const uuidText = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/

/** A field's name in a document. */
export function keyFor(field: string, { idField }: Layout): string {
  // MongoDB would read these as an operator or a path.
  if (field.startsWith('$') || field.includes('.') || (field === '_id' && idField !== '_id')) {
    throw new BadRequest(`'${field}' cannot be a field's name`)
  }
  return field === idField ? '_id' : field
}

/** A stored value as a record shows it. Other programs may have stored it in another type than the model's. */
export function shownValue(field: string, value: unknown, layout: Layout): unknown {
  const { kind, format, wasText } = layout.fields.get(field) ?? {}
  const isId = field === layout.idField
  if (format === 'decimal') {
    const isNumber = value instanceof Decimal128 || typeof value === 'number' || typeof value === 'bigint'
    return isNumber ? withoutExponent(value.toString()) : value
  }
  if (value instanceof ObjectId || value instanceof UUID) {
    return isId || kind === 'string' ? value.toHexString() : value
  }
  if (value instanceof Decimal128) {
    return kind === 'number' || kind === 'integer' ? Number(value.toString()) : value
  }
  if (typeof value === 'bigint' && kind !== 'bigint') {
    // A rounded id would name another record.
    return Number.isSafeInteger(Number(value)) || (kind !== undefined && !isId) ? Number(value) : value
  }
  if (wasText && typeof value === 'string' && !Number.isNaN(timeOf(value))) {
    return new Date(timeOf(value))
  }
  return value
}

/** A record's value as it is stored. Where it replaces an ObjectId, a UUID or a date as text, it keeps that type. */
export function storedValue(field: string, value: unknown, replaced: unknown, layout: Layout): unknown {
  const { format, wasText } = layout.fields.get(field) ?? {}
  if (typeof value === 'string') {
    if (format === 'decimal') {
      return decimal128Of(field, value)
    }
    return replaced instanceof ObjectId || replaced instanceof UUID ? (bsonIdOf(value) ?? value) : value
  }
  return wasText && typeof replaced === 'string' && value instanceof Date ? value.toISOString() : storable(value)
}

/** Every form in which a document may hold a value that records show as this one. */
export function formsOf(field: string, value: Scalar, layout: Layout): unknown[] {
  const isId = field === layout.idField
  if (isId && typeof value === 'number' && !layout.countsIds) {
    return [value, String(value)]
  }
  if (typeof value !== 'string') {
    return [typeof value === 'bigint' ? fitBigint(value) : value]
  }
  if (layout.fields.get(field)?.format === 'decimal') {
    // The double 0.1 is shown as '0.1', but for MongoDB it is not equal to the decimal 0.1.
    const double = Number(value)
    const exact = decimal128Of(field, value)
    return withoutExponent(String(double)) === canonicalDecimal(value) ? [exact, double] : [exact]
  }
  const bsonId = bsonIdOf(isId && isUuidText(value) ? value.toLowerCase() : value)
  if (bsonId) {
    return [value, bsonId]
  }
  return isId && String(Number(value)) === value ? [value, Number(value)] : [value]
}

/** Whether a value is the text of a UUID, in either case. */
export function isUuidText(value: unknown): boolean {
  return typeof value === 'string' && uuidText.test(value.toLowerCase())
}

function bsonIdOf(text: string): Driver.ObjectId | Driver.UUID | undefined {
  if (objectIdText.test(text)) {
    return new ObjectId(text)
  }
  return uuidText.test(text) ? new UUID(text) : undefined
}

function decimal128Of(field: string, text: string): Driver.Decimal128 {
  try {
    return Decimal128.fromString(text)
  } catch (error) {
    const message = `${field} must be a decimal of at most 34 significant digits`
    throw new BadRequest(message, { errors: [{ path: field, message }], cause: error })
  }
}

/** `1.5E-7` as `0.00000015`. */
function withoutExponent(text: string): string {
  const [, sign = '', first = '', rest = '', exponent] = /^(-?)(\d)(?:\.(\d+))?e([+-]\d+)$/i.exec(text) ?? []
  if (exponent === undefined) {
    return text
  }
  const digits = first + rest
  const places = Number(exponent)
  // An exponent is written only where the point falls outside the digits.
  if (places < 0) {
    return `${sign}0.${'0'.repeat(-places - 1)}${digits}`
  }
  return first === '0' ? '0' : sign + digits.padEnd(places + 1, '0')
}

/** A value that the driver will store as it is. It would cut a long integer short, and turn `undefined` into `null`. */
function storable(value: unknown): unknown {
  if (typeof value === 'bigint') {
    return fitBigint(value)
  }
  if (isList(value)) {
    return value.map(storable)
  }
  // The driver's own classes inherit `_bsontype`. Data that has it as its own key must not pass for one of them.
  if (!isRecord(value) || ('_bsontype' in value && !Object.hasOwn(value, '_bsontype'))) {
    return value
  }
  const fields = Object.entries(value).filter(([, field]) => field !== undefined)
  return Object.fromEntries(fields.map(([key, field]) => [storableKey(key), storable(field)]))
}

/** Refuses a key that the driver would choke on. */
export function storableKey(key: string): string {
  if (key === '_bsontype' || key.includes('\0')) {
    throw new BadRequest("'_bsontype', and text with U+0000, cannot be a field's name")
  }
  return key
}
