import type {
  GraphQLFieldConfig,
  GraphQLInputFieldConfig,
  GraphQLInputObjectType,
  GraphQLInputType,
  GraphQLNamedType,
  GraphQLOutputType,
  GraphQLScalarType,
} from 'graphql'
import type { ModelInfo, ValueInfo } from '../../plugin'
import type { Class } from '../../values/records'
import { relationMark } from './includes'
import { Namespace } from './names'
import { gql } from './peers'
import type { RelatedModels, ShownRelation } from './related-models'
import { formatScalars, scalars } from './scalars'

type OutputField = GraphQLFieldConfig<unknown, unknown>

/** A field's name and type, and what else its definition has. */
type FieldEntry<Type> = readonly [name: string, type: Type, more?: Pick<OutputField, 'args' | 'extensions'>]

const direction = new gql.GraphQLEnumType({ name: 'SortDirection', values: { ASC: { value: 1 }, DESC: { value: -1 } } })

/** The input type that holds a scalar's comparisons. */
function filterTypeOf(scalar: GraphQLScalarType): GraphQLInputObjectType {
  const each = (type: GraphQLInputType, names: string[]): [string, GraphQLInputFieldConfig][] =>
    names.map((name) => [name, { type }])
  const fields = Object.fromEntries([
    ...each(scalar, ['eq', 'ne']),
    ...each(new gql.GraphQLList(scalar), ['in', 'nin']),
    ...each(scalar, scalar === scalars.boolean ? [] : ['lt', 'lte', 'gt', 'gte']),
    ...each(scalar, scalar === scalars.string ? ['like', 'ilike'] : []),
  ])
  return new gql.GraphQLInputObjectType({ name: `${scalar.name}Filter`, fields })
}

/** The GraphQL types of the models, each made once and named after its class. */
export class ModelTypes {
  readonly #names = new Namespace<undefined>()
  readonly #made = new Map<Class, Map<string, GraphQLNamedType>>()
  readonly #listFilterTypes = new Map<GraphQLScalarType, GraphQLInputObjectType>()
  readonly #filterTypes = new Map<GraphQLScalarType, GraphQLInputObjectType>()
  /** The keys that plugins take beside a model's fields, on any service that has the model. */
  readonly #extraInputs = new Map<Class, readonly string[]>()
  /** The description that a service has of a class. It knows the id, which that of a nested record does not. */
  readonly #served: ReadonlyMap<Class, ModelInfo>
  readonly #related: RelatedModels

  constructor(models: readonly ModelInfo[], related: RelatedModels) {
    this.#related = related
    this.#served = new Map(models.toReversed().map((model) => [model.type, model]))
    const builtIn = [gql.GraphQLID, gql.GraphQLInt, direction, ...Object.values(scalars)]
    for (const name of ['Query', 'Mutation', 'Subscription', ...builtIn.map((type) => type.name)]) {
      this.#names.add(name, 'a built-in type', undefined)
    }
    for (const scalar of [gql.GraphQLID, ...Object.values(scalars)].filter((scalar) => scalar !== scalars.json)) {
      this.#filterTypeFor(scalar)
    }
  }

  /** Every field may be null, since a hook or an event's filter may take any of them out. */
  result(given: ModelInfo): GraphQLOutputType {
    const model = this.#served.get(given.type) ?? given
    const shown = [...model.fields.values()].filter(({ name, hidden }) => !hidden && name !== model.idField)
    if (shown.length + model.getters.size + idOf(model).length === 0) {
      return scalars.json
    }
    const resultOf = (value: ValueInfo | undefined): GraphQLOutputType =>
      value ? this.#typeOf(value, (nested) => this.result(nested)) : scalars.json
    const fields = (): Record<string, OutputField> =>
      fieldsOf<GraphQLOutputType>(model, [
        ...idOf(model),
        ...shown.map(({ name, value }) => [name, resultOf(value)] as const),
        ...[...model.getters].map(([name, value]) => [name, resultOf(value)] as const),
        ...this.#related.of(model).map((relation) => this.#relatedField(relation)),
      ])
    return this.#once(model, '', (name) => new gql.GraphQLObjectType({ name, fields }))
  }

