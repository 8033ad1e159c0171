import { BadRequest } from '../../errors/http'
import type { FieldKind } from '../../query/types'
import { toJson } from '../../values/json'
import { fitBigint } from '../storage'
import type { Dialect } from './dialects'

/** How one kind of value goes into a column and comes out, whatever the driver's own conversions are set to. */
export interface Codec {
  readonly select: (column: string) => string
  readonly encode: (value: unknown) => unknown
  readonly decode: (value: unknown) => unknown
}

const same = <Value>(value: Value): Value => value

/** PostgreSQL's text cannot hold U+0000. This escape keeps the order of texts. */
/* eslint-disable no-control-regex */
const escapeNul = (text: string): string =>
  text.replace(/[\x00\x01]/g, (unit) => (unit === '\x00' ? '\x01\x01' : '\x01\x02'))
const unescapeNul = (text: string): string =>
  text.replace(/\x01[\x01\x02]/g, (pair) => (pair === '\x01\x01' ? '\x00' : '\x01'))
/* eslint-enable no-control-regex */

function isoText(value: unknown): string {
  const text = toJson(new Date(value as Date | string)).slice(1, -1)
  if (!/^(?!0000)\d{4}-/.test(text)) {
    throw new BadRequest('A date must be within the years 1 to 9999')
  }
  return text
}

/** Text with no offset, as SQLite's and MySQL's own clocks write it, is UTC. */
function dateFrom(value: unknown): Date {
  const text = String(value).replace(' ', 'T')
  return new Date(/T[\d:.]+$/.test(text) ? `${text}Z` : text)
}

/** The codec for a kind on a database. */
export function codecFor(kind: FieldKind, { name }: Dialect): Codec {
  const asText = (column: string): string => `cast(${column} as ${name === 'mysql' ? 'char' : 'text'})`
  switch (kind) {
    case 'string':
      if (name !== 'postgres') {
        return { select: same, encode: String, decode: String }
      }
      return {
        select: same,
        encode: (value) => escapeNul(String(value)),
        decode: (value) => unescapeNul(String(value)),
      }
    case 'integer':
    case 'number':
      return { select: same, encode: same, decode: Number }
    case 'bigint':
      return {
        select: asText,
        encode: (value) => fitBigint(value as bigint),
        decode: (value) => BigInt(value as string),
      }
    case 'boolean':
      return { select: same, encode: name === 'postgres' ? same : Number, decode: (value) => Boolean(Number(value)) }
    case 'date':
      if (name === 'postgres') {
        return {
          select: (column) => `extract(epoch from ${column}) * 1000`,
          encode: isoText,
          decode: (ms) => new Date(Math.floor(Number(ms))),
        }
      }
      return {
        select: asText,
        encode: name === 'mysql' ? (value) => isoText(value).replace('T', ' ').slice(0, -1) : isoText,
        decode: dateFrom,
      }
    case 'json':
      return { select: asText, encode: toJson, decode: (text) => JSON.parse(text as string) as unknown }
  }
}
