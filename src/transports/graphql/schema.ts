import type {
  GraphQLArgumentConfig,
  GraphQLFieldConfig,
  GraphQLInputType,
  GraphQLObjectType,
  GraphQLOutputType,
  GraphQLSchema,
} from 'graphql'
import { checkNames } from '../../errors/names'
import type { MethodInfo, ModelInfo, ServiceInfo } from '../../plugin'
import type { Fields } from '../../values/records'
import { mistakes } from './mistakes'
import { ModelTypes } from './model-types'
import { camel, Namespace } from './names'
import type { ServiceNames, Settings } from './options'
import { gql } from './peers'
import { RelatedModels } from './related-models'
import { calling, eventData, hearing, type OperationContext } from './resolvers'
import { scalars } from './scalars'

type Root = Namespace<GraphQLFieldConfig<unknown, OperationContext, Fields>>
type Roots = Record<'query' | 'mutation' | 'subscription', Root>
type ModelService = ServiceInfo & { readonly model: ModelInfo }
type Arguments = Record<string, GraphQLInputType | undefined>

const { GraphQLList, GraphQLNonNull } = gql
const id = new GraphQLNonNull(gql.GraphQLID)
const writeEvents = ['created', 'modified', 'updated', 'removed']

/** The schema of the services that have a model and are on this transport. */
export function schemaOf(
  offered: readonly ServiceInfo[],
  { names }: Settings,
  describe: (path: string) => ServiceInfo,
): GraphQLSchema {
  const services = offered.filter((service): service is ModelService => service.model !== undefined)
  if (services.length === 0) {
    throw mistakes.graphqlNoModels()
  }
  const paths = services.map(({ path }) => path)
  checkNames(Object.keys(names), paths, 'The names option of graphql()')
  const types = new ModelTypes(
    services.map(({ model }) => model),
    new RelatedModels(services, describe),
  )
  const roots: Roots = { query: new Namespace(), mutation: new Namespace(), subscription: new Namespace() }
  for (const service of services) {
    const words = wordsOf(service, names[service.path])
    addMethods(roots, service, words, types)
    addEvents(roots.subscription, service, words, types)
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

function wordsOf({ path, model }: ModelService, given: ServiceNames | undefined): Required<ServiceNames> {
  return {
    one: given?.one ?? camel(model.type.name),
    many: given?.many ?? camel(...path.split('/').filter((part) => !part.startsWith(':'))),
  }
}

function addMethods(
  { query, mutation }: Roots,
  service: ModelService,
  { one, many }: Required<ServiceNames>,
  types: ModelTypes,
): void {
  const { model } = service
  const record = types.result(model)
  const records = new GraphQLList(new GraphQLNonNull(record))
  const input = (): GraphQLInputType => new GraphQLNonNull(types.input(model, service.extraInputs))

  for (const info of service.methods.values()) {
    const { name: method, exposed, isAction, verb, takesId, takesData, allowsMany } = info
    if (!exposed) {
      continue
    }
    const add = (root: Root, name: string, type: GraphQLOutputType, args: Arguments, bulk = false): void => {
      const owner = `${service.name}.${method} at '${service.path}'`
      const resolve = calling(service, method, bulk)
      const idempotencyKey = info.isIdempotent ? gql.GraphQLString : undefined
      root.add(name, owner, {
        type,
        args: argumentsOf(service, { ...args, idempotencyKey, query: scalars.json }),
        resolve,
      })
    }
    if (!isAction) {
      add(verb === 'GET' ? query : mutation, camel(many, method), resultOf(info, types), {
        data: info.input ? types.input(info.input) : scalars.json,
      })
    } else if (method === 'index') {
      add(query, many, types.page(model, service.hasCursors), {
        ...types.listArguments(model),
        after: service.hasCursors ? gql.GraphQLString : undefined,
      })
    } else if (method === 'read') {
      add(query, one, record, { id })
    } else {
      const data = takesData ? dataArguments(service, method, types) : undefined
      add(mutation, camel(method, one), record, { id: takesId ? id : undefined, ...data })
      if (method === 'create' && allowsMany) {
        add(mutation, camel(method, many), records, { data: new GraphQLNonNull(new GraphQLList(input())) })
      }
      if (takesId && allowsMany) {
        add(mutation, camel(method, many), records, { filter: new GraphQLNonNull(types.filter(model)), ...data }, true)
      }
    }
  }
}

/** The type of an exposed method's result. */
function resultOf({ output }: MethodInfo, types: ModelTypes): GraphQLOutputType {
  const record = output ? types.result(output.model) : scalars.json
  return output?.isList ? new GraphQLList(new GraphQLNonNull(record)) : record
}

/** An input type cannot be a value or an operator, so each operator is an argument of its own. */
function dataArguments({ model, extraInputs, isStore }: ModelService, method: string, types: ModelTypes): Arguments {
  const data = types.input(model, extraInputs)
  const takesOperators = isStore && method === 'modify'
  const inc = takesOperators ? types.operands(model, 'Steps') : undefined
  const items = takesOperators ? types.operands(model, 'Items') : undefined
  return (inc ?? items) ? { data, inc, add: items, remove: items } : { data: new GraphQLNonNull(data) }
}

function addEvents(root: Root, service: ModelService, words: Required<ServiceNames>, types: ModelTypes): void {
  for (const event of service.events) {
    root.add(camel(words.one, event), `The event '${event}' of '${service.path}'`, {
      type: writeEvents.includes(event) ? types.result(service.model) : scalars.json,
      args: argumentsOf(service, {}),
      subscribe: hearing(service, event),
      resolve: eventData,
    })
  }
}

function argumentsOf({ path, parameters }: ServiceInfo, own: Arguments): Record<string, GraphQLArgumentConfig> {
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
