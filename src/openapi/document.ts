import type { Login } from '../call/extensions'
import type { Mount } from '../call/mount'
import { opennessOf } from '../call/openness'
import { actionNamed } from '../service/actions'
import { allowsMany, isPaginated } from '../service/options'
import { timestampFields } from '../stores/layout'
import { offeredRoutes, type Route } from '../transports/rest/route-table'
import type { Fields } from '../values/records'
import { kindSchemas, ModelSchemas, refTo, type Form, type Schema } from './model-schemas'
import { pathParameters, queryParameters } from './parameters'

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

/** What an operation takes and gives. */
interface Shapes {
  readonly summary?: string | undefined
  readonly query?: Fields[]
  readonly body?: Schema | undefined
  readonly result: Schema
}

/** The paths and components of the OpenAPI document for an app's services. */
export function documentOf(mounts: readonly Mount[], login: Login | undefined): Fields {
  const schemas = new ModelSchemas()
  const paths: Record<string, Fields> = {}
  const users = mounts.find(({ path }) => path === login?.users)
  schemas.add('Error', () => errorSchema)
  for (const mount of mounts.filter((one) => one.isOn('rest'))) {
    for (const route of offeredRoutes(mount)) {
      const { verb, url, signature } = route
      const isLogin = login && users && mount.path === login.path
      // POST to an id is a second spelling of update, and a log-out names no record.
      if (signature.verb !== verb || (isLogin && route.path !== '')) {
        continue
      }
      const isBulk = !isLogin && signature.id !== false && route.path === ''
      const name = signature.name + (isBulk ? 'Many' : '')
      const shapes = isLogin
        ? loginShapes(route, login, recordOf(schemas, users, ''))
        : shapesOf(schemas, mount, name, route)
      const openness = isLogin && verb === 'DELETE' ? 'no' : opennessOf(mount, signature.name)
      ;(paths[url.replace(/:(\w+)/g, '{$1}')] ??= {})[verb.toLowerCase()] = {
        operationId: `${mount.path.replaceAll('/', '.').replaceAll(':', '_')}.${name}`,
        tags: [mount.path || '/'],
        summary: shapes.summary,
        parameters: [...pathParameters(url), ...(shapes.query ?? [])],
        requestBody: shapes.body && { required: actionNamed(signature.name) !== undefined, ...json(shapes.body) },
        responses: responsesOf(mount, route, shapes.result, openness !== 'yes' || isLogin === true),
        // A token is sent wherever there is one, since hooks may use it too.
        security: login && (openness === 'no' ? [{ bearer: [] }] : [{}, { bearer: [] }]),
      }
    }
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
      securitySchemes: login && { bearer: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' } },
    },
  }
}

function shapesOf(schemas: ModelSchemas, mount: Mount, name: string, { signature, verb }: Route): Shapes {
  if (!actionNamed(signature.name)) {
    return { body: verb === 'GET' ? undefined : {}, result: {} }
  }
  const record = recordOf(schemas, mount, '')
  const many = name === 'index' || name.endsWith('Many')
  const input = signature.data ? recordOf(schemas, mount, signature.name === 'modify' ? 'Patch' : 'Input') : undefined
  const orMany = (one: Schema): Schema =>
    name === 'create' && allowsMany(mount.options, name) ? { oneOf: [one, listOf(one)] } : one
  const page = objectOf({ total: integer, limit: integer, skip: integer, data: listOf(record) })
  const rows = isPaginated(mount.options?.paginate)
    ? page
    : mount.declaration.isStore
      ? listOf(record)
      : { anyOf: [listOf(record), page] }
  return {
    summary: summaries[name],
    query: queryParameters(mount, many, stampsOf(mount)),
    body: input && orMany(input),
    result: name === 'index' ? rows : many ? listOf(record) : orMany(record),
  }
}

function loginShapes({ verb }: Route, { emailField, passwordField, strategies }: Login, user: Schema): Shapes {
  const result = objectOf({
    accessToken: text,
    authentication: objectOf({ strategy: text, payload: kindSchemas.json }),
    user,
  })
  if (verb === 'DELETE') {
    return { summary: 'Log out', result }
  }
  const ways = [
    objectOf({ strategy: { const: 'local' }, [emailField]: text, [passwordField]: { ...text, format: 'password' } }),
    objectOf({ strategy: { const: 'jwt' }, accessToken: text }),
    ...strategies.map((name) => ({ ...objectOf({ strategy: { const: name } }), additionalProperties: true })),
  ]
  return { summary: 'Log in', body: { oneOf: ways }, result }
}

function responsesOf(
  mount: Mount,
  { signature, url }: Route & { url: string },
  result: Schema,
  isGuarded: boolean,
): Fields {
  const { name, data, event } = signature
  const codes = [
    400,
    ...(isGuarded ? [401, 403] : []),
    ...(url.includes(':') ? [404] : []),
    ...(data && event ? [409] : []),
  ]
  const mayBeEmpty =
    name !== 'create' &&
    !(mount.declaration.isStore && actionNamed(name)) &&
    mount.path !== mount.extensions.login?.path
  return {
    [name === 'create' ? 201 : 200]: { description: 'The result.', ...json(result) },
    ...(mayBeEmpty && { 204: { description: 'There is no result.' } }),
    ...Object.fromEntries(codes.map((code) => [code, { $ref: `#/components/responses/Error${code}` }])),
    default: { $ref: '#/components/responses/Error' },
  }
}

/** Behind `map()`, clients see another shape than the model's. */
function recordOf(schemas: ModelSchemas, mount: Mount, form: Form): Schema {
  const { model, declaration, schema } = mount
  if (!model || declaration.edges.length > 0) {
    return kindSchemas.json
  }
  const stamps = stampsOf(mount).map((name) => [name, kindSchemas.date] as const)
  return schemas.of(model, form, declaration.isStore ? { [schema.idField]: text, ...Object.fromEntries(stamps) } : {})
}

function stampsOf({ declaration, options }: Mount): readonly string[] {
  return declaration.isStore && options?.timestamps ? timestampFields : []
}
