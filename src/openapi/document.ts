import type { MethodInfo, ModelInfo, RouteInfo, ServiceInfo } from '../plugin'
import type { Fields } from '../values/records'
import { conditionsOf, type Conditions } from './conditions'
import { kindSchemas, ModelSchemas, refTo, type Form, type Schema } from './model-schemas'
import { cursorParameters, pathParameters, queryParameters } from './parameters'
import { isParent, relatedSchema, shownRelations } from './relations'

const text = { type: 'string' }
const integer = { type: 'integer' }
const listOf = (items: Schema): Schema => ({ type: 'array', items })
const objectOf = (properties: Record<string, Schema>, optional: Record<string, Schema> = {}): Schema => ({
  type: 'object',
  properties: { ...properties, ...optional },
  required: Object.keys(properties),
})
const json = (schema: Schema): Fields => ({ content: { 'application/json': { schema } } })

const errorSchema = objectOf(
  { name: text, message: text, code: integer, className: text },
  { data: {}, errors: listOf(objectOf({ path: text, message: text })) },
)
const failures = {
  400: 'The data or the query is not valid. `errors` names each fault.',
  401: 'The caller must log in.',
  403: 'The caller may not do this.',
  404: 'There is no such record, or the caller may not know of it.',
  409: 'A unique value is taken.',
  default: 'Any other failure.',
}
const summaries: Record<string, string | undefined> = {
  index: 'List records',
  read: 'Read a record',
  create: 'Add a record',
  modify: 'Merge data into a record',
  modifyMany: 'Merge data into all records that match',
  update: 'Replace a record',
  remove: 'Remove a record',
  removeMany: 'Remove all records that match',
}

/** What `authentication()` keeps in the app's setting `alula/auth`. `betterAuth()` keeps only the path there. */
export interface Login {
  readonly path: string
  readonly users: string
  readonly emailField: string
  readonly passwordField: string
  readonly strategies: readonly string[]
}

/** What an operation takes and gives. */
interface Shapes {
  readonly name: string
  readonly summary?: string | undefined
  readonly query?: Fields[]
  readonly body?: Schema | undefined
  /** The body by its media type, where that is not JSON. */
  readonly content?: Fields | undefined
  readonly result: Schema
  readonly mayBeEmpty: boolean
  /** Whether it can answer 401 or 403. */
  readonly mayRefuse: boolean
  readonly needsToken: boolean
  /** Whether it removes records that others may still name. */
  readonly mayBeRestricted?: boolean
}

/** The paths and components of the OpenAPI document for an app's services. */
export function documentOf(services: readonly ServiceInfo[], login: Login | undefined): Fields {
  const schemas: ModelSchemas = new ModelSchemas((model) =>
    shownRelations(model, services).map((relation) => [
      relation.name,
      relatedSchema(relation, (target) => recordOf(schemas, target, '')),
    ]),
  )
  const paths: Record<string, Fields> = {}
  const users = services.find(({ path }) => path === login?.users)
  schemas.add('Error', () => errorSchema)
  for (const service of services.filter((one) => one.isOn('rest'))) {
    const isLogin = login && users && service.path === login.path
    for (const route of service.routes) {
      // POST to an id is a second spelling of update, and a log-out names no record.
      if (route.method.verb !== route.verb || (isLogin && !route.isServicePath)) {
        continue
      }
      const shapes = isLogin
        ? loginShapes(route, login, recordOf(schemas, users, ''))
        : shapesOf(schemas, service, route, services)
      const url = templateOf(route.url)
      paths[url] = {
        ...paths[url],
        [route.verb.toLowerCase()]: operationOf(service, route, shapes, login !== undefined),
      }
    }
    Object.assign(paths, recordPathsOf(service, login !== undefined))
  }
  const responses = Object.entries(failures).map(([code, description]) => [
    `Error${code}`.replace('default', ''),
    { description, ...json(refTo('Error')) },
  ])
  return {
    paths,
    components: {
      schemas: schemas.named,
      responses: Object.fromEntries(responses) as Fields,
      securitySchemes: login && { bearer: { type: 'http', scheme: 'bearer', bearerFormat: users && 'JWT' } },
    },
  }
}

