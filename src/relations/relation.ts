import type { Mount } from '../call/mount'
import type { RuleSite } from '../call/mounted-rules'
import type { RelationPlan } from '../model/relations'
import type { Join } from '../query/joins'
import { readOperand } from '../query/operands'
import type { Condition, Scalar } from '../query/types'
import { idKey } from '../service/ids'
import { openedStoreOf, type OpenedStore } from '../stores/opened-store'
import type { Fields } from '../values/records'

/** A relation of one mount to another. */
export interface Relation extends RelationPlan {
  readonly source: Mount
  readonly target: Mount
  /** The two fields that pair the rows up: the source's, and the target's. One is the key, and the other an id. */
  readonly ownField: string
  readonly targetField: string
  /** Names it for a message, as `Task.project`. */
  readonly place: string
  /** The target's own relations. */
  next(): RelationMap
}

/** A mount's relations, by name. */
export type RelationMap = ReadonlyMap<string, Relation>

/** The store that a mount stands on, if it is one. */
export function storeOf({ definition }: Mount): OpenedStore | undefined {
  return definition.declaration.isStore ? openedStoreOf(definition.instance) : undefined
}

/** Whether a method is a store's own, with no override around it. */
export function isStoreAction({ definition }: Mount, method: string): boolean {
  return definition.declaration.methods.get(method)?.capturesChanges === true
}

/** The target's store, where filters, sorts and counts may go straight to it. */
export function directStoreOf({ target, direct }: Relation): OpenedStore | undefined {
  const hidesNothing = direct || (isStoreAction(target, 'index') && !target.calls.planFor('index').hasHooks)
  return hidesNothing ? storeOf(target) : undefined
}

/** Whether one statement can reach both ends of a relation. */
export function isJoinable(relation: Relation): boolean {
  const other = directStoreOf(relation)?.storage
  return (
    other !== undefined &&
    storeOf(relation.source)?.storage.joins?.(relation.ownField, other, relation.targetField) === true
  )
}

/** Where a relation's `assign` rule is used. Its scope is a filter on the parents. */
export function assignSiteOf({ target, place }: Relation): RuleSite {
  return { mount: target, method: 'read', where: place }
}

/** The join with the rows of a relation's target that a condition selects. */
export function joinWith({ ownField, targetField }: Relation, store: OpenedStore, where: Condition): Join {
  return { ownField, storage: store.storage, field: targetField, where, watch: () => store.reads.watch(where) }
}

/** Values as a field of a mount would hold them, each once. Those that it could not hold are left out. */
export function keysFor({ definition }: Mount, field: string, values: Iterable<unknown>): Scalar[] {
  const { schema } = definition
  // As text, which is how a key of one type meets an id of another.
  const goesAsText = schema.fields.has(field) || field === schema.idField
  const keys = new Map<string, Scalar>()
  for (const value of values) {
    const text = idKey(value)
    if (value === null || value === undefined || keys.has(text)) {
      continue
    }
    try {
      const key = readOperand(goesAsText ? text : value, field, schema)
      if (key !== null) {
        keys.set(text, key)
      }
    } catch {
      // No row can have it, so it pairs with none.
    }
  }
  return [...keys.values()]
}

/** The keys to look for at the target, for some of the source's rows. */
export function targetKeysOf({ target, ownField, targetField }: Relation, rows: readonly Fields[]): Scalar[] {
  return keysFor(
    target,
    targetField,
    rows.map((row) => row[ownField]),
  )
}

/** A query with one more condition. It stays flat where it can, since a hand-written service may not know `$and`. */
export function withCondition(query: Fields, field: string, condition: unknown): Fields {
  if (!Object.hasOwn(query, field)) {
    return { ...query, [field]: condition }
  }
  const { $and, ...rest } = query
  return { ...rest, $and: [...($and === undefined ? [] : [{ $and }]), { [field]: condition }] }
}
