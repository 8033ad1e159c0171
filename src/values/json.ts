import { isStream } from './binary'
import { dateJson } from './json-date'
import { labelAfter, recordStart } from './json-labels'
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
    return dateJson(value)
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
  let label = recordStart
  for (const key in record) {
    const field = Object.prototype.hasOwnProperty.call(record, key) ? textOf(record[key], depth) : undefined
    if (field !== undefined) {
      label = labelAfter(label, key)
      text += (text === '' ? label.asFirst : label.asLater) + field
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
