import { canonicalDecimal } from '../../../query/decimals'
import { timeOf } from '../../../query/instants'
import { isList } from '../../../values/records'
import { isWithin } from '../../storage'
import type { Bind } from '../dialects'
import { escapeLike } from '../patterns'
import type { ColumnFacts, ServerFacts } from '../schema/facts'
import {
  codec,
  same,
  type Codec,
  type ColumnTypes,
  type FieldType,
  type Lookup,
  type NewColumn,
  type FieldOnColumn,
} from './codec'
import { isoTextCodec, type TextFunctions } from './iso-text'
import {
  bigintDecoder,
  dayLookup,
  decimalEncoder,
  decimalPlacesOf,
  exactDigits,
  integerCodec,
  isoText,
  jsonCodec,
  marginOfDigits,
  numberDecoder,
  numericBoolean,
  rangeOfBits,
  unfit,
  unreadableDate,
  uuidLookup,
  uuidText,
} from './values'

/** The most characters that an index holds. */
export const longestIndexedText = 768
/** How much of a longer text is indexed. */
export const indexedPrefix = 191
/** The most decimal places that both MariaDB and MySQL allow. */
const largestScale = 30

const newColumns: Record<Exclude<FieldType, 'string' | 'json'>, NewColumn> = {
  day: { sql: 'date', type: 'date' },
  decimal: { sql: `decimal(65, ${largestScale})`, type: 'decimal', length: 65, scale: largestScale },
  integer: { sql: 'bigint', type: 'bigint' },
  number: { sql: 'double', type: 'double' },
  bigint: { sql: 'bigint', type: 'bigint' },
  boolean: { sql: 'boolean', type: 'tinyint' },
  date: { sql: 'datetime(3)', type: 'datetime', scale: 3 },
}

const codecs: Record<FieldType, (target: FieldOnColumn) => Codec | undefined> = {
  string: textCodec,
  day: (target) => (target.column.type === 'date' || holdsText(target) ? textCodec(target) : undefined),
  decimal: decimalCodec,
  integer: numberCodec,
  number: numberCodec,
  bigint: numberCodec,
  boolean: booleanCodec,
  date: dateCodec,
  json: structureCodec,
}

