import { timeOf } from '../../../query/instants'
import { codec, type Codec, type FieldOnColumn } from './codec'
import { epochMilliseconds, isoText, unreadableDate } from './values'

// The text that is read, as a regular expression for PostgreSQL and MySQL. It has no backslash, whose meaning depends
// on the server's settings, and no question mark, which mysql2 would take for a placeholder.
const optional = (pattern: string): string => `(${pattern}){0,1}`
const dayPattern = '[0-9]{4}-(0[1-9]|1[0-2])-[0-9]{2}'
const timePattern = `[0-9]{2}:[0-9]{2}${optional(`:[0-9]{2}${optional('[.,][0-9]+')}`)}`
const zonePattern = `[Zz]|[+-][0-9]{2}${optional(`${optional(':')}[0-9]{2}`)}`
const isoPattern = `^${dayPattern}${optional(`[Tt ]${timePattern}${optional(zonePattern)}`)}$`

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
export function isoTextCodec({ misread }: FieldOnColumn, functions: TextFunctions): Codec {
  const exact = (column: string): string => {
    const part = (text: string, start: number, length: number): string =>
      functions.integer(`substr(${text}, ${start}, ${length})`)
    const tail = `substr(${column}, 17)`
    const offset = `replace(${functions.firstMatch(tail, '[+-].*')}, ':', '')`
    const offsetMinutes = `(${part(offset, 2, 2)} * 60 + ${part(offset, 4, 2)})`
    const offsetSign = `case when substr(${offset}, 1, 1) = '-' then -1 else 1 end`
    const days = `(${functions.daysBefore(part(column, 1, 4), part(column, 6, 2))} + ${part(column, 9, 2)} - 1)`
    const hours = `(${days} * 24 + ${part(column, 12, 2)})`
    const minutes = `${hours} * 60 + ${part(column, 15, 2)} - ${offsetSign} * ${offsetMinutes}`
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
