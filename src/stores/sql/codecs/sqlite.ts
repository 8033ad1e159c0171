import { canonicalDecimal } from '../../../query/decimals'
import { int64 } from '../../storage'
import type { ColumnFacts } from '../schema/facts'
import { codec, same, type Codec, type ColumnTypes, type FieldType, type FieldOnColumn } from './codec'
import {
  decimalEncoder,
  epochMilliseconds,
  integerCodec,
  isoText,
  jsonCodec,
  numberDecoder,
  unfit,
  unreadableDate,
} from './values'

// A column of SQLite can hold any value. Its declared type only says which values are converted on the way in.

const newColumns: Record<FieldType, string> = {
  string: 'text',
  day: 'text',
  decimal: 'text',
  integer: 'integer',
  number: 'real',
  bigint: 'integer',
  boolean: 'integer',
  date: 'text',
  json: 'text',
}

const textTypes = /char|clob|text/
const numberTypes = /int|real|floa|doub|num|dec/
/** As a view's computed columns are. */
const untyped = /^(any)?$/

const codecs: Record<FieldType, (target: FieldOnColumn) => Codec | undefined> = {
  string: textCodec,
  day: textCodec,
  decimal: decimalCodec,
  integer: numberCodec,
  number: numberCodec,
  bigint: numberCodec,
  boolean: (target) => (isDeclared(target, /int|bool|bit|num/, untyped) ? booleanCodec : undefined),
  date: dateCodec,
  json: (target) => (isDeclared(target, textTypes, /json/, untyped) ? jsonCodec(target, asText) : undefined),
}

/** SQLite's column types. */
export const sqliteTypes: ColumnTypes = {
  codecFor: (target) => codecs[target.type](target),
  columnFor: (type) => ({ sql: newColumns[type], type: newColumns[type] }),
  countedKey: 'integer primary key autoincrement',
  textLiteral: (text) =>
    text.includes('\0') ? `(cast(x'${Buffer.from(text).toString('hex')}' as text))` : `'${text.replaceAll("'", "''")}'`,
}

const asText = (column: string): string => `cast(${column} as text)`

function isDeclared({ column }: FieldOnColumn, ...types: RegExp[]): boolean {
  return types.some((type) => type.test(column.type))
}

function textCodec(target: FieldOnColumn): Codec | undefined {
  const text = codec({ encode: String, decode: String, order: 'expression' })
  if (isDeclared(target, textTypes)) {
    const anyCase = { value: same, isExact: false, subject: (column: string) => `${column} collate nocase` }
    const lookup = target.column.collation === 'nocase' ? anyCase : undefined
    return { ...text, exact: (column) => `${column} collate binary`, collation: 'binary', lookup }
  }
  // These turn text that looks like a number into that number.
  if (isDeclared(target, /^(uuid|guid|string|enum|date|time)$/)) {
    const exact = (column: string): string => `${asText(column)} collate binary`
    return { ...text, select: asText, exact, lookup: { value: same, isExact: false } }
  }
  return isDeclared(target, untyped)
    ? { ...text, select: asText, exact: (column) => `${asText(column)} collate binary` }
    : undefined
}

function numberCodec(target: FieldOnColumn): Codec | undefined {
  if (target.type === 'bigint') {
    return isDeclared(target, /int|num|dec/, untyped) ? integerCodec(target, int64, asText) : undefined
  }
  if (isDeclared(target, /int/)) {
    return integerCodec(target, int64, asText)
  }
  return isDeclared(target, numberTypes, untyped) ? codec({ decode: numberDecoder(target) }) : undefined
}

/** Old versions of Rails wrote 't' and 'f'. */
const isTrue = (column: string): string => `(${column} not in (0, '0', 'f', 'false', 'F', 'FALSE', ''))`
/** SQLite builds a table for that list each time that a statement comes to it, so the usual values go around it. */
const readBoolean = (column: string): string =>
  `(case ${column} when 0 then 0 when 1 then 1 else ${isTrue(column)} end)`
const booleanCodec = codec({ select: readBoolean, encode: Number, decode: Boolean, exact: isTrue, order: 'expression' })

