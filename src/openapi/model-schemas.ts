import type * as Converter from 'class-validator-jsonschema'
import { requirePeer } from '../errors/peer'
import { declarationsOf, type Validation } from '../model/declarations'
import { modelPlanOf } from '../model/plan'
import type { PlannedField } from '../model/planned-field'
import type { ModelPlan } from '../model/types'
import type { FieldKind } from '../query/types'
import type { Class, Fields } from '../values/records'

/** What to install for `alula/openapi`. */
export const peers = 'class-validator-jsonschema swagger-ui-dist'

const { validationMetadataArrayToSchemas } = requirePeer(
  'class-validator-jsonschema',
  'alula/openapi',
  peers,
) as typeof Converter

/** A JSON Schema. */
export type Schema = Fields

/** A record as it is answered, as `create` and `update` take it, and as `modify` does. */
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

/** Where the library says something other than the validator does. */
const additionalConverters = {
  customValidation: {},
  isDefined: {},
  isEmpty: {},
  isDateString: {},
  isNumberString: {},
  contains: {},
  notContains: {},
  isEnum: ({ constraints }: Validation) => ({
    enum: Object.entries(constraints[0] as Fields).flatMap(([key, value]) =>
      /^\d+$/.test(key) && !Array.isArray(constraints[0]) ? [] : [value],
    ),
  }),
  matches: ({ constraints: [pattern, flags] }: Validation) =>
    pattern instanceof RegExp
      ? /[ims]/.test(pattern.flags)
        ? {}
        : { pattern: pattern.source }
      : flags
        ? {}
        : { pattern: String(pattern) },
}

/** A pointer to one of the document's schemas. */
export function refTo(name: string): Schema {
  return { $ref: `#/components/schemas/${name}` }
}

/** The document's schemas, each under a name of its own. */
export class ModelSchemas {
  readonly named: Record<string, Schema> = {}
  readonly #refs = new Map<ModelPlan, Map<string, Schema>>()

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

  /** One form of a model. `kept` are the fields that a store adds to it. */
  of(model: ModelPlan, form: Form, kept: Readonly<Record<string, Schema>> = {}): Schema {
    const refs = this.#refs.get(model) ?? new Map<string, Schema>()
    const key = `${form} ${Object.keys(kept).join()}`
    this.#refs.set(model, refs)
    return (
      refs.get(key) ??
      this.add(`${model.type.name || 'Record'}${form}`, (ref) => {
        refs.set(key, ref)
        return this.#objectOf(model, form, kept)
      })
    )
  }

  #objectOf(model: ModelPlan, form: Form, kept: Readonly<Record<string, Schema>>): Schema {
    const fields = ([...model.fields.values()] as PlannedField[]).filter((field) =>
      form ? !field.readonly : !field.hidden,
    )
    const added = Object.entries(kept).filter(
      ([name]) => !model.fields.has(name) && (!form || (name === model.idField && !model.isReadonly(name))),
    )
    const isRequired = (field: PlannedField): boolean =>
      form === '' ? !field.optional || field.name in kept : form === 'Input' && field.required
    const required = [
      ...(form ? [] : added.map(([name]) => name)),
      ...fields.filter(isRequired).map(({ name }) => name),
    ]
    return {
      type: 'object',
      properties: Object.fromEntries([
        ...added,
        ...fields.map((field) => [field.name, this.#fieldOf(model.type, field, form)] as const),
      ]),
      ...(required.length > 0 && { required }),
      ...(model.open ? { additionalProperties: true } : form && { additionalProperties: false }),
    }
  }

  #fieldOf(owner: Class, field: PlannedField, form: Form): Schema {
    const { kind, list, model, variants } = field.shape
    const nested = (type: Class): Schema => this.of(modelPlanOf(type, ''), form && 'Input')
    const rules = rulesOf(owner, field.name)
    let schema: Schema
    if (variants) {
      // The tag stands beside the variant's own fields, so that variant's schema cannot be a closed one.
      const tagged = ([tag, type]: [unknown, Class]): Schema => {
        const own = this.#objectOf(modelPlanOf(type, ''), form && 'Input', {})
        const properties = { ...(own.properties as Fields), [variants.property]: { const: tag } }
        return {
          ...own,
          properties,
          required: [...new Set([...((own.required as string[]) ?? []), variants.property])],
        }
      }
      schema = this.#once(field, form, () => ({ oneOf: [...variants.models].map(tagged) }))
    } else {
      schema = model ? nested(model) : { ...keywordsIn(list ? rules.items : rules), ...(kind && kindSchemas[kind]) }
    }
    if (list) {
      schema = { ...keywordsIn(rules), type: 'array', items: schema }
    }
    if (field.hidden) {
      schema = { ...schema, writeOnly: true }
    }
    if (!form || !field.nullable || field.isId) {
      return schema
    }
    return typeof schema.type === 'string' && !schema.enum
      ? { ...schema, type: [schema.type, 'null'] }
      : { anyOf: [schema, { type: 'null' }] }
  }

  /** Named, since a variant may hold the field that it is a variant of. */
  #once(field: PlannedField, form: Form, build: () => Schema): Schema {
    const plan = field.nested!()
    const refs = this.#refs.get(plan) ?? new Map<string, Schema>()
    const key = `${form && 'Input'} by ${field.shape.variants!.property} ${[...field.shape.variants!.models.keys()].join()}`
    this.#refs.set(plan, refs)
    return refs.get(key) ?? this.add(`Any${plan.type.name}${form && 'Input'}`, (ref) => (refs.set(key, ref), build()))
  }
}

/** What a field's validators say, and any `@JSONSchema` on it. Those that hold only sometimes are left out. */
function rulesOf(owner: Class, name: string): Schema {
  const validations = declarationsOf(owner)
    .find((declaration) => declaration.name === name)!
    .validations.filter(({ type, validateIf }) => type === 'customValidation' && !validateIf)
    .map((validation) => ({ ...validation, type: validation.name ?? validation.type }))
  const schemas = validationMetadataArrayToSchemas(validations, { additionalConverters })
  return Object.assign({}, ...Object.values(schemas).map(({ properties }) => properties?.[name])) as Schema
}

/** The type comes from the plan, which is what validation goes by. */
function keywordsIn(rules: unknown): Schema {
  const { type, oneOf, items, ...keywords } = (rules ?? {}) as Schema
  return keywords
}
