import { isStream } from './binary'
import { isList, isRecord, type Fields } from './records'

/** Deep enough for a page, its list and a record in that. Anything deeper, and so any cycle, is left to JSON.stringify. */
const maxDepth = 3
// eslint-disable-next-line no-control-regex
const needsEscape = /["\\\x00-\x1f\ud800-\udfff]/
// eslint-disable-next-line @typescript-eslint/unbound-method -- only compared
const dateToJson = Date.prototype.toJSON

/**
 * What JSON.stringify gives, with a bigint as decimal text. Records are written here because JSON.stringify spends
 * several times as long on one date as on all the rest of a typical row.
 */
export function toJson(value: unknown): string {
  return textOf(value, 0) ?? 'null'
}

function textOf(value: unknown, depth: number): string | undefined {
  if (typeof value === 'string') {
    return needsEscape.test(value) ? JSON.stringify(value) : `"${value}"`
  }
  if (typeof value === 'number') {
    return Number.isFinite(value) ? `${value}` : 'null'
  }
  if (typeof value === 'boolean') {
    return value ? 'true' : 'false'
  }
  if (typeof value !== 'object' || value === null) {
    return stringified(value)
  }
  const { toJSON } = value as { toJSON?: unknown }
  if (toJSON === dateToJson && value instanceof Date) {
    return dateText(value)
  }
  if (toJSON !== undefined || depth === maxDepth) {
    return stringified(value)
  }
  if (isList(value)) {
    return listText(value, depth + 1)
  }
  if (isRecord(value)) {
    return recordText(value, depth + 1)
  }
  if (isStream(value)) {
    // Its fields would tell of the server, such as a file's path.
    throw new TypeError('A stream cannot be sent inside JSON. Give the stream alone as the result')
  }
  return stringified(value)
}

function listText(list: unknown[], depth: number): string {
  let text = '['
  for (let at = 0; at < list.length; at++) {
    text += (at === 0 ? '' : ',') + (textOf(list[at], depth) ?? 'null')
  }
  return `${text}]`
}

function recordText(record: Fields, depth: number): string {
  let text = ''
  for (const key in record) {
    const field = Object.prototype.hasOwnProperty.call(record, key) ? textOf(record[key], depth) : undefined
    if (field !== undefined) {
      text += labelsOf(key)[text === '' ? 0 : 1] + field
    }
  }
  return text === '' ? '{}' : `${text}}`
}

function stringified(value: unknown): string | undefined {
  try {
    return JSON.stringify(value)
  } catch {
    // A replacer is slow, so it is used only when needed. A cycle fails here again.
    return JSON.stringify(value, (_, field: unknown) => (typeof field === 'bigint' ? String(field) : field))
  }
}

const labels = new Map<string, [first: string, later: string]>()
const maxLabels = 2000
const maxLabelLength = 64

/** The text before a field's value: `{"key":` for a record's first field, and `,"key":` for a later one. */
function labelsOf(key: string): [first: string, later: string] {
  let both = labels.get(key)
  if (both === undefined) {
    // `join` makes flat strings, which are faster to copy later than those that `+` makes.
    both = [['{', JSON.stringify(key), ':'].join(''), [',', JSON.stringify(key), ':'].join('')]
    if (labels.size === maxLabels) {
      labels.clear()
    }
    if (key.length <= maxLabelLength) {
      labels.set(key, both)
    }
  }
  return both
}

const [quote, dash, colon, dot, letterT, letterZ] = [34, 45, 58, 46, 84, 90]
/** The character code of one decimal digit: `digit(2024, 100)` is that of '0'. */
const digit = (value: number, place: number): number => 48 + (((value / place) | 0) % 10)

/** A date as JSON. One `fromCharCode` call gives a flat string, where concatenation would leave V8 pieces to join later. */
function dateText(date: Date): string {
  const year = date.getUTCFullYear()
  if (!(year >= 0 && year <= 9999)) {
    return JSON.stringify(date)
  }
  const month = date.getUTCMonth() + 1
  const day = date.getUTCDate()
  const time = date.getTime()
  const ms = (time - Math.floor(time / 86_400_000) * 86_400_000) | 0
  const hour = (ms / 3_600_000) | 0
  const minute = ((ms / 60_000) | 0) % 60
  const second = ((ms / 1000) | 0) % 60
  // prettier-ignore
  return String.fromCharCode(
    quote, digit(year, 1000), digit(year, 100), digit(year, 10), digit(year, 1),
    dash, digit(month, 10), digit(month, 1), dash, digit(day, 10), digit(day, 1),
    letterT, digit(hour, 10), digit(hour, 1), colon, digit(minute, 10), digit(minute, 1), colon, digit(second, 10), digit(second, 1),
    dot, digit(ms, 100), digit(ms, 10), digit(ms, 1), letterZ, quote,
  )
}
