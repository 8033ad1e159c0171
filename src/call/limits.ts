import { BadRequest } from '../errors/http'
import { overLimit } from '../errors/over-limit'
import { exceededLimit } from '../query/cost'
import { isList, isRecord } from '../values/records'

/** The bounds on what a client may send or leave unread. */
export interface Limits {
  /** The size of a body or a frame. Default: 1 MiB. */
  bodyBytes: number
  /** The size of a request's headers and URL. Default: 128 KiB. */
  headerBytes: number
  /** How deeply data or a query may nest. Default: 32. */
  depth: number
  /** The length of a list in a query, or of a bulk create. Default: 2,000. */
  listLength: number
  /** How many comparisons a query may have, with each `$or` and `$and`. A `$in` is one. Default: 500. */
  queryConditions?: number
  /** How many of them may be `$like` or `$ilike`. Default: 32. */
  queryPatterns?: number
  /** How many characters those patterns may have together. Default: 4,096. */
  patternLength?: number
  /** How often they may make a database read each character: about once each, but `%aaaa` four times. Default: 100. */
  patternPasses?: number
  /** How many fields a query may sort by. Default: 16. */
  sortKeys?: number
  /** How many names a `$select` may have. Default: 500. */
  selectedFields?: number
  /** How many relations a query may use, in its includes, filters and sort together. Default: 20. */
  queryRelations?: number
  /** How deeply includes and relation filters may nest. Default: 4. */
  relationDepth?: number
  /** How many related rows an answer may include. Default: 20,000. */
  includedRows?: number
  /** How many rows or ids one relation may read, where its database does not do the work alone. Default: 20,000. */
  relatedRows?: number
  /** The length of an id. Default: 1,024. */
  idLength: number
  /** How many calls a socket may have in flight before it is no longer read. Default: 256. */
  callsPerSocket: number
  /** How much memory a socket's running calls may take, and as much again for those that wait. Default: 16 MiB. */
  callBytesPerSocket?: number
  /** How many subscriptions a socket may have. Default: 256. */
  subscriptionsPerSocket: number
  /** How large the queries and rows of a socket's subscriptions may be together. Default: 32 MiB. */
  subscriptionBytesPerSocket?: number
  /** How large the rows that are kept for all live lists to share may be together. Default: 16 MiB. */
  sharedReadBytes?: number
  /** How much a socket may leave unread before its calls wait. With as much in events, it is closed. Default: 8 MiB. */
  sendBufferBytes: number
  /** How far a burst, such as the answers to calls that were already running, may pass that. Default: 64 MiB. */
  sendBurstBytes?: number
  /** How many rows one client call may read from a store, or write by a filter. Default: 100,000. */
  resultRows?: number
  /** How large those rows may be together. Default: 32 MiB. */
  resultBytes?: number
  /** How much of their answers all HTTP clients together may leave unread. Default: 128 MiB. */
  unreadBytes?: number
  /** How many password hashes one address may have waiting, for log-ins or for writes. Default: 32. */
  hashesPerAddress?: number
  /** How many entries the event log keeps for clients that come back. Default: 10,000. */
  logEntries: number
  /** How large those entries may be together. Default: 8 MiB. */
  logBytes: number
}

/** The limits that an app goes by, with their defaults filled in. */
export type AppLimits = Readonly<Required<Limits>>

export const defaultLimits: AppLimits = {
  bodyBytes: 1024 * 1024,
  headerBytes: 128 * 1024,
  depth: 32,
  listLength: 2000,
  queryConditions: 500,
  queryPatterns: 32,
  patternLength: 4096,
  patternPasses: 100,
  sortKeys: 16,
  selectedFields: 500,
  queryRelations: 20,
  relationDepth: 4,
  includedRows: 20_000,
  relatedRows: 20_000,
  idLength: 1024,
  callsPerSocket: 256,
  callBytesPerSocket: 16 * 1024 * 1024,
  subscriptionsPerSocket: 256,
  subscriptionBytesPerSocket: 32 * 1024 * 1024,
  sharedReadBytes: 16 * 1024 * 1024,
  sendBufferBytes: 8 * 1024 * 1024,
  sendBurstBytes: 64 * 1024 * 1024,
  resultRows: 100_000,
  resultBytes: 32 * 1024 * 1024,
  unreadBytes: 128 * 1024 * 1024,
  hashesPerAddress: 32,
  logEntries: 10_000,
  logBytes: 8 * 1024 * 1024,
}

/** The refusal for a key that could reach a prototype. */
export function forbiddenKey(key: string): BadRequest {
  return new BadRequest(`The key '${key}' is not allowed`)
}

/** Refuses decoded input that nests too deeply, lists too much, costs too much to run, or has a key that could reach a prototype. */
export function checkInput(
  value: unknown,
  what: 'The query' | 'The data',
  limits: AppLimits,
  depth = 1,
  passedOver?: readonly string[],
): void {
  if (typeof value !== 'object' || value === null) {
    return
  }
  if (depth > limits.depth) {
    throw overLimit(what, 'depth', limits)
  }
  if (isList(value)) {
    if (value.length > limits.listLength && (what === 'The query' || depth === 1)) {
      throw overLimit('A list', 'listLength', limits)
    }
    for (const item of value) {
      checkInput(item, what, limits, depth + 1)
    }
    return
  }
  for (const key in value) {
    const field = (value as Record<string, unknown>)[key]
    if (key === '__proto__') {
      throw forbiddenKey(key)
    }
    if (typeof field !== 'object' || field === null || passedOver?.includes(key)) {
      continue
    }
    if (key === 'constructor' && Object.hasOwn(field, 'prototype')) {
      throw forbiddenKey('constructor.prototype')
    }
    checkInput(field, what, limits, depth + 1)
  }
  // Last, since counting walks the whole query, whose depth is only now known to be safe.
  const exceeded = what === 'The query' && depth === 1 && isRecord(value) ? exceededLimit(value, limits) : undefined
  if (exceeded) {
    throw overLimit(what, exceeded, limits)
  }
}