  page(model: ModelInfo, hasCursors: boolean): GraphQLOutputType {
    const count = { type: gql.GraphQLInt, description: 'Null where the service does not paginate.' }
    const data = { type: new gql.GraphQLNonNull(new gql.GraphQLList(new gql.GraphQLNonNull(this.result(model)))) }
    const next = { type: gql.GraphQLString, description: 'The after of the next page. Null on the last one.' }
    const fields = { total: count, limit: count, skip: count, data, ...(hasCursors && { next }) }
    return this.#once(model, hasCursors ? 'CursorPage' : 'Page', (name) => new gql.GraphQLObjectType({ name, fields }))
  }

  /** The operands for a model's atomic numbers, or for its atomic lists. There is no type where it has none. */
  operands(model: ModelInfo, kind: 'Steps' | 'Items'): GraphQLInputType | undefined {
    const atomic = [...model.fields.values()].filter(
      ({ atomic, readonly, hidden, value }) => atomic && !readonly && !hidden && value.isList === (kind === 'Items'),
    )
    if (atomic.length === 0) {
      return undefined
    }
    const fields = (): Record<string, GraphQLInputFieldConfig> =>
      fieldsOf<GraphQLInputType>(
        model,
        atomic.map(({ name, value }) => [name, this.#typeOf(value, (nested) => this.input(nested))]),
      )
    return this.#once(model, kind, (name) => new gql.GraphQLInputObjectType({ name, fields }))
  }

  /** No field is required here: a rule may fill one in, and the model reports all that are missing at once. */
  input(model: ModelInfo, extraInputs: readonly string[] = []): GraphQLInputType {
    if (extraInputs.length > 0) {
      this.#extraInputs.set(model.type, extraInputs)
    }
    const writable = [...model.fields.values()].filter((field) => !field.readonly)
    if (writable.length === 0) {
      return scalars.json
    }
    const fields = (): Record<string, GraphQLInputFieldConfig> =>
      fieldsOf<GraphQLInputType>(model, [
        ...writable.map((field) => [field.name, this.#typeOf(field.value, (nested) => this.input(nested))] as const),
        ...(this.#extraInputs.get(model.type) ?? []).map((name) => [name, scalars.string] as const),
      ])
    return this.#once(model, 'Input', (name) => new gql.GraphQLInputObjectType({ name, fields }))
  }

  filter(model: ModelInfo): GraphQLInputType {
    const fields = (): Record<string, GraphQLInputFieldConfig> => {
      const branches = new gql.GraphQLList(new gql.GraphQLNonNull(this.filter(model)))
      return fieldsOf<GraphQLInputType>(model, [
        ...this.#comparable(model).map(([name, scalar]) => [name, this.#filterTypeFor(scalar)] as const),
        ...this.#searchable(model).map(([name, scalar]) => [name, this.#listFilterTypeFor(scalar)] as const),
        ...this.#related.of(model).flatMap((relation) => this.#relationFilter(relation)),
        ['AND', branches],
        ['OR', branches],
      ])
    }
    return this.#once(model, 'Filter', (name) => new gql.GraphQLInputObjectType({ name, fields }))
  }

  /** The arguments of a list of records, at the root or inside another record. */
  listArguments(model: ModelInfo): Record<string, GraphQLInputType> {
    const sort = this.#sort(model, this.#related.of(model))
    return {
      filter: this.filter(model),
      ...(sort && { sort: new gql.GraphQLList(new gql.GraphQLNonNull(sort)) }),
      limit: gql.GraphQLInt,
      skip: gql.GraphQLInt,
    }
  }

  /** There is none where no field has an order. A sort goes through one relation at most, so a parent's has none. */
  #sort(model: ModelInfo, relations: readonly ShownRelation[]): GraphQLInputType | undefined {
    const keys: FieldEntry<GraphQLInputType>[] = this.#comparable(model).map(([name]) => [name, direction])
    for (const { name, kind, target } of relations.filter(({ kind }) => kind !== 'children')) {
      const type = kind === 'count' ? direction : this.#sort(target, [])
      if (type) {
        keys.push([name, type])
      }
    }
    if (keys.length === 0) {
      return undefined
    }
    const suffix = relations.length < this.#related.of(model).length ? 'OwnSort' : 'Sort'
    return this.#once(model, suffix, (name) => new gql.GraphQLInputObjectType({ name, fields: fieldsOf(model, keys) }))
  }

  #relatedField({ name, kind, target }: ShownRelation): FieldEntry<GraphQLOutputType> {
    const extensions = relationMark
    if (kind === 'parent') {
      return [name, this.result(target), { extensions }]
    }
    if (kind === 'count') {
      return [name, gql.GraphQLInt, { args: { filter: { type: this.filter(target) } }, extensions }]
    }
    const args = fieldsOf(target, Object.entries(this.listArguments(target)))
    return [name, new gql.GraphQLList(new gql.GraphQLNonNull(this.result(target))), { args, extensions }]
  }

  #relationFilter({ name: field, kind, target }: ShownRelation): FieldEntry<GraphQLInputType>[] {
    if (kind === 'count') {
      return []
    }
    const operand = { type: this.filter(target) }
    const fields: Record<string, GraphQLInputFieldConfig> =
      kind === 'parent' ? { is: operand } : { some: operand, none: operand }
    const suffix = kind === 'parent' ? 'ParentFilter' : 'ListFilter'
    return [[field, this.#once(target, suffix, (name) => new gql.GraphQLInputObjectType({ name, fields }))]]
  }

  #comparable(model: ModelInfo): (readonly [string, GraphQLScalarType])[] {
    const fields = [...model.fields.values()].filter(
      ({ name, hidden, value }) => !hidden && !value.isList && value.kind !== 'json' && name !== model.idField,
    )
    return [...idOf(model), ...fields.map(({ name, value }) => [name, this.#scalarFor(value)] as const)]
  }

  /** The lists that take `$has`, each with the type of its items. */
  #searchable(model: ModelInfo): (readonly [string, GraphQLScalarType])[] {
    const lists = [...model.fields.values()].filter(
      ({ hidden, value }) => !hidden && value.isList && !['json', 'date', 'bigint'].includes(value.kind ?? ''),
    )
    return lists.map(({ name, value }) => [name, this.#scalarFor(value)] as const)
  }

  #listFilterTypeFor(scalar: GraphQLScalarType): GraphQLInputObjectType {
    let type = this.#listFilterTypes.get(scalar)
    if (!type) {
      type = new gql.GraphQLInputObjectType({ name: `${scalar.name}ItemFilter`, fields: { has: { type: scalar } } })
      this.#names.add(type.name, 'a built-in type', undefined)
      this.#listFilterTypes.set(scalar, type)
    }
    return type
  }

  #typeOf<Type extends GraphQLInputType | GraphQLOutputType>(
    value: ValueInfo,
    typeOfModel: (model: ModelInfo) => Type,
  ): Type {
    const item = value.model ? typeOfModel(value.model) : this.#scalarFor(value)
    return (value.isList ? new gql.GraphQLList(item) : item) as Type
  }

  #scalarFor({ kind = 'json', format, isIsoText }: ValueInfo): GraphQLScalarType {
    if (!format) {
      // Version 0.1 showed such a date as a String, and clients' operations name that type in their variables.
      return isIsoText ? scalars.string : scalars[kind]
    }
    // The name is taken only once a field needs it, so that other apps may have a model called Decimal.
    const scalar = formatScalars[format]
    if (!this.#filterTypes.has(scalar)) {
      this.#names.add(scalar.name, 'a built-in type', undefined)
      this.#filterTypeFor(scalar)
    }
    return scalar
  }

  #filterTypeFor(scalar: GraphQLScalarType): GraphQLInputObjectType {
    let type = this.#filterTypes.get(scalar)
    if (!type) {
      type = filterTypeOf(scalar)
      this.#names.add(type.name, 'a built-in type', undefined)
      this.#filterTypes.set(scalar, type)
    }
    return type
  }

  #once<Type extends GraphQLNamedType>({ type }: ModelInfo, suffix: string, make: (name: string) => Type): Type {
    const made = this.#made.get(type) ?? new Map<string, GraphQLNamedType>()
    if (!made.has(suffix)) {
      this.#names.add(type.name + suffix, `The model ${type.name}`, undefined)
      this.#made.set(type, made.set(suffix, make(type.name + suffix)))
    }
    return made.get(suffix) as Type
  }
}

/** A service's records have an id even where their model does not declare it. */
function idOf(model: ModelInfo): (readonly [string, GraphQLScalarType])[] {
  const { idField } = model
  return idField === undefined || model.hides(idField) ? [] : [[idField, gql.GraphQLID]]
}

function fieldsOf<Type>(model: ModelInfo, types: FieldEntry<Type>[]): Record<string, { type: Type }> {
  const fields = new Namespace<{ type: Type }>()
  for (const [name, type, more] of types) {
    fields.add(name, `${model.type.name}.${name}`, { type, ...more })
  }
  return fields.toObject()
}
