import { getMetadataStorage, type ValidationArguments, type ValidatorConstraintInterface } from 'class-validator'
import { isPromise, type Awaitable } from '../values/awaitable'
import { isList, type Fields } from '../values/records'
import type { Validation } from './declarations'
import { kindByValidator, listValidators } from './validator-kinds'

const typeChecks = new Set<string | undefined>([
  'isString',
  'isInt',
  'isNumber',
  'isBoolean',
  'isDate',
  'isArray',
  'isObject',
])
const presenceChecks = new Set<string | undefined>(['isDefined', 'isNotEmpty'])
const choiceChecks = new Set<string | undefined>(['isEnum', 'isIn', 'isNotIn', 'equals', 'notEquals'])

/** One validator of one field, ready to run. */
export class Rule {
  readonly validation: Validation
  /** Whether it is the user's code, which may look at the whole record. */
  readonly custom: boolean
  readonly #targetName: string
  readonly #source: { readonly instance: ValidatorConstraintInterface }
  #validator: ValidatorConstraintInterface | undefined

  constructor(validation: Validation, source: { readonly instance: ValidatorConstraintInterface }, targetName: string) {
    this.validation = validation
    this.custom = ![kindByValidator, listValidators, typeChecks, presenceChecks, choiceChecks].some((names) =>
      names.has(validation.name),
    )
    this.#source = source
    this.#targetName = targetName
  }

  /** Whether it says only what the field's type says. */
  get checksType(): boolean {
    return typeChecks.has(this.validation.name)
  }

  /** Whether it is one of class-validator's own, and accepts only text. */
  get needsText(): boolean {
    return kindByValidator.get(this.validation.name) === 'string'
  }

  /** Whether it says that the field must be given. */
  get checksPresence(): boolean {
    return presenceChecks.has(this.validation.name)
  }

  /** class-validator's verdict on a value. */
  passes(value: unknown, object: Fields): Awaitable<boolean> {
    const facts = this.#facts(value, object)
    if (!this.validation.each || !isList(value)) {
      return this.#judge(value, facts)
    }
    const verdicts = value.map((item) => this.#judge(item, facts))
    if (!verdicts.some(isPromise)) {
      return verdicts.every(Boolean)
    }
    return Promise.all(verdicts.map((verdict) => Promise.resolve(verdict))).then((all) => all.every(Boolean))
  }

  /** What class-validator would say of a value that fails. */
  message(value: unknown, object: Fields): string {
    const facts = this.#facts(value, object)
    const { message = this.#source.instance.defaultMessage?.(facts) } = this.validation as Partial<Validation>
    const template = (typeof message === 'function' ? message(facts) : message) || '$property is not valid'
    // One pass, so that a token inside a client's value stays text.
    return template.replace(/\$(?:property|target|value|constraint(\d+))/g, (token, place?: string) => {
      if (place) {
        return [(facts.constraints as unknown[] | undefined)?.[Number(place) - 1]].flat().map(String).join(', ')
      }
      if (token === '$value') {
        return typeof value === 'object' || value === undefined ? token : `${value as string}`
      }
      return token === '$property' ? facts.property : facts.targetName
    })
  }

  #facts(value: unknown, object: Fields): ValidationArguments {
    const { propertyName: property, constraints } = this.validation
    return { targetName: this.#targetName, property, object, value, constraints }
  }

  #judge(value: unknown, facts: ValidationArguments): Awaitable<boolean> {
    // Found on first use, since class-validator's useContainer may be called after the model is planned.
    this.#validator ??= this.#source.instance
    try {
      return this.#validator.validate(value, facts)
    } catch (error) {
      // Some of class-validator's own throw on odd input, such as maxDecimalPlaces on 1e-7.
      if (this.custom) {
        throw error
      }
      return false
    }
  }
}

/** The rules among a field's class-validator decorators. */
export function rulesOf(validations: readonly Validation[], targetName: string): Rule[] {
  return validations
    .filter(({ type }) => type === 'customValidation' || type === 'isDefined')
    .flatMap((validation) =>
      getMetadataStorage()
        .getTargetValidatorConstraints(validation.constraintCls)
        .map((source) => new Rule(validation, source, targetName)),
    )
}
