import { randomUUID } from 'node:crypto'
import type { FastifyReply } from 'fastify'
import { answering, createFastify, load, send } from './bare-fastify'
import { DATABASE_URL, ready, TABLE } from './child'
import { rawDriver } from './raw-drivers'
import { after, before, Todos, type Call, type NewTodo, type Todo } from './work'

const app = createFastify()

const properties = {
  id: { type: 'string' },
  text: { type: 'string' },
  done: { type: 'boolean' },
  priority: { type: 'integer' },
  createdAt: { type: 'string', format: 'date-time' },
}
const todo = { type: 'object', properties, required: Object.keys(properties) }

function begin(params: object, data?: object): Call {
  const call = { params, data, result: undefined }
  for (const hook of before) {
    hook(call)
  }
  return call
}

function end(call: Call, result: unknown, reply: FastifyReply): void {
  if (!result) {
    return void reply.code(404).send({ message: 'Not found' })
  }
  call.result = result
  for (const hook of after) {
    hook(call)
  }
  send(reply, result)
}

function isValid(body: unknown): body is NewTodo {
  if (typeof body !== 'object' || body === null || Object.keys(body).length !== 3) {
    return false
  }
  const { text, done, priority } = body as Todo
  return (
    typeof text === 'string' &&
    text.length >= 1 &&
    text.length <= 200 &&
    typeof done === 'boolean' &&
    Number.isInteger(priority) &&
    priority >= 0 &&
    priority <= 5
  )
}

const memory = new Todos()
const sql = DATABASE_URL ? rawDriver(DATABASE_URL, TABLE) : undefined
const answer = (call: Call, result: unknown, reply: FastifyReply): void =>
  result instanceof Promise
    ? void result.then(
        (row) => end(call, row, reply),
        (error) => reply.send(error),
      )
    : end(call, result, reply)

app.get('/todos', answering({ type: 'array', items: todo }), (_request, reply) => end(begin({}), memory.list(), reply))
app.get<{ Params: { id: string } }>('/todos/:id', answering(todo), ({ params }, reply) =>
  answer(begin({}), (sql ?? memory).get(params.id), reply),
)
app.post('/todos', answering(todo), ({ body }, reply) => {
  if (!isValid(body)) {
    return void reply.code(400).send({ message: 'Not valid' })
  }
  answer(begin({}, body), sql ? sql.add(randomUUID(), body) : memory.add(body), reply.code(201))
})

if (process.env.SOCKETS) {
  void app.register(load('@fastify/websocket') as () => void).register((scope, _options, done) => {
    scope.get(
      '/ws',
      { websocket: true } as object,
      (socket: unknown) => void (socket as NodeJS.EventEmitter).on('message', () => {}),
    )
    done()
  })
}

void app.listen({ port: 0, host: '127.0.0.1' }).then(() => ready(app.server))
