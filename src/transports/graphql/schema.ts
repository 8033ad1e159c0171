import { checkNames } from '../../errors/names'
import type {
  GraphQLArgumentConfig,
  GraphQLFieldConfig,
  GraphQLInputType,
  GraphQLObjectType,
  GraphQLOutputType,
  GraphQLSchema,
} from 'graphql'
import type { Mount } from '../../call/mount'
import type { ModelPlan } from '../../model/types'
import { actionNamed, actions, writeEvents } from '../../service/actions'
import { allowsMany } from '../../service/options'
import type { Fields } from '../../values/records'
import type { Gateway } from '../gateway'
import { carries } from '../transport'
import { mistakes } from './mistakes'
import { ModelTypes } from './model-types'
import { camel, Namespace } from './names'
import type { ServiceNames, Settings } from './options'
import { gql } from './peers'
import { calling, eventData, hearing, type OperationContext } from './resolvers'
import { scalars } from './scalars'

type Root = Namespace<GraphQLFieldConfig<unknown, OperationContext, Fields>>
type Roots = Record<'query' | 'mutation' | 'subscription', Root>
type ModelMount = Mount & { readonly model: ModelPlan }
type Arguments = Record<string, GraphQLInputType | undefined>

const { GraphQLList, GraphQLNonNull } = gql
const id = new GraphQLNonNull(gql.GraphQLID)

/** The schema of the services that have a model and are on this transport. */
export function schemaOf(gateway: Gateway, { names }: Settings): GraphQLSchema {
  const mounts = gateway.mounts.filter((mount): mount is ModelMount => carries('graphql', mount))
  if (mounts.length === 0) {
    throw mistakes.graphqlNoModels()
  }
  const paths = mounts.map(({ path }) => path)
  checkNames(Object.keys(names), paths, 'The names option of graphql()')
  const types = new ModelTypes(mounts.map(({ model }) => model))
  const roots: Roots = { query: new Namespace(), mutation: new Namespace(), subscription: new Namespace() }
  for (const mount of mounts) {
    const words = wordsOf(mount, names[mount.path])
    addMethods(roots, gateway, mount, words, types)
    addEvents(roots.subscription, gateway, mount, words, types)
  }
  if (roots.query.size === 0) {
    roots.query.add('_', 'Query', { type: scalars.boolean, description: 'Always null. A schema must have a query.' })
  }
  const typeOf = (name: string, root: Root): GraphQLObjectType | undefined =>
    root.size === 0 ? undefined : new gql.GraphQLObjectType({ name, fields: root.toObject() })
  return new gql.GraphQLSchema({
    query: typeOf('Query', roots.query),
    mutation: typeOf('Mutation', roots.mutation),
    subscription: typeOf('Subscription', roots.subscription),
  })
}

function wordsOf({ path, model }: ModelMount, given: ServiceNames | undefined): Required<ServiceNames> {
  return {
    one: given?.one ?? camel(model.type.name),
    many: given?.many ?? camel(...path.split('/').filter((part) => !part.startsWith(':'))),
  }
}

function addMethods(
  { query, mutation }: Roots,
  gateway: Gateway,
  mount: ModelMount,
  { one, many }: Required<ServiceNames>,
  types: ModelTypes,
): void {
  const { model } = mount
  const record = types.result(model)
  const records = new GraphQLList(new GraphQLNonNull(record))
  const input = (): GraphQLInputType => new GraphQLNonNull(types.input(model))

  for (const { signature } of mount.declaration.methods.values()) {
    const method = signature.name
    if (!mount.exposes(method)) {
      continue
    }
    const add = (root: Root, name: string, type: GraphQLOutputType, args: Arguments, bulk = false): void => {
      const owner = `${mount.placeOf(method)} at '${mount.path}'`
      const resolve = calling(gateway, mount, method, bulk)
      root.add(name, owner, { type, args: argumentsOf(mount, { ...args, query: scalars.json }), resolve })
    }
    if (!actionNamed(method)) {
      add(signature.verb === 'GET' ? query : mutation, camel(many, method), scalars.json, { data: scalars.json })
    } else if (method === 'index') {
      const sort = types.sort(model)
      add(query, many, types.page(model), {
        filter: types.filter(model),
        sort: sort && new GraphQLList(new GraphQLNonNull(sort)),
        limit: gql.GraphQLInt,
        skip: gql.GraphQLInt,
      })
    } else if (method === 'read') {
      add(query, one, record, { id })
    } else {
      const data = signature.data ? input() : undefined
      add(mutation, camel(method, one), record, { id: signature.id ? id : undefined, data })
      if (method === 'create' && allowsMany(mount.options, method)) {
        add(mutation, camel(method, many), records, { data: new GraphQLNonNull(new GraphQLList(input())) })
      }
      if ((method === 'modify' || method === 'remove') && allowsMany(mount.options, method)) {
        add(mutation, camel(method, many), records, { filter: new GraphQLNonNull(types.filter(model)), data }, true)
      }
    }
  }
}

function addEvents(
  root: Root,
  gateway: Gateway,
  mount: ModelMount,
  words: Required<ServiceNames>,
  types: ModelTypes,
): void {
  const { events, methods } = mount.declaration
  for (const event of events.keys()) {
    // Server code may write through a method that clients cannot call, so it counts whether exposed or not.
    if (Object.values(actions).some((action) => action.event === event && !methods.has(action.name))) {
      continue
    }
    root.add(camel(words.one, event), `The event '${event}' of '${mount.path}'`, {
      type: writeEvents.includes(event) ? types.result(mount.model) : scalars.json,
      args: argumentsOf(mount, {}),
      subscribe: hearing(gateway, mount, event),
      resolve: eventData(gateway),
    })
  }
}

function argumentsOf({ path, parameters }: Mount, own: Arguments): Record<string, GraphQLArgumentConfig> {
  const args = new Namespace<GraphQLArgumentConfig>()
  for (const [name, type] of Object.entries(own)) {
    if (type) {
      args.add(name, 'a built-in argument', { type })
    }
  }
  for (const name of parameters) {
    args.add(name, `The parameter :${name} of '${path}'`, { type: id })
  }
  return args.toObject()
}
