import { isDate } from 'node:util/types'
import { parseDecimal } from './decimals'
import { timeOf, whyNoInstant } from './instants'
import type { FieldFormat, FieldKind } from './types'

/** Stands in for a value that does not fit its kind. */
export class InvalidValue {
  /** Words that follow the field's name, such as `must be a number`. */
  readonly reason: string

  constructor(reason: string) {
    this.reason = reason
  }
}

/** The kinds that hold one value. */
export type ScalarKind = Exclude<FieldKind, 'json'>

const notText = new InvalidValue('must be a string')
const notNumber = new InvalidValue('must be a number')
const notInteger = new InvalidValue('must be an integer number')
const notBoolean = new InvalidValue('must be a boolean value')
const notDate = new InvalidValue('must be a date')
const notBigint = new InvalidValue('must be an integer, written as decimal text if it is large')
const notDay = new InvalidValue('must be a day that exists, written as YYYY-MM-DD')
const notDecimal = new InvalidValue('must be a decimal number written as text, such as "19.90"')
const unsafe = new InvalidValue(`must be within ±${Number.MAX_SAFE_INTEGER}, beyond which a number loses digits`)
const brokenText = new InvalidValue('has a lone surrogate, which is not valid Unicode text')

const decimal = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i
// Bounded, because reading a BigInt takes more than linear time.
const digits = /^[+-]?\d{1,1000}$/

function readNumber(value: unknown, wrongType: InvalidValue): number | InvalidValue {
  if (typeof value !== 'number' || !Number.isFinite(value)) {
    return wrongType
  }
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? unsafe : value
}

/** For each kind, gives a value as that kind, or an InvalidValue. Only dates and bigints, which JSON lacks, are converted. */
export const valueReaders: Record<ScalarKind, (value: unknown) => unknown> = {
  string(value) {
    if (typeof value !== 'string') {
      return notText
    }
    return (value as string & { isWellFormed(): boolean }).isWellFormed() ? value : brokenText
  },
  number: (value) => readNumber(value, notNumber),
  integer: (value) => (Number.isInteger(value) ? readNumber(value, notInteger) : notInteger),
  boolean: (value) => (typeof value === 'boolean' ? value : notBoolean),
  bigint(value) {
    if (typeof value === 'bigint') {
      return value
    }
    if (typeof value === 'string') {
      return digits.test(value) ? BigInt(value) : notBigint
    }
    return Number.isSafeInteger(value) ? BigInt(value as number) : notBigint
  },
  date(value) {
    if (typeof value !== 'string') {
      return isDate(value) && !Number.isNaN(value.getTime()) ? value : notDate
    }
    const time = timeOf(value)
    return Number.isNaN(time) ? new InvalidValue(whyNoInstant(value)) : new Date(time)
  },
}

const formatReaders: Record<FieldFormat, (value: unknown) => unknown> = {
  day(value) {
    // Databases have no year 0.
    const isDay = typeof value === 'string' && /^(?!0000)\d{4}-\d\d-\d\d$/.test(value) && !Number.isNaN(timeOf(value))
    return isDay ? value : notDay
  },
  decimal(value) {
    // A number with a fraction may have been rounded already, when its JSON was parsed.
    const isExact = typeof value === 'string' || typeof value === 'bigint' || Number.isSafeInteger(value)
    return (isExact ? parseDecimal(String(value)) : undefined) ?? notDecimal
  },
}

/** The function that gives a value as a field holds it, or an InvalidValue. */
export function readerOf(kind: ScalarKind, format: FieldFormat | undefined): (value: unknown) => unknown {
  return format ? formatReaders[format] : valueReaders[kind]
}

/** The number or boolean that text from a URL or a form spells, where the kind asks for one. Other text stays. */
export function fromText(text: string, kind: FieldKind): unknown {
  if (kind === 'number' || kind === 'integer') {
    return decimal.test(text) ? Number(text) : text
  }
  if (kind === 'boolean' && (text === 'true' || text === '1')) {
    return true
  }
  if (kind === 'boolean' && (text === 'false' || text === '0')) {
    return false
  }
  return text
}
