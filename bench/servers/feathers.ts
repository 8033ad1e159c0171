import { randomUUID } from 'node:crypto'
import { NotFound } from '@feathersjs/errors'
import { feathers, type HookContext, type RealTimeConnection } from '@feathersjs/feathers'
import { KnexService } from '@feathersjs/knex'
import { bodyParser, errorHandler, koa, rest } from '@feathersjs/koa'
import { Ajv, getValidator, hooks } from '@feathersjs/schema'
import socketio from '@feathersjs/socketio'
import { knex } from 'knex'
import { DATABASE_URL, readyOnceListening, TABLE } from './child'
import { after, before, shown, Todos, type NewTodo, type Todo } from './work'

const schema = {
  $id: 'TodoInput',
  type: 'object',
  additionalProperties: false,
  required: ['text', 'done', 'priority'],
  properties: {
    text: { type: 'string', minLength: 1, maxLength: 200 },
    done: { type: 'boolean' },
    priority: { type: 'integer', minimum: 0, maximum: 5 },
  },
} as const

class InMemory {
  todos = new Todos()

  find(): Promise<Todo[]> {
    return Promise.resolve(this.todos.list())
  }

  get(id: string): Promise<Todo> {
    const todo = this.todos.get(id)
    return todo ? Promise.resolve(todo) : Promise.reject(new NotFound())
  }

  create(data: NewTodo): Promise<Todo> {
    return Promise.resolve(this.todos.add(data))
  }
}

const file = DATABASE_URL?.match(/^sqlite:(.*)/)?.[1]
const inSql = (): KnexService =>
  new KnexService({
    name: TABLE,
    Model: knex(
      file
        ? { client: 'better-sqlite3', connection: { filename: file }, useNullAsDefault: true }
        : { client: 'pg', connection: DATABASE_URL },
    ),
  })

const app = koa(feathers())
app.use(errorHandler()).use(bodyParser())
app.configure(rest()).configure(socketio())
app.use('todos', DATABASE_URL ? inSql() : new InMemory())
const todos = app.service('todos')
const validate = hooks.validateData(getValidator(schema, new Ajv()))
todos.hooks({ before: { find: before, get: before, create: [validate, ...before] }, after: { all: after } })
// Knex leaves ids, and SQLite's booleans and dates, to the app.
const toRow = ({ data }: { data?: object }): void =>
  void Object.assign(data!, { id: randomUUID(), createdAt: (data as Todo).createdAt.toISOString() })
const fromRow = ({ result }: HookContext): void => void ((result as Todo).done = Boolean((result as Todo).done))
if (DATABASE_URL) {
  todos.hooks({ before: { create: [toRow] }, after: { all: file ? [fromRow] : [] } })
}
// A plain hook is quicker than `resolveExternal`. It has nothing to do for a call inside the server, so that load goes without it.
function hide(context: HookContext): void {
  const result = context.result as Todo | Todo[]
  context.dispatch = Array.isArray(result) ? result.map(shown) : shown(result)
}
if (!process.env.METHOD) {
  todos.hooks({ after: { all: [hide] } })
}
app.on('connection', (connection: RealTimeConnection) => app.channel('all').join(connection))
app.publish(() => app.channel('all'))

async function call(count: number): Promise<void> {
  for (let done = 0; done < count; done++) {
    if (((await todos.get('7')) as Todo).id !== '7') {
      throw new Error('The wrong todo')
    }
  }
}

void app.listen(0, '127.0.0.1').then((server) => readyOnceListening(server, { call }))
