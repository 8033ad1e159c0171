import { currentReadSet } from '../changes/read-set'
import { joinCondition, ParsedFilter } from '../query/joins'
import { readBranches } from '../query/operands'
import { idKey } from '../service/ids'
import type { Fields } from '../values/records'
import { countsOf } from './counts'
import {
  directStoreOf,
  isJoinable,
  joinWith,
  keysFor,
  targetKeysOf,
  withCondition,
  type Relation,
  type RelationMap,
} from './relation'
import { keysOfFilter, readRelationFilters, type RelationFilter } from './syntax'
import { server, type Viewer } from './viewer'

/** How relation filters become conditions that a service understands. */
export interface Resolving {
  readonly viewer: Viewer
  /** Whether the filter goes to a store's own action, which can hand a join to its database. */
  readonly mayJoin: boolean
  /** Gives the only rows that the filter will be tested on, so that just their keys are looked up. */
  readonly rows?: () => Promise<readonly Fields[]>
  /** Whether those rows are yet to be made, and so may get an id that they do not have now. */
  readonly areNew?: boolean
}

/** A live list is indexed by the ids in its scope, up to this many. With a join, any write to its table would refresh it. */
const mostWatchedIds = 1000

/** A copy of a filter in which each relation filter is replaced by a condition on the source's own field. */
export async function replaceRelationFilters(
  filter: Fields,
  relations: RelationMap,
  replace: (found: RelationFilter) => Promise<unknown>,
): Promise<Fields> {
  let replaced: Fields = {}
  const found: RelationFilter[] = []
  for (const [key, value] of Object.entries(filter)) {
    const relation = relations.get(key)
    if (relation) {
      found.push(...readRelationFilters(relation, value))
    } else if (key === '$and' || key === '$or') {
      const branches: Fields[] = []
      for (const branch of readBranches(value, key)) {
        branches.push(await replaceRelationFilters(branch, relations, replace))
      }
      replaced[key] = branches
    } else {
      replaced = { ...replaced, [key]: value }
    }
  }
  for (const one of found) {
    replaced = withCondition(replaced, one.relation.ownField, await replace(one))
  }
  return replaced
}

/** A filter with its relations worked out: as joins where the database can do them, and otherwise as lists of keys. */
export function resolveFilter(filter: Fields, relations: RelationMap, resolving: Resolving): Promise<Fields> {
  return replaceRelationFilters(filter, relations, (found) => conditionFor(found, resolving))
}

/** The condition on the source's field that one relation filter comes to. */
export async function conditionFor(found: RelationFilter, resolving: Resolving): Promise<unknown> {
  const { relation, filter, isWanted } = found
  const viewer = viewerOfFields(relation, resolving.viewer, keysOfFilter(filter))
  if (resolving.mayJoin && isJoinable(relation)) {
    return joinFor(found, viewer)
  }
  const rows = await resolving.rows?.()
  const keys = rows && targetKeysOf(relation, rows)
  const counts = await countsOf(relation, viewer, { query: filter, keys })
  if (!isWanted && rows && !resolving.areNew) {
    // Only these rows were looked up, so nothing can be said for any other.
    const childless = rows.map((row) => row[relation.ownField]).filter((id) => !counts.has(idKey(id)))
    return keyCondition(relation, childless, true)
  }
  return keyCondition(relation, counts.keys(), isWanted)
}

async function joinFor({ relation, filter, isWanted }: RelationFilter, viewer: Viewer): Promise<unknown> {
  const { targetField } = relation
  const store = directStoreOf(relation)
  const where = store && (await viewer.selection(relation, store, { query: filter }))
  if (!store || !where) {
    return keyCondition(relation, [], isWanted)
  }
  if (isWanted && !viewer.isClient && currentReadSet()) {
    const counts = await store.reads.countBy(targetField, where, mostWatchedIds + 1)
    if (counts && counts.size <= mostWatchedIds) {
      return keyCondition(relation, counts.keys(), true)
    }
  }
  return new ParsedFilter(joinCondition(joinWith(relation, store, where), isWanted))
}

function keyCondition({ source, ownField }: Relation, values: Iterable<unknown>, isWanted: boolean): Fields {
  const keys = keysFor(source, ownField, values)
  return isWanted ? { $in: keys } : { $nin: keys }
}

/** Whoever may read a record sees the fields that its relation exposes, so those need no rights to the parent. */
export function viewerOfFields({ expose, targetField }: Relation, viewer: Viewer, fields: readonly string[]): Viewer {
  const areExposed = expose !== undefined && fields.every((field) => field === targetField || expose.includes(field))
  return areExposed ? server : viewer
}
