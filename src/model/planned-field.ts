import { TransformationType, type TransformMetadata } from 'class-transformer'
import { fromText, InvalidValue, readerOf, valueReaders } from '../query/kinds'
import type { FieldFormat, FieldKind } from '../query/types'
import { isList, type Class, type Fields } from '../values/records'
import { applies, type Declaration, type Validation } from './declarations'
import { mistakes } from './mistakes'
import { hasOperators } from './operators'
import { rulesOf, type Rule } from './rules'
import { hides, holdHidden, secrecyOf } from './secrecy'
import { shapeOf, type Shape } from './shape'
import type { FieldPlan } from './types'
import { isoTextValidators, kindByValidator } from './validator-kinds'

/** Decides whether a field, or one of its validators, is checked. */
export type Precondition = (object: Fields, value: unknown) => boolean

/** What planning a field needs to know of its model. */
export interface Owner {
  readonly type: Class
  readonly idField: string
  /** A new instance, for the defaults. */
  readonly sample: Fields
  /** The fields made readonly from outside the class. */
  readonly readonly: readonly string[]
  /** The fields that hold a parent's id. */
  readonly keys: readonly string[]
}

/** One field of a model, with all that a write needs worked out. */
export class PlannedField implements FieldPlan {
  readonly name: string
  readonly kind: FieldKind
  readonly format: FieldFormat | undefined
  readonly wasText: boolean
  readonly readonly: boolean
  readonly unique: boolean
  readonly index: boolean
  readonly atomic: boolean
  readonly isVersion: boolean
  readonly optional: boolean
  readonly required: boolean
  readonly list: FieldPlan['list']
  readonly shape: Shape
  readonly validations: readonly Validation[]
  /** Whether it holds dates, and has a validator that reads them as ISO text. */
  readonly validatesIsoText: boolean
  readonly isId: boolean
  readonly defaulted: boolean
  /** Whether `null` and absence pass even where the preconditions hold. */
  readonly nullable: boolean
  readonly preconditions: readonly Precondition[]
  /** The validators that say more than the shape does. */
  readonly rules: readonly Rule[]
  /** The validators whose `message` option replaces the default message when the value is missing or of the wrong type. */
  readonly customMessages: { readonly missing: Rule | undefined; readonly wrongType: Rule | undefined }
  /** Reads one value or item, where that is a scalar. */
  readonly readScalar: ((value: unknown) => unknown) | undefined
  readonly transform: ((value: unknown, data: Fields) => unknown) | undefined
  readonly #owner: Class

