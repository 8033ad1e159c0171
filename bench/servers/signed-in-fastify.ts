// Verifies the token, and runs one prepared statement. It never reads the user, so a removed user's token would still work.
import { createVerifier } from 'fast-jwt'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Pool } from 'pg'
import { schema, secret, userCount } from '../signed-in/data'
import { answering, createFastify, send } from './bare-fastify'
import { DATABASE_URL, ready } from './child'

type Request = FastifyRequest<{ Params: { id: string }; Querystring: Record<string, string> }>
type Row = Record<string, unknown>

const app = createFastify()
const pool = new Pool({ connectionString: DATABASE_URL })
const verify = createVerifier({ key: secret, algorithms: ['HS256'], cache: 2 * userCount })

const text = { type: 'string' }
const integer = { type: 'integer' }
const project = { type: 'object', properties: { id: text, userId: text, name: text } }
const task = {
  type: 'object',
  properties: {
    id: text,
    userId: text,
    projectId: text,
    title: text,
    done: { type: 'boolean' },
    priority: integer,
    createdAt: { type: 'string', format: 'date-time' },
    project,
    commentCount: integer,
  },
}
const tasks = { type: 'array', items: task }

const table = `${schema}.tasks t`
const columns = 't.id, t."userId", t."projectId", t.title, t.done, t.priority::int, t."createdAt"'
// In the order of the indexes that Alula made.
const newest = 'order by t."createdAt" desc nulls last, t.id'
const statements = {
  read: `select ${columns} from ${table} where id = $1 and "userId" = $2`,
  mine: `select ${columns} from ${table} where "userId" = $1 ${newest} limit 25`,
  everyones: `select ${columns} from ${table} ${newest} limit 25`,
  modify: `update ${table} set title = coalesce($3, title), done = coalesce($4, done), priority = coalesce($5, priority)
    where id = $1 and "userId" = $2 returning ${columns}`,
  related: `select ${columns}, p.name as "projectName",
      (select count(*)::int from ${schema}.comments c where c."taskId" = t.id) as "commentCount"
    from ${table} left join ${schema}.projects p on p.id = t."projectId" and p."userId" = $1
    where t."userId" = $1 ${newest} limit 20`,
}

function answer(
  reply: FastifyReply,
  name: keyof typeof statements,
  values: unknown[],
  resultOf: (rows: Row[]) => unknown,
): void {
  pool.query<Row>({ name, text: statements[name], values }, (error, result) => {
    const found = error ? undefined : resultOf(result.rows)
    if (found) {
      send(reply, found)
    } else {
      reply.code(error ? 500 : 404).send({ message: error?.message ?? 'Not found' })
    }
  })
}

const first = (rows: Row[]): unknown => rows[0]
const all = (rows: Row[]): unknown => rows

function withProjects(rows: Row[]): unknown {
  for (const row of rows) {
    row.project =
      row.projectName === null ? undefined : { id: row.projectId, userId: row.userId, name: row.projectName }
  }
  return rows
}

function forUser(handler: (userId: string, request: Request, reply: FastifyReply) => void) {
  return (request: Request, reply: FastifyReply): void => {
    let userId: string
    try {
      userId = (verify(request.headers.authorization!.slice('Bearer '.length)) as { sub: string }).sub
    } catch {
      return void reply.code(401).send({ message: 'Not logged in' })
    }
    handler(userId, request, reply)
  }
}

function isValid({ title, done, priority, ...others }: Row): boolean {
  return (
    Object.keys(others).length === 0 &&
    (title === undefined || (typeof title === 'string' && title.length >= 1 && title.length <= 200)) &&
    (done === undefined || typeof done === 'boolean') &&
    (priority === undefined || (Number.isInteger(priority) && Number(priority) >= 0 && Number(priority) <= 5))
  )
}

app.get(
  '/tasks/:id',
  answering(task),
  forUser((userId, { params }, reply) => answer(reply, 'read', [params.id, userId], first)),
)
app.get(
  '/tasks',
  answering(tasks),
  forUser((userId, { query }, reply) =>
    query['$include[project]']
      ? answer(reply, 'related', [userId], withProjects)
      : answer(reply, 'mine', [userId], all),
  ),
)
app.get(
  '/feed',
  answering(tasks),
  forUser((_userId, _request, reply) => answer(reply, 'everyones', [], all)),
)
app.patch(
  '/tasks/:id',
  answering(task),
  forUser((userId, { params, body }, reply) => {
    const data = (body ?? {}) as Row
    if (!isValid(data)) {
      return void reply.code(400).send({ message: 'Not valid' })
    }
    answer(reply, 'modify', [params.id, userId, data.title, data.done, data.priority], first)
  }),
)

void app.listen({ port: 0, host: '127.0.0.1' }).then(() => ready(app.server))
