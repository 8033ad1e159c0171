import type { AppLimits } from '../call/limits'
import { overLimit } from '../errors/over-limit'
import { readCount, readSelect } from '../query/operands'
import type { Scalar } from '../query/types'
import { idKey } from '../service/ids'
import { isPage, mapRecords, recordsOf } from '../service/rows'
import { sharedRowsOf } from '../service/shared-rows'
import { windowPerKey } from '../stores/related-select'
import { toJson } from '../values/json'
import { jsonSizeOf } from '../values/json-size'
import { extended, listOf, type Fields } from '../values/records'
import { countsOf } from './counts'
import { isStoreAction, targetKeysOf, type Relation } from './relation'
import { SharedIncludes, type IncludeRead } from './shared-includes'
import { readIncludes, type Include } from './syntax'
import { server, type Request, type Viewer } from './viewer'

/** What a row with a key gets. */
type ValueFor = (key: string) => unknown

interface RelatedRows extends IncludeRead {
  /** Sorts the rows by their keys, which a live list need not do where another has. */
  readonly lookUp: () => ValueFor
}

/** For a record with includes, how many rows those come to at all depths. */
const includedRowsOf = new WeakMap<object, number>()

/** A result of the same form, whose records are copies with the related rows added. */
export async function withIncludes(
  result: unknown,
  action: string,
  includes: readonly Include[],
  viewer: Viewer,
): Promise<unknown> {
  const copy = new IncludingCopy(result, action, viewer)
  const sharedRows = sharedRowsOf(result)
  const shared = sharedRows && new SharedIncludes(sharedRows)
  // One after another, so that a call which passes a limit stops before it holds much more.
  for (const include of includes) {
    const keys = shared?.keysFor(include.relation) ?? targetKeysOf(include.relation, copy.rows)
    const read = await readRelated(include, keys, viewer, shared !== undefined)
    copy.pending.push(read)
    shared?.note(read)
    if (!shared?.isKnown) {
      copy.addPending()
    }
  }
  if (!shared) {
    return copy.result
  }
  const rows = shared.outcome(() => recordsOf(copy.result) as Fields[])
  return isPage(result) ? { ...result, data: rows } : rows
}

/** The copy of a result that related rows are added to. It is made only once it is needed. */
class IncludingCopy {
  /** The reads whose rows are yet to be added. */
  readonly pending: RelatedRows[] = []
  readonly #original: unknown
  readonly #action: string
  readonly #viewer: Viewer
  readonly #size: IncludedSize
  #made: { result: unknown; rows: Fields[] } | undefined

  constructor(original: unknown, action: string, viewer: Viewer) {
    this.#original = original
    this.#action = action
    this.#viewer = viewer
    this.#size = new IncludedSize(viewer.isNested)
  }

  get rows(): Fields[] {
    return this.#copy().rows
  }

  get result(): unknown {
    this.addPending()
    return this.#copy().result
  }

  addPending(): void {
    const { rows } = this
    for (const { relation, lookUp } of this.pending.splice(0)) {
      const { name, ownField, source } = relation
      const valueFor = lookUp()
      for (const row of rows) {
        const key = row[ownField]
        const value = key === undefined || key === null ? undefined : valueFor(idKey(key))
        if (value !== undefined) {
          row[name] = value
        }
      }
      if (this.#viewer.isClient) {
        this.#size.add(rows, name, source.host.limits)
      }
    }
  }

  #copy(): { result: unknown; rows: Fields[] } {
    if (!this.#made) {
      const rows: Fields[] = []
      const result = mapRecords(this.#original, this.#action, (record) => {
        const copy = copyToAddTo(record, this.#viewer)
        rows.push(copy)
        return copy
      })
      this.#made = { result, rows }
    }
    return this.#made
  }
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

/** With `takesShared`, the related rows may be other live lists' too. */
async function readRelated(
  include: Include,
  keys: Scalar[],
  viewer: Viewer,
  takesShared: boolean,
): Promise<RelatedRows> {
  const { relation, query } = include
  if (relation.kind === 'count') {
    const counts = keys.length > 0 ? await countsOf(relation, viewer, { query, keys }) : undefined
    const sources = takesShared ? [viewer.isNested, toJson([...(counts ?? [])])] : undefined
    return { relation, keys, sources, lookUp: () => (key) => counts?.get(key) ?? 0 }
  }
  const { targetField, kind } = relation
  const selected = query.$select === undefined ? undefined : readSelect(query.$select)
  // The key is needed to hand the rows out, whether or not it was asked for.
  const addsKey = kind === 'children' && selected !== undefined && !selected.includes(targetField)
  const withKey = addsKey ? { ...query, $select: [...selected, targetField] } : query
  const rows = await rowsInWindows(relation, { query: withKey, keys, takesShared }, viewer)
  const exposed =
    viewer.isClient && relation.expose && kind === 'parent' ? await exposedParents(include, keys, rows) : undefined
  const lookUp = (): ValueFor => {
    const byKey = rowsByKey(rows, targetField, addsKey)
    return kind === 'children' ? (key) => byKey.get(key) ?? [] : (key) => byKey.get(key)?.[0] ?? exposed?.get(key)
  }
  const isShared = takesShared && (rows.length === 0 || sharedRowsOf(rows) !== undefined)
  const sources = isShared
    ? [viewer.isNested, rows.length > 0 && rows, addsKey, exposed && toJson([...exposed])]
    : undefined
  return { relation, keys, sources, lookUp }
}

function rowsByKey(rows: readonly Fields[], field: string, dropsKey: boolean): Map<string, Fields[]> {
  const byKey = new Map<string, Fields[]>()
  for (const row of rows) {
    const key = idKey(row[field])
    const siblings = byKey.get(key) ?? []
    siblings.push(dropsKey ? withoutFields(row, [field]) : row)
    byKey.set(key, siblings)
  }
  return byKey
}

/** What a relation exposes of the parents that are not among those which the client may read, by their keys. */
async function exposedParents(
  include: Include,
  keys: Scalar[],
  readable: readonly Fields[],
): Promise<Map<string, Fields>> {
  const { relation } = include
  const open = new Set(readable.map((parent) => idKey(parent[relation.targetField])))
  const closed = keys.filter((key) => !open.has(idKey(key)))
  const parents = await rowsInWindows(relation, { query: {}, keys: closed }, server)
  // Reversed, so that the first parent with a key is the one that stays.
  return new Map(
    parents.toReversed().map((parent) => [idKey(parent[relation.targetField]), exposedPart(parent, include)]),
  )
}

/** A store applies `$limit` and `$skip` to each key by itself. Any other `index` would apply them to all rows together. */
async function rowsInWindows(
  relation: Relation,
  { query, keys, takesShared }: Request,
  viewer: Viewer,
): Promise<Fields[]> {
  if (keys?.length === 0) {
    return []
  }
  if (isStoreAction(relation.target, 'index')) {
    return viewer.rows(relation, { query, keys, hasWindows: true, takesShared })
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