  /** `validations` are those of the declaration that run: all of them, unless the model uses groups. */
  constructor(declaration: Declaration, validations: readonly Validation[], owner: Owner) {
    const { name, options, exclusion } = declaration
    const where = `${owner.type.name}.${name}`
    refuseUnsupported(declaration, owner.type, where)
    const initial = owner.sample[name]
    this.isVersion = options?.version === true
    const found = shapeOf(declaration, initial ?? (this.isVersion ? 1 : initial), where)
    this.isId = name === owner.idField
    const isWhole = this.isId || this.isVersion || owner.keys.includes(name)
    const shape: Shape = isWhole && found.kind === 'number' ? { ...found, kind: 'integer' } : found
    const { kind } = shape
    const rules = rulesOf(validations, owner.type.name)
    const conditions = validations.filter(({ type }) => type === 'conditionalValidation')
    const validated = rules.length > 0 || validations.some(({ type }) => type === 'nestedValidation')

    this.#owner = owner.type
    this.name = name
    this.shape = shape
    this.validations = validations
    this.validatesIsoText = kind === 'date' && declaration.validations.some(({ name }) => isoTextValidators.has(name))
    this.kind = shape.list || kind === undefined ? 'json' : kind
    this.format = shape.list ? undefined : shape.format
    this.list = shape.list ? { kind } : undefined
    this.wasText = !shape.list && shape.wasText === true
    if (this.isId && this.format === 'decimal') {
      throw mistakes.decimalId(where)
    }
    const isReadonly = options?.readonly === true || applies(exclusion, 'toClass') || owner.readonly.includes(name)
    // No write sets a version. To ignore a client's would only switch its check off.
    this.readonly = isReadonly && !this.isVersion
    this.atomic = options?.atomic === true
    if (this.atomic && (this.isId || !hasOperators(this))) {
      throw mistakes.badAtomicField(where)
    }
    const hasOtherRole =
      this.isId || this.atomic || options?.unique || options?.hidden || options?.read || options?.write
    if (this.isVersion && (this.kind !== 'integer' || hasOtherRole)) {
      throw mistakes.badVersionField(
        where,
        'it is not a plain number. It cannot be the id, or be atomic, unique or hidden, or have a rule',
      )
    }
    this.unique = options?.unique === true
    this.index = options?.index === true
    this.defaulted = initial !== undefined && !this.isVersion
    this.preconditions = conditions
      .filter(({ name }) => name !== 'isOptional')
      .map(({ constraints }) => constraints[0] as Precondition)
    this.nullable =
      !this.isId &&
      !this.isVersion &&
      (validations.some(({ name }) => name === 'isOptional' || name === 'isEmpty') ||
        initial === null ||
        (!this.defaulted && (!validated || this.readonly)))
    this.optional = this.nullable || this.preconditions.length > 0
    this.required = !this.optional && !this.readonly && !this.isId && !this.isVersion && !this.defaulted
    this.rules = rules.filter((rule) => !isImplied(rule, shape))
    const withMessage = rules.filter(({ validation }) => validation.message)
    const wrongType =
      withMessage.find((rule) => rule.checksType) ?? withMessage.find((rule) => !rule.custom && !rule.checksPresence)
    this.customMessages = { missing: withMessage.find((rule) => rule.checksPresence) ?? wrongType, wrongType }
    this.readScalar = kind === undefined || kind === 'json' ? undefined : readerOf(kind, shape.format)
    this.transform = transformOf(declaration, shape)
  }

  // Read each time, because a plugin may hide a field after its class, or one that nests it, was planned.
  get hidden(): boolean {
    return hides(secrecyOf(this.#owner), this.name)
  }

  get holdsHidden(): boolean {
    return this.shape.model !== undefined && holdHidden(secrecyOf(this.#owner).nested.get(this.name) ?? [])
  }
}

function refuseUnsupported({ name, exposure, transforms }: Declaration, type: Class, where: string): void {
  if (name in type.prototype) {
    throw mistakes.misplacedField(where)
  }
  if ((exposure?.options.name ?? name) !== name) {
    throw mistakes.renamedField(where)
  }
  if (transforms.some((transform) => !applies(transform, 'toClass'))) {
    throw mistakes.replyTransform(where)
  }
}

/** Whether reading the value as its type already checks all that a validator would. */
function isImplied(
  { validation: { name, each, constraints }, checksType }: Rule,
  { kind, list, model }: Shape,
): boolean {
  if (name === 'isInstance') {
    return model !== undefined && constraints[0] === model
  }
  if (name === 'isArray') {
    return list && !each
  }
  if (!checksType || Boolean(each) !== list || kind === undefined || kindByValidator.get(name) !== kind) {
    return false
  }
  return name !== 'isNumber' || (constraints[0] as Fields | undefined)?.maxDecimalPlaces === undefined
}

/** As in class-transformer, a transform gets the value as it was sent, unless `@Type` converts it first. */
function transformOf({ name: key, transforms, typed }: Declaration, shape: Shape): PlannedField['transform'] {
  // A transform beside a validator of ISO text is written for that text.
  const kind = shape.wasText ? 'string' : shape.kind
  const steps: TransformMetadata[] = transforms.filter(({ options }) => !options.groups?.length)
  if (steps.length === 0) {
    return undefined
  }
  const convert = (value: unknown): unknown => {
    if (isList(value)) {
      return value.map(convert)
    }
    if (typeof value !== 'string' || kind === undefined || kind === 'json') {
      return value
    }
    const read = valueReaders[kind](fromText(value, kind))
    return read instanceof InvalidValue ? value : read
  }
  const type = TransformationType.PLAIN_TO_CLASS
  return (sent, obj) =>
    steps.reduce<unknown>(
      (value, { transformFn }) => transformFn({ value, key, obj, type, options: {} }),
      typed ? convert(sent) : sent,
    )
}
