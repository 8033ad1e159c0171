import type { FieldInfo, ModelInfo, QueryFieldInfo, ValueInfo } from '../plugin'
import type { Fields } from '../values/records'
import { loadSchemaConverter } from './peers'

const { validationMetadataArrayToSchemas } = loadSchemaConverter()

type Validation = Parameters<typeof validationMetadataArrayToSchemas>[0][number]
type FieldKind = QueryFieldInfo['kind']
type FieldFormat = NonNullable<QueryFieldInfo['format']>

/** A JSON Schema. */
export type Schema = Fields

/** The suffix of a schema's name: none for a result, `Input` for the data of `create` and `update`, `Patch` for that of `modify`. */
export type Form = '' | 'Input' | 'Patch'

/** The schema of each kind of value, as it is sent. */
export const kindSchemas: Readonly<Record<FieldKind, Schema>> = {
  string: { type: 'string' },
  integer: { type: 'integer' },
  number: { type: 'number' },
  bigint: { type: 'string', pattern: '^-?\\d+$' },
  boolean: { type: 'boolean' },
  date: { type: 'string', format: 'date-time' },
  json: { type: 'object', additionalProperties: true },
}

const formatSchemas: Readonly<Record<FieldFormat, Schema>> = {
  day: { type: 'string', format: 'date' },
  decimal: { type: 'string', format: 'decimal', pattern: '^[+-]?(\\d+(\\.\\d*)?|\\.\\d+)$' },
}

/** The schema of one value of a field. */
export function valueSchema(kind: FieldKind, format: FieldFormat | undefined): Schema {
  return format ? formatSchemas[format] : kindSchemas[kind]
}

/** Overrides for the validators that class-validator-jsonschema describes wrongly. `{}` leaves one undescribed. */
const additionalConverters = {
  customValidation: {},
  isDefined: {},
  isEmpty: {},
  isDateString: {},
  isNumberString: {},
  contains: {},
  notContains: {},
  isEnum: ({ constraints }: Validation) => ({ enum: enumValuesOf(constraints[0] as Fields | unknown[]) }),
  // A JSON Schema pattern has no flags, so one that needs them is left out.
  matches: ({ constraints: [pattern, flags] }: Validation) => {
    if (pattern instanceof RegExp) {
      return /[ims]/.test(pattern.flags) ? {} : { pattern: pattern.source }
    }
    return flags ? {} : { pattern: String(pattern) }
  },
}

function enumValuesOf(allowed: Fields | unknown[]): unknown[] {
  if (Array.isArray(allowed)) {
    return [...allowed]
  }
  // A numeric enum also maps each number back to its name, and those names are not values.
  const members = Object.entries(allowed).filter(([key]) => !/^\d+$/.test(key))
  return members.map(([, value]) => value)
}

/** A pointer to one of the document's schemas. */
export function refTo(name: string): Schema {
  return { $ref: `#/components/schemas/${name}` }
}

/** Gives the name and schema of each related field of a model. */
type RelatedFieldsOf = (model: ModelInfo) => (readonly [string, Schema])[]

/** The document's schemas, each under a name of its own. */
export class ModelSchemas {
  readonly named: Record<string, Schema> = {}
  readonly #refs = new Map<ModelInfo, Map<string, Schema>>()
  readonly #relatedFieldsOf: RelatedFieldsOf

  constructor(relatedFieldsOf: RelatedFieldsOf) {
    this.#relatedFieldsOf = relatedFieldsOf
  }

  /** Keeps a schema under a name, or under that name and a number where it is taken. `build` may refer to it. */
  add(wanted: string, build: (ref: Schema) => Schema): Schema {
    const base = wanted.replace(/[^\w.-]/g, '_')
    let name = base
    for (let count = 2; Object.hasOwn(this.named, name); count++) {
      name = `${base}${count}`
    }
    this.named[name] = {}
    this.named[name] = build(refTo(name))
    return refTo(name)
  }

