import type { Class, Fields } from '../values/records'
import { hides, secrecyOf, withNestedModels } from './secrecy'
import type { ModelPlan } from './types'

/** Gives text with any secret in it blanked, or `undefined` to leave the whole value out. */
export type Redactor = (text: string, field: string | undefined) => string | undefined

type Warn = (facts: object, message: string) => void

/** An app's second line of defence, for copies of records whose model is no longer known. */
export class LeakGuard {
  /** Set once a plugin knows a kind of secret by its looks, as log-in knows a password hash. */
  redact: Redactor | undefined
  readonly #warn: Warn
  /** For each hidden field's name, the models that hide it and have not been reported yet. */
  readonly #unreported = new Map<string, Set<Class>>()

  constructor(warn: Warn) {
    this.#warn = warn
  }

  addRedactor(next: Redactor): void {
    const earlier = this.redact
    if (!earlier) {
      this.redact = next
      return
    }
    this.redact = (text, field) => {
      const rest = earlier(text, field)
      return rest === undefined ? undefined : next(rest, field)
    }
  }

  /** Learns the hidden fields of the app's models. */
  watch(models: readonly ModelPlan[]): void {
    for (const type of withNestedModels(models.map((model) => model.type))) {
      const secrecy = secrecyOf(type)
      const hidden = [...secrecy.hidden, ...secrecy.declared].filter((name) => hides(secrecy, name))
      for (const field of [...hidden, ...secrecy.readRules.keys()]) {
        this.#unreported.set(field, (this.#unreported.get(field) ?? new Set<Class>()).add(type))
      }
    }
  }

  /** Whether some model hides a field of this name. */
  watches(field: string): boolean {
    return this.#unreported.has(field)
  }

  /** Warns, once, if a record that is about to be sent with this field looks like a copy of a model's record. */
  checkCopy(record: Fields, field: string): void {
    const types = this.#unreported.get(field) ?? new Set<Class>()
    for (const type of types) {
      if (!['id', ...secrecyOf(type).declared].some((other) => other !== field && other in record)) {
        continue
      }
      const model = type.name || 'the users service'
      types.delete(type)
      this.#warn(
        { model, field },
        `An answer or an event holds what looks like a plain copy of a record of ${model}, with its hidden field '${field}'. ` +
          'A copy made by a spread has no model, so nothing hides its fields. Send the record itself, pick the fields ' +
          'that you want by name, or declare the field that holds the copy with @Field({ type: Model }).',
      )
    }
    if (types.size === 0) {
      this.#unreported.delete(field)
    }
  }
}
