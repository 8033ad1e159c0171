import type { Awaitable } from '../values/awaitable'
import type { Class, Fields } from '../values/records'
import { checkRecord, type Checked } from './check'
import { declarationsOf, exposedGettersOf, isField } from './declarations'
import { indexesOf } from './indexes'
import { instantiatorOf } from './instantiate'
import { mistakes } from './mistakes'
import { PlannedField } from './planned-field'
import { Report } from './report'
import { hideFields, secrecyOf } from './secrecy'
import type { IndexPlan, ModelPlan, Write } from './types'

/** A nested record has no key of its own. */
const noId = ''
const plans = new WeakMap<Class, Map<string, Plan>>()

class Plan implements Checked {
  readonly type: Class
  readonly idField: string
  readonly open: boolean
  readonly locked: readonly string[]
  readonly order: readonly PlannedField[]
  readonly fields: ReadonlyMap<string, PlannedField>
  readonly indexes: readonly IndexPlan[]
  readonly getters: readonly string[]
  readonly warnings: readonly string[] = []
  readonly needsInstance: boolean
  readonly instantiate: (record: Fields) => Fields
  readonly nestedPlan = nestedPlan
  readonly hides = (name: string): boolean => secrecyOf(this.type).hidden.has(name)

  constructor(type: Class, idField: string, open: boolean, locked: readonly string[]) {
    const owner = { type, idField, sample: sampleOf(type), readonly: locked, nestedPlan }
    const declared = declarationsOf(type).filter(isField)
    const order = declared.map((declaration) => new PlannedField(declaration, owner))
    this.type = type
    this.idField = idField
    this.open = open
    this.locked = locked
    this.order = order
    this.fields = new Map(order.map((field) => [field.name, field]))
    this.indexes = indexesOf(type)
    this.getters = exposedGettersOf(type)
    this.needsInstance = order.some(
      ({ preconditions, rules }) =>
        preconditions.length > 0 || rules.some((rule) => rule.custom || rule.validation.validateIf),
    )
    this.instantiate = instantiatorOf(type, order, nestedPlan)
  }

  get kept(): readonly string[] {
    const declared = this.order.filter((field) => field.readonly || field.hidden).map(({ name }) => name)
    return [...new Set([...declared, ...this.locked, ...secrecyOf(this.type).hidden])]
  }

  isReadonly(name: string): boolean {
    return this.fields.get(name)?.readonly ?? this.locked.includes(name)
  }

  check(data: Fields, write: Write): Awaitable<Fields> {
    const report = new Report()
    return report.conclude(checkRecord(this, data, write, '', report))
  }
}

/** The plan of a model, made once. A mistake in it, or in any model that it nests, throws here. */
export function modelPlanOf(type: Class, idField: string): ModelPlan {
  return planOf(type, idField)
}

/**
 * A plan with more hidden and readonly fields. They are hidden for the class, wherever it is used, and readonly in
 * the new plan alone. With no plan to amend, the model is an open one that declares no field and accepts any.
 */
export function amendModel(
  plan: ModelPlan | undefined,
  idField: string,
  changes: { hidden?: readonly string[]; readonly?: readonly string[] },
): ModelPlan {
  const type = plan?.type ?? (() => class {})()
  hideFields(type, changes.hidden ?? [])
  const locked = [...(plan instanceof Plan ? plan.locked : []), ...(changes.readonly ?? [])]
  return new Plan(type, idField, plan?.open ?? true, locked)
}

function nestedPlan(type: Class): Plan {
  return planOf(type, noId)
}

function planOf(type: Class, idField: string): Plan {
  const known = plans.get(type)?.get(idField)
  if (known) {
    return known
  }
  const plan = new Plan(type, idField, false, [])
  const byId = plans.get(type) ?? new Map<string, Plan>()
  // Recorded before the nested models are planned, since a model may nest itself.
  plans.set(type, byId.set(idField, plan))
  try {
    for (const name of plan.fields.keys()) {
      secrecyOf(type).nested.get(name)?.forEach(nestedPlan)
    }
  } catch (error) {
    byId.delete(idField)
    throw error
  }
  return plan
}

function sampleOf(type: Class): Fields {
  try {
    return new type() as Fields
  } catch (error) {
    throw mistakes.unbuildableModel(type.name, error instanceof Error ? error.message : String(error))
  }
}