/** The column types of MariaDB and MySQL. */
export const mysqlTypes: ColumnTypes = {
  codecFor: (target) => codecs[target.type](target),
  columnFor(type, isUnique, server) {
    if (type !== 'string' && type !== 'json') {
      return newColumns[type]
    }
    const text = { charset: 'utf8mb4', collation: exactCollation(server) }
    return isUnique
      ? {
          ...text,
          sql: `varchar(${longestIndexedText}) collate ${text.collation}`,
          type: 'varchar',
          length: longestIndexedText,
        }
      : { ...text, sql: `longtext collate ${text.collation}`, type: 'longtext' }
  },
  countedKey: 'bigint auto_increment primary key',
  // What a backslash means in a quoted literal depends on the server's settings.
  textLiteral: (text) => (/^[ -&(-[\]-~]*$/.test(text) ? `'${text}'` : `x'${Buffer.from(text).toString('hex')}'`),
}

const integerBits = new Map([
  ['tinyint', 8],
  ['smallint', 16],
  ['mediumint', 24],
  ['int', 32],
  ['bigint', 64],
])

const asText = (column: string): string => `cast(${column} as char)`
const asBytes = (column: string): string => `cast(convert(${column} using utf8mb4) as binary)`

/** The collation that goes by code point and counts trailing spaces. */
function exactCollation({ isMariaDb }: ServerFacts): string {
  return isMariaDb ? 'utf8mb4_nopad_bin' : 'utf8mb4_0900_bin'
}

function holdsText({ column }: FieldOnColumn): boolean {
  return /(char|text)$/.test(column.type)
}

/** The SQL that gives a column another type. MODIFY drops what it does not repeat. */
function modifying({ isNullable, defaultSql }: ColumnFacts, type: string): (table: string, column: string) => string {
  const rest = (isNullable ? '' : ' not null') + (defaultSql ? ` default ${defaultSql}` : '')
  return (table, column) => `alter table ${table} modify ${column} ${type}${rest}`
}

function textCodec(target: FieldOnColumn): Codec | undefined {
  const { column, server } = target
  const { type, length, collation } = column
  const text = codec({ encode: String, decode: String })
  const isShort = type.endsWith('char') && (length ?? Infinity) <= longestIndexedText
  const retype = modifying(column, `varchar(${isShort ? length : indexedPrefix}) collate ${exactCollation(server)}`)
  const printed: Codec = { ...text, exact: asBytes, order: 'none', retype }

  // An index on char(n) ignores trailing spaces in every collation.
  if (holdsText(target) && type !== 'char' && collation === exactCollation(server)) {
    return isShort ? text : { ...text, order: 'none', retype }
  }
  if (holdsText(target)) {
    return { ...printed, select: asText, lookup: textLookup(column) }
  }
  if (type === 'enum') {
    return { ...printed, select: asText, lookup: { ...textLookup(column), prefix: () => undefined } }
  }
  // MariaDB orders some UUIDs by their last part first.
  if (type === 'uuid') {
    return { ...printed, encode: uuidText, lookup: uuidLookup }
  }
  if (type === 'date') {
    return { ...printed, select: asText, order: 'column', lookup: dayLookup }
  }
  return /^(decimal|time|inet[46]|set)$/.test(type) ? { ...printed, select: asText } : undefined
}

/** What each character set surely holds. Any other one holds ASCII. */
const charactersOf = new Map([
  ['utf8mb4', /^/],
  ['utf8mb3', /^[\0-\uffff]*$/u],
  ['utf8', /^[\0-\uffff]*$/u],
  ['latin1', /^[\0-~\xa0-\xff]*$/],
])

/** A comparison with a character that the column's character set lacks is an error. */
function textLookup({ charset }: ColumnFacts): Lookup {
  const characters = charactersOf.get(charset ?? '') ?? /^[\0-~]*$/
  const fits = (text: string): boolean => characters.test(text)
  return {
    value: (text) => (fits(text) ? text : undefined),
    isComplete: charset?.startsWith('utf8') === true,
    isExact: false,
    prefix: (column, prefix, bind) =>
      fits(prefix) ? hasPrefix(column, prefix, charset === 'utf8mb4', bind) : undefined,
  }
}

/**
 * In some collations, the part of an index that MariaDB reads for LIKE leaves out the texts whose prefix is followed
 * by a control character or by an emoji. So those two ends are asked for as well.
 */
function hasPrefix(column: string, prefix: string, holdsEmoji: boolean, bind: Bind): string {
  const followedBy = (character: string): string =>
    `concat(${bind(prefix)}, repeat(${bind(character)}, ${longestIndexedText}))`
  const tests = [
    `${column} like ${bind(`${escapeLike(prefix)}%`)} escape '!'`,
    `${column} between ${followedBy('\0')} and ${bind(prefix)}`,
  ]
  if (holdsEmoji) {
    tests.push(`${column} between ${bind(`${prefix}\uffff`)} and ${followedBy('\u{10ffff}')}`)
  }
  return `(${tests.join(' or ')})`
}

function numberCodec(target: FieldOnColumn): Codec | undefined {
  const { type, length, scale, isUnsigned } = target.column
  const bits = integerBits.get(type)
  if (bits) {
    const range = rangeOfBits(bits, isUnsigned)
    const canHold = (value: unknown): boolean => Number.isInteger(Number(value)) && isWithin(value as number, range)
    return { ...integerCodec(target, range, asText), canHold }
  }
  if (type === 'year' || type === 'bit') {
    // A year takes 24 for 2024, and bits come as bytes.
    const exact = (column: string): string => `(${column} + 0)`
    const integer = integerCodec(target, rangeOfBits(64, true), (column) => asText(exact(column)))
    const select = (column: string): string => asText(exact(column))
    return { ...integer, select, exact, order: 'none', retype: modifying(target.column, 'bigint') }
  }
  if (target.type === 'bigint') {
    return type === 'decimal' ? codec({ select: asText, decode: bigintDecoder(target) }) : undefined
  }
  const number = codec({ decode: numberDecoder(target) })
  if (type === 'double' && typeof scale !== 'number') {
    return number
  }
  if (type === 'decimal' && (length ?? 0) <= exactDigits) {
    return { ...number, canHold: (value) => Number((value as number).toFixed(scale ?? 0)) === value }
  }
  if (type !== 'decimal' && type !== 'double' && type !== 'float') {
    return undefined
  }
  // A float is shown with six digits, or with its declared decimal places, and must compare as it is shown.
  const exact = (column: string): string => `(${asText(column)} + 0e0)`
  const margin = marginOfDigits(type === 'float' ? 5 : exactDigits)
  return { ...number, select: asText, roundTrips: false, exact, order: 'coarse', margin }
}

function decimalCodec(target: FieldOnColumn): Codec | undefined {
  const { type, scale } = target.column
  if (type !== 'decimal') {
    return undefined
  }
  return codec({
    select: asText,
    encode: decimalEncoder(target),
    // The largest scale stands for "any", so its padding says nothing.
    decode: scale === largestScale ? canonicalDecimal : String,
    canHold: (value) => decimalPlacesOf(value) <= (scale ?? 0),
    operand: (value) => decimalLiteral(canonicalDecimal(value) ?? '0', scale ?? 0),
  })
}

/**
 * A decimal for mysql2 to write with no quotes, since quoted it may be compared as a double. One with more digits
 * than a literal can have is cut short, to a value that lies between the same two values of the column.
 */
function decimalLiteral(decimal: string, scale: number): { toSqlString(): string } {
  const [whole = '', fraction = ''] = decimal.split('.')
  const kept = fraction.length > scale ? `${fraction.slice(0, scale)}5` : fraction
  const isTooLarge = whole.replace('-', '').length > 65 - scale
  const literal = isTooLarge ? `${whole.startsWith('-') ? '-' : ''}1e66` : `${whole}${kept && '.'}${kept}`
  return { toSqlString: () => literal }
}

function booleanCodec({ column: { type } }: FieldOnColumn): Codec | undefined {
  if (type === 'bit') {
    return { ...numericBoolean, select: (column) => `${column} + 0` }
  }
  return integerBits.has(type) ? numericBoolean : undefined
}

const datetimeText = (value: unknown): string => isoText(value).replace('T', ' ').slice(0, -1)

function dateCodec(target: FieldOnColumn): Codec | undefined {
  const { column, server, misread } = target
  if (holdsText(target)) {
    const text = isoTextCodec(target, textFunctions)
    const retype = (table: string, name: string): string =>
      `update ${table} set ${name} = timestamp('1970-01-01') + interval ${text.exact(name)} * 1000 microsecond; ` +
      modifying(column, 'datetime(3)')(table, name)
    return { ...text, select: asText, order: 'none', retype }
  }
  // Only MariaDB can set the zone for one statement.
  const isReadAsUtc = column.type !== 'timestamp' || server.isMariaDb || !server.usesLocalTime
  if (!/^(date|datetime|timestamp)$/.test(column.type) || !isReadAsUtc) {
    return undefined
  }
  const date = codec({
    select: asText,
    encode: column.type === 'date' ? (value) => isoText(value).slice(0, 10) : datetimeText,
    operand: datetimeText,
    decode(stored) {
      // The zero date compares as less than every other, so it is shown as the earliest one.
      const time = timeOf(String(stored).replace('0000-00-00', '0000-01-01'))
      return Number.isNaN(time) ? unreadableDate(String(stored), misread) : new Date(time)
    },
  })
  const scale = column.scale ?? 0
  if (scale < 3) {
    const zeros = column.type === 'date' ? '00:00:00.000' : '0'.repeat(3 - scale)
    return { ...date, canHold: (value) => datetimeText(value).endsWith(zeros) }
  }
  if (scale === 3) {
    return date
  }
  // As text, since arithmetic fails on the zero date and at the end of the year 9999.
  const exact = (time: string): string => `left(${asText(time)}, 23)`
  return {
    ...date,
    roundTrips: false,
    exact,
    order: 'coarse',
    margin: { below: (time) => exact(time()), above: (time) => `concat(${exact(time())}, '999')` },
  }
}

const textFunctions: TextFunctions = {
  matches: (text, pattern) => `${text} regexp '${pattern}'`,
  firstMatch: (text, pattern) => `coalesce(regexp_substr(${text}, '${pattern}'), '')`,
  integer: (digits) => `cast(concat('0', ${digits}) as signed)`,
  daysBefore: (year, month) => `datediff(${year} * 10000 + ${month} * 100 + 1, 19700101)`,
}

function structureCodec(target: FieldOnColumn): Codec | undefined {
  const { field, column } = target
  if (column.type !== 'set') {
    return column.type === 'json' || holdsText(target) ? jsonCodec(target, asText) : undefined
  }
  return codec({
    select: asText,
    encode(list) {
      if (!isList(list) || !list.every((item) => typeof item === 'string' && !item.includes(','))) {
        throw unfit(field, 'must be a list of the values that its column allows')
      }
      return list.join()
    },
    decode: (stored) => (stored === '' ? [] : String(stored).split(',')),
    operand: same,
    order: 'none',
  })
}
