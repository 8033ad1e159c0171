import { hasRelatedKey } from '../query/joins'
import { comparatorOf } from '../query/sort'
import type { KeyWindow, ParsedQuery } from '../query/types'
import { idKey } from '../service/ids'
import type { RelatedRead, ResultBound } from '../service/store-call'
import type { Awaitable } from '../values/awaitable'
import { extended, type Fields } from '../values/records'
import { selectWithin } from './bounded-select'
import type { OpenedStore } from './opened-store'

/** A query as a relation means it: `$limit` and `$skip` count for each parent, or where all rows are needed, not at all. */
export function queryForRelation(query: ParsedQuery, { window }: RelatedRead): ParsedQuery {
  const { limit, skip } = query
  const hasWindow = window !== undefined && (limit !== undefined || skip > 0)
  const perKey = hasWindow ? { ...window, limit, skip } : undefined
  return extended(query, { limit: undefined, skip: 0, perKey, isForRelation: true })
}

/** Selects rows, and does in memory whatever the query asks of relations that the storage cannot do. */
export function selectRelated(
  store: OpenedStore,
  query: ParsedQuery,
  bound: ResultBound | undefined,
): Awaitable<Fields[]> {
  const { storage } = store
  const sortsInStorage = query.sort.every(({ related }) => !related || related.joined)
  if (sortsInStorage && (!query.perKey || storage.joins)) {
    return selectWithin(bound, storage, query)
  }
  return selectInMemory(store, query, bound)
}

async function selectInMemory(
  store: OpenedStore,
  query: ParsedQuery,
  bound: ResultBound | undefined,
): Promise<Fields[]> {
  const { limit = Infinity, skip, perKey } = query
  const sort = query.sort.filter(({ related }) => !related)
  const all = await selectWithin(bound, store.storage, { ...query, sort, limit: undefined, skip: 0, perKey: undefined })
  const rows = hasRelatedKey(query.sort) ? await sortedByRelations(all, query, store) : all
  return perKey ? windowPerKey(rows, perKey) : rows.slice(skip, skip + limit)
}

async function sortedByRelations(rows: Fields[], { sort }: ParsedQuery, { layout }: OpenedStore): Promise<Fields[]> {
  const entries = rows.map((row) => ({ row, values: { ...row } }))
  for (const { field, related } of sort) {
    if (related) {
      const valueOf = await related.lookUp(rows.map((row) => row[related.ownField]))
      for (const { row, values } of entries) {
        values[field] = valueOf(row[related.ownField])
      }
    }
  }
  const compare = comparatorOf(sort, layout.schema)
  return entries.sort((a, b) => compare(a.values, b.values)).map(({ row }) => row)
}

/** The rows within the window of their key, in their order. */
export function windowPerKey(rows: Fields[], { field, limit = Infinity, skip }: Omit<KeyWindow, 'keys'>): Fields[] {
  const seen = new Map<string, number>()
  return rows.filter((row) => {
    const key = idKey(row[field])
    const before = seen.get(key) ?? 0
    seen.set(key, before + 1)
    return before >= skip && before < skip + limit
  })
}
