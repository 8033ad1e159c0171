import { createApp, Hook, inject, Middleware, Service, type HookContext, type Params, type Request } from 'alula'
import { definePlugin } from 'alula/plugin'

interface Todo {
  text: string
  createdAt?: string
}

class TodoRepository {
  private rows: Todo[] = []
  all() {
    return this.rows
  }
  add(todo: Todo) {
    return this.rows[this.rows.push(todo) - 1]
  }
}

const requireApiKey = (req: Request) => req.headers['x-api-key'] === 'key'
const addTimestamps = ({ data }: HookContext<Todo>) => void (data!.createdAt = 'now')

@Middleware(requireApiKey)
class TodoService extends Service<Todo> {
  constructor(@inject(TodoRepository) private todos: TodoRepository) {
    super()
  }

  async index(_params?: Params) {
    return this.todos.all()
  }

  @Hook('before', addTimestamps)
  async create(data: Todo, _params?: Params) {
    return this.todos.add(data)
  }
}

// The test expects its greeting in lower case, so a plugin that did not run would show.
const lowerCase = definePlugin('lowerCase', (host) => {
  host.extendService('todos', () => ({
    beforeMethod({ data }) {
      data!.text = String(data!.text).toLowerCase()
    },
  }))
})

const app = createApp().configure(lowerCase).use('/todos', TodoService)
void app.listen(0).then(async (server) => {
  app.findService('todos').on('created', (todo) => console.log(todo.text, todo.createdAt))
  const url = `http://127.0.0.1:${(server.address() as { port: number }).port}/todos`
  const posted = await fetch(url, {
    method: 'POST',
    headers: { 'x-api-key': 'key' },
    body: new URLSearchParams({ text: 'HELLO' }),
  })
  console.log(posted.status, (await fetch(url)).status)
  await app.close()
})
