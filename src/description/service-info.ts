import type { ServiceDefinition } from '../call/definition'
import { opennessOf } from '../call/openness'
import { nameOf } from '../hooks/registration'
import { takesHas } from '../query/operands'
import { operatorsFor } from '../query/operands'
import type { QueryField } from '../query/types'
import { actionNamed, actions, type Signature } from '../service/actions'
import { allowsMany, cursorSettingOf, isPaginated, timestampFields } from '../service/options'
import { modelInfoOf } from './model-info'
import { offeredRecordRoutes, offeredRoutes, streamedBodyOf } from './routes'
import type { MethodInfo, QueryFieldInfo, RouteInfo, ServiceInfo } from './types'

const described = new WeakMap<ServiceDefinition, ServiceInfo>()

/** The public description of a mounted service. */
export function serviceInfoOf(definition: ServiceDefinition): ServiceInfo {
  const info = described.get(definition) ?? describe(definition)
  described.set(definition, info)
  return info
}

function describe(definition: ServiceDefinition): ServiceInfo {
  const { path, parameters, declaration, instance, schema, model, settings } = definition
  const methods = new Map<string, MethodInfo>()
  for (const [name, { signature }] of declaration.methods) {
    methods.set(name, methodInfoOf(definition, signature))
  }
  return {
    path,
    parameters,
    name: declaration.name,
    instance,
    isStore: declaration.isStore,
    isMapped: declaration.mappings.length > 0,
    idField: schema.idField,
    versionField: definition.versionField,
    broadcast: settings.broadcast,
    model: model && modelInfoOf(model),
    extraInputs: definition.extensions.flatMap((extension) => extension.extraInputs ?? []),
    methods,
    events: eventsOf(definition),
    recordRoutes: offeredRecordRoutes(definition),
    streamedBody: streamedBodyOf(definition),
    isOn: (transport) => definition.isOn(transport),
    get options() {
      return definition.options
    },
    get isPaginated() {
      return isPaginated(definition.options?.paginate)
    },
    get hasCursors() {
      return cursorSettingOf(definition.options?.paginate) !== undefined
    },
    get timestampFields() {
      return timestampsOf(definition)
    },
    get queryFields() {
      return queryFieldsOf(definition)
    },
    get routes() {
      return routesOf(definition, methods)
    },
  }
}

function methodInfoOf(definition: ServiceDefinition, { name, id, data, event, verb }: Signature): MethodInfo {
  const { input, output, givesList } = definition.modelsOf(name)
  return {
    name,
    isAction: actionNamed(name) !== undefined,
    exposed: definition.exposes(name),
    takesId: id !== false,
    takesData: data,
    input: input && modelInfoOf(input),
    output: output && { model: modelInfoOf(output), isList: givesList },
    event: event ?? undefined,
    verb,
    rules: definition.rulesFor(name).map(nameOf),
    isTransactional: definition.marksFor(name).some(({ enclosure }) => enclosure !== undefined),
    get isIdempotent() {
      return definition.idempotency?.methods.includes(name) ?? false
    },
    get allowsMany() {
      return (name === 'create' || name === 'modify' || name === 'remove') && allowsMany(definition.options, name)
    },
    get strangersMayCall() {
      return opennessOf(definition, name)
    },
  }
}

function eventsOf({ declaration, settings }: ServiceDefinition): string[] {
  if (settings.broadcast === false) {
    return []
  }
  // Server code may write through a method that clients cannot call, so it counts whether exposed or not.
  const lacksAction = (event: string): boolean =>
    Object.values(actions).some((action) => action.event === event && !declaration.methods.has(action.name))
  return [...declaration.events.keys()].filter(
    (event) => !lacksAction(event) || (event === 'removed' && settings.announceExits),
  )
}

function timestampsOf({ declaration, options }: ServiceDefinition): readonly string[] {
  return declaration.isStore && options?.timestamps ? timestampFields : []
}

function queryFieldsOf(definition: ServiceDefinition): Map<string, QueryFieldInfo> {
  const { idField, fields } = definition.schema
  const types = new Map<string, Pick<QueryField, 'kind' | 'format'>>([
    [idField, { kind: 'string' }],
    ...timestampsOf(definition).map((name) => [name, { kind: 'date' }] as const),
    ...[...fields].filter(([, field]) => !field.hidden && !field.holdsHidden),
  ])
  const infoOf = (name: string, { kind, format }: Pick<QueryField, 'kind' | 'format'>): QueryFieldInfo =>
    takesHas(name, definition.schema)
      ? { kind, format, itemKind: fields.get(name)?.list?.kind, operators: new Map([['$has', { takesList: false }]]) }
      : { kind, format, operators: operatorsFor({ kind, format }) }
  return new Map([...types].map(([name, type]) => [name, infoOf(name, type)]))
}

function routesOf(definition: ServiceDefinition, methods: ReadonlyMap<string, MethodInfo>): RouteInfo[] {
  return offeredRoutes(definition).flatMap(({ verb, url, path, signature }) => {
    const method = methods.get(signature.name)
    return method ? { verb, url, isServicePath: path === '', method } : []
  })
}
