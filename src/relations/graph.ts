import type { Mount } from '../call/mount'
import { checkRule } from '../call/mounted-rules'
import { anyRelationIsDeclared, type RelationPlan } from '../model/relations'
import { isField } from '../query/operands'
import { mistakes } from './mistakes'
import { assignSiteOf, storeOf, type Relation, type RelationMap } from './relation'
import type { Rule } from '../guards/rules'

/** The mounts of an app. */
export interface Mounts {
  readonly mounted: readonly Mount[]
  find(path: string): Mount | undefined
}

const none: RelationMap = new Map()

/** The relations between an app's mounts. Each is linked when it is first needed, which may be before the start. */
export class RelationGraph {
  readonly #mounts: () => Mounts
  readonly #relations = new Map<Mount, RelationMap>()
  /** By source. It is kept from the start on, when no more services can be mounted. */
  #dependents: Map<object, Relation[]> | undefined

  constructor(mounts: () => Mounts) {
    this.#mounts = mounts
  }

  of(mount: Mount): RelationMap {
    const declared = mount.definition.model?.relations
    if (!declared) {
      return none
    }
    let relations = this.#relations.get(mount)
    if (!relations) {
      relations = new Map([...declared].map(([name, plan]) => [name, this.#link(mount, plan)]))
      this.#relations.set(mount, relations)
    }
    return relations
  }

  /** The `@BelongsTo` relations whose parents are in a mount's table, one for each key. */
  dependentsOf(mount: Mount): readonly Relation[] {
    if (!anyRelationIsDeclared()) {
      return []
    }
    return (this.#dependents ?? this.#findDependents()).get(mount.source.source) ?? []
  }

  /** Stops the start over any relation that cannot work. */
  check(): void {
    for (const mount of this.#mounts().mounted) {
      for (const relation of this.of(mount).values()) {
        checkExposed(relation)
        if (relation.assign) {
          checkRule(relation.assign as Rule, assignSiteOf(relation))
        }
      }
    }
    this.#dependents = this.#findDependents()
  }

  #findDependents(): Map<object, Relation[]> {
    const bySource = new Map<object, Relation[]>()
    for (const mount of this.#mounts().mounted) {
      const plans = [...(mount.definition.model?.relations?.values() ?? [])]
      // Before the start, a service that a relation names may not be mounted yet.
      const relations = plans.every(({ path }) => this.#mounts().find(path)) ? this.of(mount).values() : []
      for (const relation of [...relations].filter(({ kind }) => kind === 'parent')) {
        const { source } = relation.target.source
        const known = bySource.get(source) ?? []
        const twin = known.find((other) => hasSameKey(other, relation))
        if (twin && twin.onDelete !== relation.onDelete) {
          throw mistakes.badRelation(relation.place, `has another onDelete than ${twin.place}, which has the same key`)
        }
        bySource.set(source, twin ? known : [...known, relation])
      }
    }
    return bySource
  }

  #link(source: Mount, plan: RelationPlan): Relation {
    const place = `${source.definition.model?.type.name}.${plan.name}`
    const target = this.#mounts().find(plan.path)
    if (!target) {
      throw mistakes.relationWithoutService(place, plan.path)
    }
    const isParent = plan.kind === 'parent'
    const relation: Relation = {
      ...plan,
      source,
      target,
      place,
      ownField: isParent ? plan.key : source.definition.schema.idField,
      targetField: isParent ? target.definition.schema.idField : plan.key,
      next: () => this.of(target),
    }
    checkEnds(relation)
    checkOnDelete(relation)
    return relation
  }
}

function hasSameKey(first: Relation, second: Relation): boolean {
  const [one, other] = [first.source.source, second.source.source]
  return one.source === other.source && one.fieldFor(second.key, other) === first.key
}

function checkEnds({ source, target, kind, key, name, place }: Relation): void {
  const { declaration, parameters } = target.definition
  const child = kind === 'parent' ? source : target
  const keyKind = child.definition.schema.fields.get(key)?.kind
  if (source.definition.schema.fields.has(name)) {
    throw mistakes.badRelation(place, 'is a stored field too. Take its validators, @Field and @Type off')
  }
  if (!isField(key, child.definition.schema)) {
    throw mistakes.badRelation(place, `has the key '${key}', which is not a field of '${child.path}'`)
  }
  if (keyKind === 'json' || keyKind === 'date' || keyKind === 'boolean') {
    throw mistakes.badRelation(place, `has the key '${key}', which holds neither text nor a number`)
  }
  if (!declaration.methods.has('index')) {
    throw mistakes.badRelation(place, `names '${target.path}', which has no index`)
  }
  if (parameters.length > 0 || declaration.mappings.length > 0) {
    throw mistakes.badRelation(place, `names '${target.path}', but needs a mount with no path parameter and no map()`)
  }
}

function checkOnDelete({ source, target, onDelete, key, place }: Relation): void {
  if (onDelete === 'restrict') {
    return
  }
  if (onDelete === 'clear' && source.definition.model?.fields.get(key)?.optional === false) {
    throw mistakes.badRelation(
      place,
      `has onDelete: 'clear', but '${key}' is required. Make it @IsOptional(), or use 'cascade'`,
    )
  }
  const [child, parent] = [storeOf(source)?.storage, storeOf(target)?.storage]
  const hasOneDatabase = child?.database !== undefined && child.database === parent?.database
  if (!child || !parent || !(hasOneDatabase || child.isInMemory || parent.isInMemory)) {
    throw mistakes.relationWithoutTransaction(place, onDelete, target.path)
  }
}

/** Checked at the start, since a plugin may hide a field until then. */
function checkExposed({ target, expose = [], place }: Relation): void {
  const { schema } = target.definition
  for (const name of expose) {
    if (!isField(name, storeOf(target)?.layout.schema ?? schema)) {
      throw mistakes.badRelation(place, `exposes '${name}', which is not a field of '${target.path}'`)
    }
    if (!mayBeExposed(target, name)) {
      throw mistakes.badRelation(place, `exposes '${name}', which is hidden or has a read rule`)
    }
  }
}

/** Whether a field is one that every reader of its record sees. */
export function mayBeExposed({ definition }: Mount, name: string): boolean {
  const { schema } = definition
  const field = schema.fields.get(name)
  return !(field?.hidden || field?.holdsHidden || schema.hides?.(name) || definition.fieldRules?.read.has(name))
}
