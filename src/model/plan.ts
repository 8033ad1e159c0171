import type { Awaitable } from '../values/awaitable'
import type { Class, Fields } from '../values/records'
import { checkRecord, validate, type CheckablePlan } from './check'
import { declarationsOf, exposedGettersOf, isExposedGetter, isField, type Validation } from './declarations'
import { describesEveryAction, groupWarnings, runsFor, usesGroups } from './groups'
import { indexesOf } from './indexes'
import { instantiatorOf } from './instantiate'
import { mistakes } from './mistakes'
import { PlannedField } from './planned-field'
import { relationsOf, type RelationPlan } from './relations'
import { Report } from './report'
import { hideFields, secrecyOf } from './secrecy'
import type { IndexPlan, ModelPlan, Write } from './types'

/** A nested record has no key of its own. */
const noId = ''
const plans = new WeakMap<Class, Map<string, Plan>>()

class Plan implements CheckablePlan {
  readonly type: Class
  readonly idField: string
  readonly open: boolean
  readonly locked: readonly string[]
  readonly fieldsByAction: CheckablePlan['fieldsByAction']
  readonly fields: ReadonlyMap<string, PlannedField>
  readonly indexes: readonly IndexPlan[]
  readonly relations: ReadonlyMap<string, RelationPlan> | undefined
  readonly getters: readonly string[]
  readonly versionField: string | undefined
  readonly needsInstance: boolean
  readonly instantiate: (record: Fields) => Fields
  readonly nestedPlan = nestedPlan
  readonly hides = (name: string): boolean => secrecyOf(this.type).hidden.has(name)

  constructor(type: Class, idField: string, open: boolean, locked: readonly string[]) {
    this.relations = relationsOf(type)
    const keys = [...(this.relations?.values() ?? [])].flatMap(({ kind, key }) => (kind === 'parent' ? key : []))
    const owner = { type, idField, sample: sampleOf(type), readonly: locked, keys }
    // On an exposed getter, decorators only tell the type. A transform would never run, so planning refuses it.
    const declared = declarationsOf(type)
      .filter(isField)
      .filter((declaration) => !isExposedGetter(declaration, type) || declaration.transforms.length > 0)
    const planFields = (runs: (validation: Validation) => boolean): PlannedField[] =>
      declared.map((declaration) => new PlannedField(declaration, declaration.validations.filter(runs), owner))
    const grouped = usesGroups(type)
    const fields = planFields(grouped ? describesEveryAction : () => true)
    const fieldsFor = (action: Write['action']): PlannedField[] =>
      grouped ? planFields((validation) => runsFor(action, validation)) : fields
    this.type = type
    this.idField = idField
    this.open = open
    this.locked = locked
    this.fieldsByAction = { create: fieldsFor('create'), update: fieldsFor('update'), modify: fieldsFor('modify') }
    this.fields = new Map(fields.map((field) => [field.name, field]))
    this.indexes = withKeyIndexes(indexesOf(type), keys, this.fields)
    this.getters = exposedGettersOf(type)
    this.versionField = versionFieldOf(type, fields)
    this.needsInstance = Object.values(this.fieldsByAction)
      .flat()
      .some(
        ({ preconditions, rules }) =>
          preconditions.length > 0 || rules.some((rule) => rule.custom || rule.validation.validateIf),
      )
    this.instantiate = instantiatorOf(type, fields, nestedPlan)
  }

  get kept(): readonly string[] {
    const declared = [...this.fields.values()].filter((field) => field.readonly || field.hidden).map(({ name }) => name)
    return [...new Set([...declared, ...this.locked, ...secrecyOf(this.type).hidden])]
  }

  get warnings(): readonly string[] {
    const models = new Set([this.type])
    // A Set's loop also visits what is added on the way, so this reaches every depth.
    for (const model of models) {
      for (const nested of [...secrecyOf(model).nested.values()].flat()) {
        models.add(nested)
      }
    }
    return [...models].flatMap(groupWarnings)
  }

  isReadonly(name: string): boolean {
    return this.fields.get(name)?.readonly ?? this.locked.includes(name)
  }

  check(data: Fields, write: Write): Awaitable<Fields> {
    const report = new Report()
    return report.conclude(checkRecord(this, data, write, '', report))
  }

  checkField(name: string, record: Fields, report: Report): void {
    const field = this.#modifiedField(name)
    if (field && field.rules.length > 0) {
      validate(field, this.instantiate(record), record, false, '', report)
    }
  }

  mayCheckLate(name: string): boolean {
    return this.#modifiedField(name)?.rules.some((rule) => rule.custom) ?? false
  }

  #modifiedField(name: string): PlannedField | undefined {
    return this.fieldsByAction.modify.find((field) => field.name === name)
  }
}

function versionFieldOf(type: Class, fields: readonly PlannedField[]): string | undefined {
  const [first, second] = fields.filter(({ isVersion }) => isVersion)
  if (first && second) {
    throw mistakes.badVersionField(`${type.name}.${second.name}`, `so is ${first.name}. Keep one`)
  }
  return first?.name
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
  const type = plan?.type ?? namelessClass()
  hideFields(type, changes.hidden ?? [])
  const locked = [...(plan instanceof Plan ? plan.locked : []), ...(changes.readonly ?? [])]
  return new Plan(type, idField, plan?.open ?? true, locked)
}

/** A class that is assigned to a variable takes its name, which schemas would then show. */
function namelessClass(): Class {
  return class {}
}

/** Children are looked up by their key, so each key is indexed. */
function withKeyIndexes(indexes: IndexPlan[], keys: readonly string[], fields: ModelPlan['fields']): IndexPlan[] {
  const lacksIndex = (key: string): boolean =>
    fields.has(key) && !indexes.some((index) => index.fields.length === 1 && index.fields[0] === key)
  return [...indexes, ...[...new Set(keys)].filter(lacksIndex).map((key) => ({ fields: [key], unique: false }))]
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
