import { overLimit } from '../errors/over-limit'
import type { Condition } from '../query/types'
import { idKey } from '../service/ids'
import type { OpenedStore } from '../stores/opened-store'
import type { Fields } from '../values/records'
import { directStoreOf, type Relation } from './relation'
import type { Request, Viewer } from './viewer'

/** For each value of the target's field, as text, how many rows have it. */
export type Counts = ReadonlyMap<string, number>

/** Counts the related rows that a viewer may see, by their key. It is one read, however many keys there are. */
export async function countsOf(relation: Relation, viewer: Viewer, request: Request): Promise<Counts> {
  const store = directStoreOf(relation)
  if (!store) {
    return countRows(await viewer.rows(relation, request), relation.targetField)
  }
  const where = await viewer.selection(relation, store, request)
  return where ? countSelected(relation, store, where, viewer, request.keys?.length) : new Map()
}

/** The same, for a selection that has been worked out. `keyCount` is how many keys it names, if it names them. */
export async function countSelected(
  { name, target, targetField }: Relation,
  { reads, layout }: OpenedStore,
  where: Condition,
  viewer: Viewer,
  keyCount?: number,
): Promise<Counts> {
  const { limits } = target.host
  const most = keyCount ?? limits.relatedRows
  const counts = await reads.countBy(targetField, where, most + 1)
  if (!counts) {
    const sort = [{ field: layout.idField, direction: 1 } as const]
    const query = { where, sort, limit: undefined, skip: 0, select: undefined }
    return countRows(await reads.rows(query, viewer.boundFor(target)), targetField)
  }
  if (counts.size > most) {
    throw overLimit(`What '${name}' reads`, 'relatedRows', limits)
  }
  return counts
}

function countRows(rows: readonly Fields[], field: string): Counts {
  const counts = new Map<string, number>()
  for (const { [field]: value } of rows) {
    if (value !== undefined && value !== null) {
      counts.set(idKey(value), (counts.get(idKey(value)) ?? 0) + 1)
    }
  }
  return counts
}
