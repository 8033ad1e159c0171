import type { AppLimits } from '../call/limits'
import { overLimit } from '../errors/over-limit'
import { readCount, readSelect } from '../query/operands'
import type { Scalar } from '../query/types'
import { idKey } from '../service/ids'
import { mapRecords } from '../service/rows'
import { windowPerKey } from '../stores/related-select'
import { toJson } from '../values/json'
import { jsonSizeOf } from '../values/json-size'
import { extended, listOf, type Fields } from '../values/records'
import { countsOf } from './counts'
import { isStoreAction, targetKeysOf, type Relation } from './relation'
import { readIncludes, type Include } from './syntax'
import { server, type Viewer } from './viewer'

/** For a record with includes, how many rows those come to at all depths. */
const includedRowsOf = new WeakMap<object, number>()

/** A result of the same form, whose records are copies with the related rows added. */
export async function withIncludes(
  result: unknown,
  action: string,
  includes: readonly Include[],
  viewer: Viewer,
): Promise<unknown> {
  const rows: Fields[] = []
  const copied = mapRecords(result, action, (record) => {
    const copy = copyToAddTo(record, viewer)
    rows.push(copy)
    return copy
  })
  const size = new IncludedSize(viewer.isNested)
  // One after another, so that a call which passes a limit stops before it holds much more.
  for (const include of includes) {
    const { name, ownField, source } = include.relation
    const keys = targetKeysOf(include.relation, rows)
    const valueFor = await readRelated(include, keys, viewer)
    for (const row of rows) {
      const key = row[ownField]
      const value = key === undefined || key === null ? undefined : valueFor(idKey(key))
      if (value !== undefined) {
        row[name] = value
      }
    }
    if (viewer.isClient) {
      size.add(rows, name, source.host.limits)
    }
  }
  return copied
}

/** Has each target check its part of the query, with no rows, so that a mistake in it comes before a write and not after. */
export async function tryIncludes(includes: readonly Include[], viewer: Viewer): Promise<void> {
  for (const { relation, query } of includes.filter(({ query }) => Object.keys(query).length > 0)) {
    const { $include, ...own } = query
    await viewer.rows(relation, { query: own, keys: [], hasWindows: true })
    await tryIncludes(readIncludes($include, relation.next()), viewer)
  }
}

/** Events and listeners have the record itself, and must not get what was included for the caller. */
function copyToAddTo(record: Fields, viewer: Viewer): Fields {
  if (viewer.isClient && typeof record.toJSON === 'function') {
    return JSON.parse(toJson(record)) as Fields
  }
  const prototype = Object.getPrototypeOf(record) as object | null
  // A copy that a spread made is slow to add keys to.
  const isPlain = prototype === Object.prototype && !Object.hasOwn(record, '__proto__')
  return isPlain ? extended(record, {}) : (Object.setPrototypeOf({ ...record }, prototype) as Fields)
}

async function readRelated(include: Include, keys: Scalar[], viewer: Viewer): Promise<(key: string) => unknown> {
  const { relation, query } = include
  if (relation.kind === 'count') {
    const counts = keys.length > 0 ? await countsOf(relation, viewer, { query, keys }) : undefined
    return (key) => counts?.get(key) ?? 0
  }
  const byKey = await rowsByKey(include, keys, viewer)
  if (relation.kind === 'children') {
    return (key) => byKey.get(key) ?? []
  }
  const closed = viewer.isClient && relation.expose ? keys.filter((key) => !byKey.has(idKey(key))) : []
  const exposed = await rowsByKey({ relation, query: {} }, closed, server)
  const shown = new Map([...exposed].map(([key, [parent]]) => [key, parent && exposedPart(parent, include)]))
  return (key) => byKey.get(key)?.[0] ?? shown.get(key)
}

async function rowsByKey({ relation, query }: Include, keys: Scalar[], viewer: Viewer): Promise<Map<string, Fields[]>> {
  const byKey = new Map<string, Fields[]>()
  const { targetField, kind } = relation
  const selected = query.$select === undefined ? undefined : readSelect(query.$select)
  // The key is needed to hand the rows out, whether or not it was asked for.
  const addsKey = kind === 'children' && selected !== undefined && !selected.includes(targetField)
  const withKey = addsKey ? { ...query, $select: [...selected, targetField] } : query
  for (const row of keys.length > 0 ? await rowsInWindows(relation, withKey, keys, viewer) : []) {
    const key = idKey(row[targetField])
    const siblings = byKey.get(key) ?? []
    siblings.push(addsKey ? withoutFields(row, [targetField]) : row)
    byKey.set(key, siblings)
  }
  return byKey
}

/** A store applies `$limit` and `$skip` to each key by itself. Any other `index` would apply them to all rows together. */
async function rowsInWindows(relation: Relation, query: Fields, keys: Scalar[], viewer: Viewer): Promise<Fields[]> {
  if (isStoreAction(relation.target, 'index')) {
    return viewer.rows(relation, { query, keys, hasWindows: true })
  }
  const { $limit, $skip = 0, ...rest } = query
  const limit = $limit === undefined ? undefined : readCount($limit, '$limit')
  const window = { field: relation.targetField, limit, skip: readCount($skip, '$skip') }
  return windowPerKey(await viewer.rows(relation, { query: rest, keys, hasWindows: true }), window)
}

/** A copy of a record, of the same class, that lacks some fields. */
export function withoutFields(record: Fields, names: readonly string[]): Fields {
  const rest = Object.fromEntries(Object.entries(record).filter(([name]) => !names.includes(name)))
  includedRowsOf.set(rest, includedRowsOf.get(record) ?? 0)
  return Object.setPrototypeOf(rest, Object.getPrototypeOf(record) as object | null) as Fields
}

function exposedPart(parent: Fields, { relation, query }: Include): Fields {
  const { expose = [], targetField } = relation
  const selected = query.$select === undefined ? expose : readSelect(query.$select)
  const names = [targetField, ...expose.filter((name) => selected.includes(name))]
  return Object.fromEntries(names.filter((name) => parent[name] !== undefined).map((name) => [name, parent[name]]))
}

/** Adds up what an answer includes. A parent that many rows share is read once, but counts each time that it is sent. */
class IncludedSize {
  readonly #bytesOf = new Map<object, number>()
  #rows = 0
  #bytes = 0
  /** Whether the rows are to be included in others, which then need their counts. */
  readonly #isNested: boolean

  constructor(isNested: boolean) {
    this.#isNested = isNested
  }

  add(rows: readonly Fields[], name: string, limits: AppLimits): void {
    for (const row of rows) {
      const related = typeof row[name] === 'object' ? (listOf(row[name]) as Fields[]) : []
      let count = 0
      for (const one of related) {
        const bytes = this.#bytesOf.get(one) ?? jsonSizeOf(one)
        this.#bytesOf.set(one, bytes)
        this.#bytes += bytes
        count += 1 + (includedRowsOf.get(one) ?? 0)
      }
      if (this.#isNested) {
        includedRowsOf.set(row, (includedRowsOf.get(row) ?? 0) + count)
      }
      this.#rows += count
    }
    if (this.#rows > limits.includedRows) {
      throw overLimit(`With '${name}', the answer`, 'includedRows', limits)
    }
    if (this.#bytes > limits.resultBytes) {
      throw overLimit(`With '${name}', the answer`, 'resultBytes', limits)
    }
  }
}