  /** One form of a model. `kept` are the fields that a store adds to it, and `extraInputs` the keys that plugins take. */
  of(
    model: ModelInfo,
    form: Form,
    kept: Readonly<Record<string, Schema>> = {},
    extraInputs: readonly string[] = [],
  ): Schema {
    const key = `${form} ${Object.keys(kept).join()} ${extraInputs.join()}`
    return this.#once(model, key, `${model.type.name || 'Record'}${form}`, () =>
      this.#objectOf(model, form, kept, extraInputs),
    )
  }

  /** A model's fields as the parameters of a URL's query. */
  parametersOf(model: ModelInfo): Fields[] {
    const fields = [...model.fields.values()].filter((field) => !field.readonly)
    return fields.map((field) => ({
      name: field.name,
      in: 'query',
      required: field.required,
      schema: this.#valueOf(field.value, 'Input', rulesOf(field)),
      ...(field.value.kind === 'json' && { style: 'deepObject', explode: true }),
    }))
  }

  /** Builds a named schema the first time that it is asked for. It is known before `build` runs, so it may nest itself. */
  #once(model: ModelInfo, key: string, name: string, build: () => Schema): Schema {
    const refs = this.#refs.get(model) ?? new Map<string, Schema>()
    this.#refs.set(model, refs)
    return (
      refs.get(key) ??
      this.add(name, (ref) => {
        refs.set(key, ref)
        return build()
      })
    )
  }

  #objectOf(
    model: ModelInfo,
    form: Form,
    kept: Readonly<Record<string, Schema>>,
    extraInputs: readonly string[],
  ): Schema {
    const fields = [...model.fields.values()].filter((field) => (form ? !field.readonly : !field.hidden))
    const added = Object.entries(kept).filter(
      ([name]) => !model.fields.has(name) && (!form || (name === model.idField && !model.isReadonly(name))),
    )
    const isRequired = (field: FieldInfo): boolean =>
      form === '' ? !field.readRule && (!field.optional || field.name in kept) : form === 'Input' && field.required
    const required = [
      ...(form ? [] : added.map(([name]) => name)),
      ...fields.filter(isRequired).map(({ name }) => name),
    ]
    // Only a store, which always keeps an id, carries out operators.
    const takesOperators = form === 'Patch' && Object.keys(kept).length > 0
    const propertyOf = (field: FieldInfo): Schema => {
      const value = this.#fieldOf(field, form)
      return takesOperators && field.atomic && !field.hidden ? { anyOf: [value, ...this.#operatorsOf(field)] } : value
    }
    return {
      type: 'object',
      properties: Object.fromEntries([
        ...added,
        ...extraInputs.map((name) => [name, kindSchemas.string] as const),
        ...fields.map((field) => [field.name, propertyOf(field)] as const),
        ...(form ? [] : [...model.getters]).map(([name, value]) => [name, this.#getterOf(value)] as const),
        ...(form ? [] : this.#relatedFieldsOf(model)),
      ]),
      ...(required.length > 0 && { required }),
      ...(model.isOpen ? { additionalProperties: true } : form && { additionalProperties: false }),
    }
  }

  /** The field's validators judge the outcome, so they say nothing of the operand. */
  #operatorsOf({ value }: FieldInfo): Schema[] {
    const operand = this.#valueOf(value, 'Patch', {})
    return (value.isList ? ['$add', '$remove'] : ['$inc']).map((name) => ({
      type: 'object',
      properties: { [name]: operand },
      required: [name],
      additionalProperties: false,
    }))
  }

  #getterOf(value: ValueInfo | undefined): Schema {
    return { ...(value && this.#valueOf(value, '', {})), readOnly: true }
  }

  #fieldOf(field: FieldInfo, form: Form): Schema {
    let schema = this.#valueOf(field.value, form, rulesOf(field))
    if (field.hidden) {
      schema = { ...schema, writeOnly: true }
    }
    if (!form || !field.nullable) {
      return schema
    }
    return typeof schema.type === 'string' && !schema.enum
      ? { ...schema, type: [schema.type, 'null'] }
      : { anyOf: [schema, { type: 'null' }] }
  }

  #valueOf({ kind, format, isList, model, variants }: ValueInfo, form: Form, rules: Schema): Schema {
    // A nested record is always written whole, even by `modify`.
    const nestedForm = form && 'Input'
    let item: Schema
    if (model && variants) {
      item = this.#variantsOf(model, variants, nestedForm)
    } else if (model) {
      item = this.of(model, nestedForm)
    } else {
      item = { ...keywordsIn(isList ? rules.items : rules), ...(kind && valueSchema(kind, format)) }
    }
    return isList ? { ...keywordsIn(rules), type: 'array', items: item } : item
  }

  #variantsOf(base: ModelInfo, { property, models }: NonNullable<ValueInfo['variants']>, form: Form): Schema {
    // Each variant is written out, not referred to: its own schema would refuse the tag as an unknown field.
    const tagged = ([tag, model]: [unknown, ModelInfo]): Schema => {
      const own = this.#objectOf(model, form, {}, [])
      return {
        ...own,
        properties: { ...(own.properties as Fields), [property]: { const: tag } },
        required: [...new Set([...((own.required as string[]) ?? []), property])],
      }
    }
    const key = `${form} by ${property} ${[...models.keys()].join()}`
    return this.#once(base, key, `Any${base.type.name}${form}`, () => ({ oneOf: [...models].map(tagged) }))
  }
}

/** What a field's validators say, and any `@JSONSchema` on it. Those that hold only sometimes are left out. */
function rulesOf({ name, validations: declared }: FieldInfo): Schema {
  const validations = (declared as readonly Validation[])
    .filter(({ type, validateIf }) => type === 'customValidation' && !validateIf)
    .map((validation) => ({ ...validation, type: validation.name ?? validation.type }))
  const schemas = validationMetadataArrayToSchemas(validations, { additionalConverters })
  return Object.assign({}, ...Object.values(schemas).map(({ properties }) => properties?.[name])) as Schema
}

/** The keywords of a validator's schema, without those for its type. The type comes from the model, as it does in validation. */
function keywordsIn(rules: unknown): Schema {
  const { type, oneOf, items, ...keywords } = (rules ?? {}) as Schema
  return keywords
}
