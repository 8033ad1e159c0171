import { isDate } from 'node:util/types'
import { WiringError } from '../errors/wiring'
import type { ScalarKind } from '../query/kinds'
import type { FieldFormat, FieldKind } from '../query/types'
import { isList, isRecord, kindOf, type Class, type Fields } from '../values/records'
import { declarationsOf, isField, type Declaration, type Validation } from './declarations'
import { mistakes } from './mistakes'
import { isoTextValidators, kindByValidator, listValidators } from './validator-kinds'

/** What a field holds. For a list, the rest describes its items. */
export interface Shape {
  readonly list: boolean
  /** Unknown only for the items of a list. */
  readonly kind: FieldKind | undefined
  readonly format?: FieldFormat
  /** Marks a date that has a validator of ISO text and no `@Field({ type })`. Version 0.1 stored it as text. */
  readonly wasText?: boolean
  readonly model: Class | undefined
  /** The subclasses of `model` that the value of one property picks among. */
  readonly variants: { readonly property: string; readonly models: ReadonlyMap<unknown, Class> } | undefined
}

const kindByType = new Map<unknown, FieldKind>([
  [String, 'string'],
  [Number, 'number'],
  ['integer', 'integer'],
  [BigInt, 'bigint'],
  [Boolean, 'boolean'],
  [Date, 'date'],
  [Object, 'json'],
])

/** Finds a field's type from `@Field`, its validators, `@Type`, emitted metadata or its default, in that order. */
export function shapeOf(declaration: Declaration, initial: unknown, where: string): Shape {
  const { validations, emitted } = declaration
  const has = (...names: string[]): boolean => validations.some(({ name = '' }) => names.includes(name))
  const given = givenType(declaration)
  const list =
    given?.list === true ||
    emitted === Array ||
    isList(initial) ||
    validations.some(({ name, each }) => each || listValidators.has(name))
  const [model] = modelsOf(declaration)
  if (model) {
    return { list, kind: 'json', model, variants: variantsOf(declaration) }
  }

  if (given?.item === 'day' || given?.item === 'decimal') {
    return { list, kind: 'string', format: given.item, model, variants: undefined }
  }

  const named = given ? given.item : typedAs(declaration)
  const isBare = given?.list === true && named === Array
  if ((given || declaration.typed) && !isBare && !kindByType.has(named)) {
    throw mistakes.badFieldType(where, typeof named === 'function' ? named.name : kindOf(named))
  }
  if (validations.some(({ type }) => type === 'nestedValidation')) {
    throw mistakes.unknownFieldType(where)
  }
  // The compiler emits Object for a union, an interface and an alias alike, so that says nothing.
  const emittedKind = list || emitted === Object ? undefined : kindByType.get(emitted)
  const unvalidatedKind = kindByType.get(named) ?? emittedKind ?? kindOfValues(isList(initial) ? initial : [initial])
  // @IsDateString() describes what is sent. The property's own type tells a Date from text.
  const takesIsoText = validations.some(({ name }) => isoTextValidators.has(name))
  if (takesIsoText && unvalidatedKind === 'date' && emitted !== String && !kindByType.has(given?.item)) {
    return { list, kind: 'date', wasText: true, model, variants: undefined }
  }
  const kind =
    kindByType.get(given?.item) ??
    kindFromValidators(validations.filter(({ each }) => Boolean(each) === list)) ??
    unvalidatedKind ??
    (has('isLatitude', 'isLongitude') ? 'number' : undefined)
  if (!kind && !list) {
    throw mistakes.unknownFieldType(where)
  }
  return { list, kind: kind === 'number' && has('isInt') ? 'integer' : kind, model, variants: undefined }
}

/** What an exposed getter gives, where a decorator or the compiler tells. */
export function shapeOfGetter(model: Class, name: string): Shape | undefined {
  const declaration = declarationsOf(model).find((declared) => declared.name === name)
  try {
    return declaration && shapeOf(declaration, undefined, `${model.name}.${name}`)
  } catch (error) {
    // A getter needs no type in order to be sent, so an unknown one is no mistake.
    if (error instanceof WiringError) {
      return undefined
    }
    throw error
  }
}

/** The models that a field's records may have: the declared one, and then its variants. */
export function modelsOf(declaration: Declaration): Class[] {
  const given = givenType(declaration)
  const instanceOf: unknown = declaration.validations.find(({ name }) => name === 'isInstance')?.constraints[0]
  const type = given ? given.item : (typedAs(declaration) ?? instanceOf ?? declaration.emitted)
  const variants = [...(variantsOf(declaration)?.models.values() ?? [])]
  if (typeof type !== 'function' || kindByType.has(type)) {
    return variants
  }
  return declarationsOf(type as Class).some(isField) ? [type as Class, ...variants] : variants
}

/** The model of one nested record, or `undefined` where it names no variant. */
export function modelFor({ model, variants }: Shape, record: Fields): Class | undefined {
  return variants ? variants.models.get(record[variants.property]) : model
}

function givenType({ options }: Declaration): { list: boolean; item: unknown } | undefined {
  if (!options?.type) {
    return undefined
  }
  // Classes have a prototype, and arrow functions have none.
  const resolve = (type: unknown): unknown =>
    typeof type === 'function' && !type.prototype ? (type as () => unknown)() : type
  const type = resolve(options.type)
  return isList(type) ? { list: true, item: resolve(type[0]) } : { list: type === Array, item: type }
}

function typedAs({ typed, name }: Declaration): unknown {
  return typed?.typeFunction ? typed.typeFunction({ newObject: {}, object: {}, property: name }) : typed?.reflectedType
}

function variantsOf({ typed }: Declaration): Shape['variants'] {
  const discriminator = typed?.options.discriminator
  if (!discriminator) {
    return undefined
  }
  const models = new Map(discriminator.subTypes.map(({ name, value }) => [name, value as Class]))
  return { property: discriminator.property, models }
}

function kindFromValidators(validations: Validation[]): FieldKind | undefined {
  for (const { name, constraints } of validations) {
    if (kindByValidator.has(name)) {
      return kindByValidator.get(name)
    }
    if (name === 'isObject' || name === 'isNotEmptyObject') {
      return 'json'
    }
    if (name !== 'isEnum' && name !== 'isIn' && name !== 'equals') {
      continue
    }
    const choices = name === 'equals' ? constraints : (constraints[name === 'isEnum' ? 1 : 0] as unknown[])
    const kind = kindOfValues(choices)
    if (kind) {
      return choices.every(Number.isInteger) ? 'integer' : kind
    }
  }
  return undefined
}

function kindOfValues(values: readonly unknown[]): FieldKind | undefined {
  const kinds = new Set(values.filter((value) => value !== null).map(kindOfValue))
  return kinds.size === 1 ? [...kinds][0] : undefined
}

function kindOfValue(value: unknown): FieldKind | undefined {
  if (['string', 'number', 'boolean', 'bigint'].includes(typeof value)) {
    return typeof value as ScalarKind
  }
  if (isDate(value)) {
    return 'date'
  }
  return isRecord(value) ? 'json' : undefined
}