/** The routes that plugins have put below a service's records. They follow the guards of `read`. */
function recordPathsOf(service: ServiceInfo, hasTokens: boolean): Record<string, Fields> {
  const errors = [400, 401, 403, 404].map((code) => [code, { $ref: `#/components/responses/Error${code}` }] as const)
  const paths = service.recordRoutes.map(({ name, url, operation: { summary, parameters = [], responses } }) => {
    const get = {
      operationId: operationIdOf(service.path, name),
      tags: [service.path || '/'],
      summary,
      parameters: [...pathParameters(url), ...parameters],
      responses: { ...responses, ...Object.fromEntries(errors), default: { $ref: '#/components/responses/Error' } },
      security: hasTokens ? [{}, { bearer: [] }] : undefined,
    }
    return [templateOf(url), { get }] as const
  })
  return Object.fromEntries(paths)
}

function templateOf(url: string): string {
  return url.replace(/:(\w+)/g, '{$1}')
}

function operationIdOf(path: string, name: string): string {
  return `${path.replaceAll('/', '.').replaceAll(':', '_')}.${name}`
}

/** What a streamed body holds is listed after the model's fields, since a form is sent in the order of its schema. */
function streamedContentOf(schemas: ModelSchemas, input: Schema, { streamedBody }: ServiceInfo): Fields | undefined {
  if (!streamedBody) {
    return undefined
  }
  const { mediaType, properties } = streamedBody
  const fields = schemas.named[String(input.$ref).replace(/.*\//, '')] ?? input
  const schema = {
    ...fields,
    properties: { ...(fields.properties as Fields | undefined), ...properties },
    required: [...((fields.required as string[] | undefined) ?? []), ...Object.keys(properties)],
  }
  return { [mediaType]: { schema } }
}

function operationOf(service: ServiceInfo, route: RouteInfo, shapes: Shapes, hasTokens: boolean): Fields {
  const { path } = service
  const conditions = conditionsOf(service, route, (description) => ({ description, ...json(refTo('Error')) }))
  // A token is sent wherever there is one, since hooks may use it too.
  const security = shapes.needsToken ? [{ bearer: [] }] : [{}, { bearer: [] }]
  return {
    operationId: operationIdOf(path, shapes.name),
    tags: [path || '/'],
    summary: shapes.summary,
    parameters: [...pathParameters(route.url), ...(shapes.query ?? []), ...conditions.parameters],
    requestBody: shapes.body && {
      required: route.method.isAction || route.method.input !== undefined,
      ...json(shapes.body),
      ...(shapes.content && { content: shapes.content }),
    },
    responses: responsesOf(route, shapes, conditions),
    security: hasTokens ? security : undefined,
  }
}

function shapesOf(
  schemas: ModelSchemas,
  service: ServiceInfo,
  { method, isServicePath }: RouteInfo,
  services: readonly ServiceInfo[],
): Shapes {
  const isBulk = method.takesId && isServicePath
  const name = isBulk ? `${method.name}Many` : method.name
  const common = {
    name,
    mayBeEmpty: name !== 'create' && !(service.isStore && method.isAction),
    mayRefuse: method.strangersMayCall !== 'yes' || hasFieldRules(method.isAction ? service.model : method.input),
    needsToken: method.strangersMayCall === 'no',
  }
  if (!method.isAction) {
    return { ...common, ...exposedShapesOf(schemas, service, method) }
  }
  const record = recordOf(schemas, service, '')
  const inputForm = method.name === 'modify' ? 'Patch' : 'Input'
  const input = method.takesData ? recordOf(schemas, service, inputForm) : undefined
  const orMany = (one: Schema): Schema => (name === 'create' && method.allowsMany ? { oneOf: [one, listOf(one)] } : one)
  const written = isBulk ? listOf(record) : orMany(record)
  return {
    ...common,
    summary: summaries[name],
    mayBeRestricted: method.name === 'remove' && isParent(service, services),
    query: [
      ...queryParameters(service, name === 'index' || isBulk, shownRelations(service.model, services)),
      ...(name === 'index' ? cursorParameters(service) : []),
    ],
    body: input && orMany(input),
    content: input && name === 'create' ? streamedContentOf(schemas, input, service) : undefined,
    result: name === 'index' ? rowsOf(service, record) : written,
  }
}

function hasFieldRules(model: ModelInfo | undefined): boolean {
  return [...(model?.fields.values() ?? [])].some(({ readRule, writeRule }) => readRule ?? writeRule)
}

function exposedShapesOf(
  schemas: ModelSchemas,
  service: ServiceInfo,
  { input, output, verb }: MethodInfo,
): Pick<Shapes, 'query' | 'body' | 'result'> {
  const schemaOf = (model: ModelInfo, form: Form): Schema =>
    model === service.model && !service.isMapped ? recordOf(schemas, service, form) : schemas.of(model, form)
  const record = output ? schemaOf(output.model, '') : {}
  const result = output?.isList ? listOf(record) : record
  if (verb === 'GET') {
    return { query: input && schemas.parametersOf(input), result }
  }
  return { body: input ? schemaOf(input, 'Input') : {}, result }
}

/** What `index` gives. A hand-written service may give either form, unless its options say which. */
function rowsOf({ isPaginated, isStore, hasCursors, options }: ServiceInfo, record: Schema): Schema {
  const isCounted = !options?.paginate || options.paginate.total !== false
  const page = objectOf(
    { ...(isCounted && { total: integer }), limit: integer, skip: integer, data: listOf(record) },
    hasCursors ? { next: { ...text, description: 'The `$after` of the next page, if there is one.' } } : {},
  )
  if (isPaginated) {
    return page
  }
  return isStore || options?.paginate === false ? listOf(record) : { anyOf: [listOf(record), page] }
}

function loginShapes(
  { verb, method }: RouteInfo,
  { emailField, passwordField, strategies }: Login,
  user: Schema,
): Shapes {
  const result = objectOf({
    accessToken: text,
    authentication: objectOf({ strategy: text, payload: kindSchemas.json }),
    user,
  })
  const common = { name: method.name, result, mayBeEmpty: false, mayRefuse: true }
  if (verb === 'DELETE') {
    return { ...common, summary: 'Log out', needsToken: true }
  }
  const ways = [
    objectOf({ strategy: { const: 'local' }, [emailField]: text, [passwordField]: { ...text, format: 'password' } }),
    objectOf({ strategy: { const: 'jwt' }, accessToken: text }),
    ...strategies.map((name) => ({ ...objectOf({ strategy: { const: name } }), additionalProperties: true })),
  ]
  return { ...common, summary: 'Log in', body: { oneOf: ways }, needsToken: method.strangersMayCall === 'no' }
}

function responsesOf(
  { method, url }: RouteInfo,
  { result, mayBeEmpty, mayRefuse, mayBeRestricted }: Shapes,
  { headers, responses }: Conditions,
): Fields {
  const { name, takesData, event } = method
  const codes = [
    400,
    ...(mayRefuse ? [401, 403] : []),
    ...(url.includes(':') ? [404] : []),
    ...(takesData && event ? [409] : []),
  ]
  return {
    [name === 'create' ? 201 : 200]: { description: 'The result.', ...(headers && { headers }), ...json(result) },
    ...(mayBeEmpty && { 204: { description: 'There is no result.' } }),
    ...Object.fromEntries(codes.map((code) => [code, { $ref: `#/components/responses/Error${code}` }])),
    ...(mayBeRestricted && { 409: { description: 'Other records still name this one.', ...json(refTo('Error')) } }),
    ...responses,
    default: { $ref: '#/components/responses/Error' },
  }
}

/** Behind `map()`, clients see another shape than the model's. */
function recordOf(schemas: ModelSchemas, service: ServiceInfo, form: Form): Schema {
  const { model, isMapped, isStore, idField, timestampFields } = service
  if (!model || isMapped) {
    return kindSchemas.json
  }
  const timestamps = timestampFields.map((name) => [name, kindSchemas.date] as const)
  const kept = isStore ? { [idField]: text, ...Object.fromEntries(timestamps) } : {}
  return schemas.of(model, form, kept, form ? service.extraInputs : [])
}
