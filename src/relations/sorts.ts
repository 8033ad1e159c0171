import { decimalSortKey } from '../query/decimals'
import { RelatedSort, type SortLookup } from '../query/joins'
import { badQuery, readSort } from '../query/operands'
import { idKey } from '../service/ids'
import type { Fields } from '../values/records'
import { countsOf } from './counts'
import { viewerOfFields } from './filters'
import { directStoreOf, isJoinable, joinWith, keysFor, storeOf, type RelationMap } from './relation'
import { readRelationSort, type RelationSort } from './syntax'
import type { Viewer } from './viewer'

/** A `$sort` in which each key that goes through a relation says how the store can find its values. */
export async function resolveSort(sort: unknown, relations: RelationMap, viewer: Viewer): Promise<Fields> {
  const resolved: [string, unknown][] = []
  for (const { field: key, direction } of readSort(sort)) {
    const found = readRelationSort(key, relations)
    if (found && !storeOf(found.relation.source)) {
      throw badQuery(key, 'cannot be sorted by, since only a store can sort by a relation')
    }
    resolved.push([key, found ? await relatedSort(found, direction, viewer) : direction])
  }
  return Object.fromEntries(resolved)
}

async function relatedSort(found: RelationSort, direction: 1 | -1, given: Viewer): Promise<RelatedSort> {
  const { relation, field } = found
  const { ownField } = relation
  const viewer = viewerOfFields(relation, given, [field ?? relation.name])
  const lookUp = lookupOf(found, viewer)
  const store = isJoinable(relation) ? directStoreOf(relation) : undefined
  if (!store) {
    return new RelatedSort(direction, ownField, lookUp, undefined)
  }
  const where = (await viewer.selection(relation, store, { query: sortQuery(field) })) ?? { op: 'or', conditions: [] }
  const join = joinWith(relation, store, where)
  return new RelatedSort(direction, ownField, lookUp, { join, field })
}

/** The target is asked to sort by the field too, so that it checks that the viewer may. */
function sortQuery(field: string | undefined): Fields {
  return field === undefined ? {} : { $sort: { [field]: 1 } }
}

function lookupOf({ relation, field }: RelationSort, viewer: Viewer): SortLookup {
  const { target, targetField } = relation
  return async (ownKeys) => {
    const request = { query: sortQuery(field), keys: keysFor(target, targetField, ownKeys) }
    if (field === undefined) {
      const counts = await countsOf(relation, viewer, request)
      return (key) => counts.get(idKey(key)) ?? 0
    }
    const isDecimal = target.definition.schema.fields.get(field)?.format === 'decimal'
    const values = new Map<string, unknown>()
    for (const parent of await viewer.rows(relation, request)) {
      values.set(idKey(parent[targetField]), isDecimal ? decimalSortKey(parent[field]) : parent[field])
    }
    return (key) => (key === undefined || key === null ? undefined : values.get(idKey(key)))
  }
}
