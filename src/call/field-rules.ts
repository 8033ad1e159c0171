import { statusOf } from '../errors/expose'
import { outcomeOf } from '../guards/access'
import type { Rule, RuleOutcome } from '../guards/rules'
import { secrecyOf, withNestedModels } from '../model/secrecy'
import type { ModelPlan } from '../model/types'
import type { Params } from '../service/params'
import { allOf, andThen, attempt, type Awaitable } from '../values/awaitable'
import { mistakes } from './mistakes'
import type { Mount } from './mount'
import { bindRule, checkRule, type RuleSite } from './mounted-rules'

/** The rules that `@Field` puts on a model's own fields. */
export interface FieldRules {
  readonly modelName: string
  /** By field. */
  readonly read: ReadonlyMap<string, Rule>
  /** By field. A readonly field is left out, since a client's value for it is ignored. */
  readonly write: ReadonlyMap<string, Rule>
  /** Whether what a client sees of a record depends on who it is. */
  readonly hasReadRules: boolean
}

/** A model's field rules, or `undefined` where it has none. */
export function fieldRulesOf(model: ModelPlan | undefined): FieldRules | undefined {
  if (!model) {
    return undefined
  }
  const { readRules: read, writeRules } = secrecyOf(model.type)
  const write = new Map([...writeRules].filter(([field]) => !model.isReadonly(field)))
  if (read.size + write.size === 0) {
    return undefined
  }
  return { modelName: model.type.name, read, write, hasReadRules: read.size > 0 }
}

/** Throws where a mount's field rules cannot work. Call it once every service is built. */
export function checkFieldRules(mount: Mount): void {
  const { definition } = mount
  const { declaration, fieldRules, model, schema } = definition
  for (const [field, rule] of fieldRules?.read ?? []) {
    const site = fieldSite(mount, fieldRules, field, 'read')
    if (field === schema.idField) {
      throw mistakes.badRule(`The read rule of ${site.where}`, 'is on the id. Keep whole records back with @Access')
    }
    checkRule(rule, site)
  }
  for (const [method, { signature }] of declaration.methods) {
    const written = signature.event && signature.data ? model : definition.modelsOf(method).input
    if (written) {
      checkWriteRules(mount, written, method)
    }
  }
}

function checkWriteRules(mount: Mount, model: ModelPlan, method: string): void {
  const rules = fieldRulesOf(model)
  for (const [field, rule] of rules?.write ?? []) {
    checkRule(rule, fieldSite(mount, rules, field, method))
  }
  // A client replaces a nested record whole, so no rule inside it could be kept.
  for (const [field, nested] of secrecyOf(model.type).nested) {
    const ruled = [...withNestedModels(nested)].find((inner) => secrecyOf(inner).writeRules.size > 0)
    if (ruled && model.fields.has(field) && !model.isReadonly(field) && !rules?.write.has(field)) {
      throw mistakes.badRule(
        `${model.type.name}.${field}`,
        `holds ${ruled.name}, whose write rules cannot be judged there. Give that field a write rule, or make it readonly`,
      )
    }
  }
}

function fieldSite(mount: Mount, rules: FieldRules | undefined, field: string, method: string): RuleSite {
  return { mount, method, where: `${rules?.modelName}.${field}` }
}

/** What the field rules say of one caller. Each rule is asked once, however many fields and rows it covers. */
export class FieldAccess {
  readonly #mount: Mount
  readonly #params: Params
  readonly #rules: FieldRules | undefined
  readonly #reading = new Map<Rule, Awaitable<RuleOutcome>>()
  readonly #writing = new Map<Rule, Awaitable<RuleOutcome>>()

  /** The params are copied, since a hook may give its own calls another user. */
  constructor(mount: Mount, params: Params, rules = mount.definition.fieldRules) {
    this.#mount = mount
    this.#params = { ...params }
    this.#rules = rules
  }

  /** The rows in which the caller may read a field. */
  toRead(field: string): Awaitable<RuleOutcome> {
    return this.#ask(this.#rules?.read.get(field), field, 'read', this.#reading)
  }

  /** The rows in which the caller may change a field. */
  toWrite(field: string, method: string): Awaitable<RuleOutcome> {
    return this.#ask(this.#rules?.write.get(field), field, method, this.#writing)
  }

  /** Asks every read rule at once, and gives what `use` makes of each answer, in one order for all callers. */
  mapReadRules<Made>(use: (rule: Rule, outcome: RuleOutcome) => Awaitable<Made>): Awaitable<Made[]> {
    const fieldByRule = new Map([...(this.#rules?.read ?? [])].map(([field, rule]) => [rule, field]))
    const made = [...fieldByRule].map(([rule, field]) =>
      attempt(
        () => andThen(this.toRead(field), (outcome) => use(rule, outcome)),
        // A throw would leave the promises of the earlier rules with nobody to catch their failures.
        (error) => Promise.reject(error as Error),
      ),
    )
    return allOf(made)
  }

  #ask(
    rule: Rule | undefined,
    field: string,
    method: string,
    known: Map<Rule, Awaitable<RuleOutcome>>,
  ): Awaitable<RuleOutcome> {
    if (!rule) {
      return true
    }
    const site = fieldSite(this.#mount, this.#rules, field, method)
    const outcome =
      known.get(rule) ?? attempt(() => outcomeOf(bindRule(rule, site), this.#params, site.where), refusalAsFalse)
    known.set(rule, outcome)
    return outcome
  }
}

/** A rule may refuse by throwing. That closes the field, and not the whole call. */
function refusalAsFalse(error: unknown): false {
  if (statusOf(error) >= 500) {
    throw error
  }
  return false
}
