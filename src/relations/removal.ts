import { AsyncLocalStorage } from 'node:async_hooks'
import type { Mount } from '../call/mount'
import { statusOf } from '../errors/expose'
import { Conflict } from '../errors/http'
import { allowsMany } from '../service/options'
import type { Params } from '../service/params'
import { relatedWrite, type Dependents } from '../service/store-call'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import type { RelationGraph } from './graph'
import { isStoreAction, keysFor, storeOf, withCondition, type Relation } from './relation'
import { server } from './viewer'

/** The children of some parents, by one relation. */
interface Family {
  readonly relation: Relation
  readonly parentIds: readonly unknown[]
}

/** Each generation holds a savepoint open, and thousands of those use up the locks of a whole PostgreSQL server. */
const mostGenerations = 1000

/** One remove, with all that it takes along. */
class Removal {
  isOver = false
  /** How many generations lie above the rows that are being removed now. */
  depth = 0
  /** Each must be empty at the end. They wait for that, since a cascade by another relation may still empty them. */
  readonly families: Family[] = []
  /** By source, the ids of the rows that are on their way out. */
  readonly #leaving = new Map<object, Set<unknown>>()

  leaving({ source }: Mount): Set<unknown> {
    const ids = this.#leaving.get(source.source) ?? new Set()
    this.#leaving.set(source.source, ids)
    return ids
  }

  /** The filter for the children that are not on their way out, as they are where rows name each other in a ring. */
  filterFor({ relation: { source, key }, parentIds }: Family): Fields {
    const { idField } = source.definition.schema
    const filter = { [key]: { $in: keysFor(source, key, parentIds) } }
    const leaving = this.leaving(source)
    return leaving.size > 0 ? withCondition(filter, idField, { $nin: keysFor(source, idField, leaving) }) : filter
  }
}

const removals = new AsyncLocalStorage<Removal>()

/** What a store does about the records that name its own, when it removes some. */
export function dependentsOf(mount: Mount, graph: RelationGraph): Dependents | undefined {
  const relations = graph.dependentsOf(mount)
  if (relations.length === 0) {
    return undefined
  }
  return {
    async remove(ids, removeParents) {
      const outer = removals.getStore()
      const removal = outer?.isOver === false ? outer : new Removal()
      checkDepth(removal.depth, mount)
      removal.depth++
      const leaving = removal.leaving(mount)
      const added = ids.filter((id) => !leaving.has(id))
      added.forEach((id) => leaving.add(id))
      try {
        if (removal !== outer && !canRollBack(mount, graph)) {
          await refuseAhead(mount, ids, graph)
        }
        for (const relation of relations.filter(({ onDelete }) => onDelete !== 'restrict')) {
          await removals.run(removal, () => release({ relation, parentIds: ids }, removal))
        }
        removal.families.push(...relations.map((relation) => ({ relation, parentIds: ids })))
        if (removal !== outer) {
          await checkEmpty(removal.families, removal)
        }
        return await removeParents()
      } finally {
        removal.depth--
        added.forEach((id) => leaving.delete(id))
        removal.isOver ||= removal !== outer
      }
    },
  }
}

/** Refuses to remove parents that have children. It is for a service that is no store, where only `restrict` is possible. */
export function checkChildless(mount: Mount, ids: readonly unknown[], graph: RelationGraph): Promise<void> {
  const families = graph.dependentsOf(mount).map((relation) => ({ relation, parentIds: ids }))
  return checkEmpty(families, new Removal())
}

/** Removes a family's children, or clears their key, through their service's hooks. */
async function release(family: Family, removal: Removal): Promise<void> {
  const { source, key, onDelete } = family.relation
  const action = onDelete === 'cascade' ? 'remove' : 'modify'
  const write = (id: unknown, query: Fields): Promise<unknown> => {
    const params: Params = { query, [relatedWrite]: source.definition.instance }
    return source.calls.call(action, id, action === 'modify' ? { [key]: null } : undefined, params)
  }
  const filter = removal.filterFor(family)
  if (takesMany(source, action)) {
    await write(null, filter)
    return
  }
  const { idField } = source.definition.schema
  for (const child of await childrenOf(family, filter)) {
    try {
      await write(child[idField], { [key]: child[key] })
    } catch (error) {
      // An earlier child may have taken it along. If it is still there, the last check will say so.
      if (statusOf(error) !== 404) {
        throw error
      }
    }
  }
}

/** The hooks of a service that never writes many records at once may count on getting one at a time. */
function takesMany(mount: Mount, action: 'remove' | 'modify'): boolean {
  const isPlain = isStoreAction(mount, action) && !mount.calls.planFor(action).hasHooks
  return isPlain || allowsMany(mount.definition.options, action)
}

/** The stored children, whatever hooks would hide. A locking read also sees those that were committed a moment ago. */
function childrenOf({ relation }: Family, filter: Fields, limit?: number): Awaitable<Fields[]> {
  const store = storeOf(relation.source)
  if (store) {
    return store.selectLocked(store.conditionOf(filter), 'shared', limit)
  }
  const { source, target, ownField, targetField } = relation
  return server.rows(
    { ...relation, source: target, target: source, ownField: targetField, targetField: ownField },
    { query: filter },
  )
}

async function checkEmpty(families: readonly Family[], removal: Removal): Promise<void> {
  for (const family of families) {
    const left = await childrenOf(family, removal.filterFor(family), 1)
    if (left.length > 0) {
      throw stillNamed(family.relation)
    }
  }
}

function checkDepth(depth: number, { path }: Mount): void {
  if (depth >= mostGenerations) {
    throw new Conflict(
      `The cascade is more than ${mostGenerations} levels deep. Remove the deepest records of '${path}' first`,
    )
  }
}

function stillNamed({ source, target, key, onDelete }: Relation): Conflict {
  const cure = onDelete === 'restrict' ? 'Remove those first' : "That service's hooks or methods kept them"
  return new Conflict(`Records of '${source.path}' still name this record of '${target.path}' in '${key}'. ${cure}`)
}

/** Whether a failure undoes the whole removal, because every table that it can reach takes part in the transaction. */
function canRollBack(mount: Mount, graph: RelationGraph): boolean {
  const reached = new Set([mount])
  for (const parent of reached) {
    graph.dependentsOf(parent).forEach(({ source, onDelete }) => onDelete !== 'restrict' && reached.add(source))
  }
  return [...reached].every((one) => storeOf(one)?.storage.inTransaction !== undefined)
}

/** Where nothing can be undone, finds out before the first child goes whether a `restrict` will refuse the removal. */
async function refuseAhead(mount: Mount, ids: readonly unknown[], graph: RelationGraph): Promise<void> {
  const rehearsal = new Removal()
  const generations: [parent: Mount, ids: readonly unknown[], depth: number][] = [[mount, ids, 0]]
  ids.forEach((id) => rehearsal.leaving(mount).add(id))
  for (const [parent, parentIds, depth] of generations) {
    if (graph.dependentsOf(parent).length > 0) {
      checkDepth(depth, parent)
    }
    for (const relation of graph.dependentsOf(parent)) {
      const family = { relation, parentIds }
      const { source, onDelete } = relation
      if (onDelete === 'restrict') {
        rehearsal.families.push(family)
      }
      const children = onDelete === 'cascade' ? await childrenOf(family, rehearsal.filterFor(family)) : []
      const childIds = children.map((child) => child[source.definition.schema.idField])
      childIds.forEach((id) => rehearsal.leaving(source).add(id))
      if (childIds.length > 0) {
        generations.push([source, childIds, depth + 1])
      }
    }
  }
  await checkEmpty(rehearsal.families, rehearsal)
}
