import type { Class } from '../values/records'
import { lineageOf } from './declarations'

/** What happens to the records that name a parent when the parent is removed. */
export type OnDelete = 'restrict' | 'cascade' | 'clear'

/** One use of `@BelongsTo`, `@HasMany` or `@CountOf`. */
export interface RelationPlan {
  readonly name: string
  readonly kind: 'parent' | 'children' | 'count'
  /** The path of the other service. */
  readonly path: string
  /** The child's field that holds the parent's id. */
  readonly key: string
  readonly onDelete: OnDelete
  readonly expose: readonly string[] | undefined
  readonly direct: boolean
  /** An access rule, which this layer does not know the type of. */
  readonly assign: object | undefined
}

const recorded = new WeakMap<Class, RelationPlan[]>()
let anyRecorded = false

export function recordRelation(model: Class, relation: RelationPlan): void {
  recorded.set(model, [...(recorded.get(model) ?? []), relation])
  anyRecorded = true
}

/** Whether any class in this process has a relation. */
export function anyRelationIsDeclared(): boolean {
  return anyRecorded
}

/** The relations of a class and its ancestors, by name, or `undefined` where it has none. */
export function relationsOf(model: Class): ReadonlyMap<string, RelationPlan> | undefined {
  const relations = lineageOf(model).flatMap((owner) => recorded.get(owner) ?? [])
  return relations.length > 0 ? new Map(relations.map((relation) => [relation.name, relation])) : undefined
}
