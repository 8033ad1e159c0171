// Feathers' own authentication reads the user for each request. Plain hooks do the rest, since they are quicker than resolvers.
import { authenticate, AuthenticationService, JWTStrategy } from '@feathersjs/authentication'
import { feathers, type HookContext } from '@feathersjs/feathers'
import { KnexService } from '@feathersjs/knex'
import { bodyParser, errorHandler, koa, parseAuthentication, rest } from '@feathersjs/koa'
import { Ajv, getValidator, hooks } from '@feathersjs/schema'
import { knex } from 'knex'
import { types } from 'pg'
import { schema, secret } from '../signed-in/data'
import { DATABASE_URL, readyOnceListening } from './child'

type Row = Record<string, unknown>
type Params = { user: { id: string }; query: Row; includes?: unknown }

types.setTypeParser(types.builtins.INT8, Number)
const db = knex({ client: 'pg', connection: DATABASE_URL })
const serviceOn = (name: string): KnexService => new KnexService({ Model: db, name, schema })

/** Knex's adapter cannot say where nulls go, and PostgreSQL must be told, to use the indexes that Alula made. */
class Tasks extends KnexService {
  override createQuery(params: Parameters<KnexService['createQuery']>[0] = {}): ReturnType<KnexService['createQuery']> {
    const { $sort, ...query } = (params.query ?? {}) as Row
    const builder = super.createQuery({ ...params, query })
    return $sort ? builder.orderByRaw('"createdAt" desc nulls last, id') : builder
  }
}

const patchSchema = {
  $id: 'TaskPatch',
  type: 'object',
  additionalProperties: false,
  properties: {
    title: { type: 'string', minLength: 1, maxLength: 200 },
    done: { type: 'boolean' },
    priority: { type: 'integer', minimum: 0, maximum: 5 },
  },
} as const

function confineToOwner(context: HookContext): void {
  const params = context.params as Params
  const { $include, ...query } = params.query
  params.includes = $include
  params.query = { ...query, userId: params.user.id }
}

async function addRelated(context: HookContext): Promise<void> {
  const { includes, user } = context.params as Params
  if (!includes) {
    return
  }
  const rows = context.result as Row[]
  const valuesOf = (field: string): string[] => [...new Set(rows.map((row) => row[field] as string))]
  const [projects, counts] = (await Promise.all([
    db(`${schema}.projects`).whereIn('id', valuesOf('projectId')).where('userId', user.id),
    db(`${schema}.comments`).whereIn('taskId', valuesOf('id')).groupBy('taskId').select('taskId').count(),
  ])) as [Row[], Row[]]
  for (const row of rows) {
    row.project = projects.find(({ id }) => id === row.projectId)
    row.commentCount = counts.find(({ taskId }) => taskId === row.id)?.count ?? 0
  }
}

function hideNote(context: HookContext): void {
  const shown = ({ auditNote, ...rest }: Row): Row => rest
  const result = context.result as Row | Row[]
  context.dispatch = Array.isArray(result) ? result.map(shown) : shown(result)
}

const app = koa(feathers())
app.set('authentication', {
  secret,
  entity: 'user',
  service: 'users',
  authStrategies: ['jwt'],
  jwtOptions: { audience: 'alula/1', algorithm: 'HS256' },
})
app.use(errorHandler()).use(parseAuthentication()).use(bodyParser())
app.configure(rest())
const authentication = new AuthenticationService(app)
authentication.register('jwt', new JWTStrategy())
app.use('users', serviceOn('users'))
app.use('authentication', authentication)
app.use('tasks', new Tasks({ Model: db, name: 'tasks', schema }))
app.use('feed', new Tasks({ Model: db, name: 'tasks', schema }), { methods: ['find'] })
app.service('tasks').hooks({
  before: {
    all: [authenticate('jwt'), confineToOwner],
    patch: [hooks.validateData(getValidator(patchSchema, new Ajv()))],
  },
  after: { find: [addRelated, hideNote], get: [hideNote], patch: [hideNote] },
})
app.service('feed').hooks({ before: { all: [authenticate('jwt')] }, after: { all: [hideNote] } })

void app.listen(0, '127.0.0.1').then((server) => readyOnceListening(server))