function decimalCodec(target: FieldOnColumn): Codec | undefined {
  const encode = decimalEncoder(target)
  if (isDeclared(target, textTypes)) {
    return codec({
      encode,
      decode: String,
      exact: decimalKeySql,
      operand: decimalKey,
      isCostly: true,
      order: 'expression',
    })
  }
  if (!isDeclared(target, numberTypes)) {
    return undefined
  }
  // Such a column keeps a double, whatever it is declared as.
  const plainText = (stored: unknown): string =>
    typeof stored === 'number'
      ? stored.toLocaleString('en-US', { useGrouping: false, maximumSignificantDigits: 21 })
      : String(stored)
  return codec({
    select: (column) => `iif(typeof(${column}) = 'integer', ${asText(column)}, ${column})`,
    encode(value) {
      const number = Number(encode(value))
      if (plainText(number) !== canonicalDecimal(value)) {
        throw unfit(target.field, 'has more digits than its column keeps')
      }
      return number
    },
    operand: Number,
    decode: plainText,
  })
}

/** For negative decimals: the letter for each digit, from 0 to 9, in reverse order. */
const reversedDigits = 'jihgfedcba'

/**
 * Text that sorts as a decimal does: its sign, the count of digits before the point, and the digits. It uses only
 * built-in functions, so that other programs can write to a table with an index on it.
 */
function decimalKeySql(column: string): string {
  const unsigned = `ltrim(${column}, '+-0')`
  const magnitude = `printf('%04d', instr(${unsigned} || '.', '.') - 1) || rtrim(replace(${unsigned}, '.', ''), '0')`
  const reversed = [...reversedDigits].reduce(
    (text, letter, digit) => `replace(${text}, '${digit}', '${letter}')`,
    magnitude,
  )
  return `(case when ${column} glob '-*[1-9]*' then 'N' || ${reversed} || '~' else 'P' || ${magnitude} end)`
}

/** What `decimalKeySql` gives for a decimal. */
function decimalKey(value: unknown): string {
  const decimal = canonicalDecimal(value) ?? '0'
  const [whole = '', fraction = ''] = decimal.replace(/^-?0*/, '').split('.')
  const magnitude = String(whole.length).padStart(4, '0') + (whole + fraction).replace(/0+$/, '')
  return decimal.startsWith('-')
    ? `N${magnitude.replace(/\d/g, (digit) => reversedDigits.charAt(Number(digit)))}~`
    : `P${magnitude}`
}

/** Whether a column's numbers would be seconds of our times, or else milliseconds that all fall in early 1970. */
export function countsSeconds({ firstNumbers }: ColumnFacts): boolean {
  return firstNumbers !== undefined && firstNumbers.min >= 1e8 && firstNumbers.max < 1e10
}

function dateCodec(target: FieldOnColumn): Codec | undefined {
  if (!isDeclared(target, textTypes, /date|time|int/, untyped) || countsSeconds(target.column)) {
    return undefined
  }
  // The table's other users compare dates as they are stored, so new ones get the form of those that are there.
  const holdsNumbers = isDeclared(target, /int/) || target.column.firstNumbers !== undefined
  return codec({
    // The mark tells what was read from what could not be.
    select: (column) => `coalesce(${isoTextSql(column)}, '!' || ${column})`,
    encode: holdsNumbers ? epochMilliseconds : isoText,
    decode(stored) {
      const text = stored as string
      const date = new Date(text)
      // Text that has the form of a date is compared as it is, even where it names no real day.
      const isDate = !text.startsWith('!') && date.getUTCDate() === Number(text.slice(8, 10))
      return isDate ? date : unreadableDate(text.replace(/^!/, ''), target.misread)
    },
    roundTrips: false,
    exact: isoTextSql,
    operand: isoText,
    makesNulls: true,
    isCostly: true,
    order: 'expression',
  })
}

/** A stored date as ISO text in UTC, from ISO text with any offset or none, or from milliseconds since 1970. */
function isoTextSql(column: string): string {
  // SQLite rounds a long fraction of a second where JavaScript cuts it, and it reads an offset only as +HH:MM.
  const zone = `ltrim(substr(${column}, 17), ':.,0123456789')`
  const local = `replace(upper(substr(${column}, 1, min(23, length(${column}) - length(${zone})))), ',', '.')`
  const offset = `iif(${zone} glob '[+-]*', substr(${zone}, 1, 3) || ':' || substr(replace(${zone}, ':', '') || '00', 4, 2), ${zone})`
  const isNumber = `${column} glob '*[0-9]' and ltrim(${column}, '-') not glob '*[^0-9.]*'`
  const time = [
    `when ${column} glob '????-??-??*' then ${local} || ${offset}`,
    `when ${isNumber} then julianday(${column} / 1000.0, 'unixepoch')`,
  ]
  // The modifier makes a day that does not exist roll over, as it does in a Date.
  const converted = `strftime('%Y-%m-%dT%H:%M:%fZ', case ${time.join(' ')} end, '+0 days')`
  return `iif(${column} glob '????-??-??T??:??:??.???Z', ${column}, ${converted})`
}
