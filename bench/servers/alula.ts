import { createApp, Field, Hook, Model, NotFound, Service, type HookFunction } from 'alula'
import { socketio } from 'alula/socketio'
import { connect, SqlService } from 'alula/sql'
import { DATABASE_URL, ready, TABLE } from './child'
import { after, before, TodoInput, Todos, type NewTodo, type Todo } from './work'

class TodoModel extends TodoInput {
  @Field({ readonly: true }) id!: string
  @Field({ readonly: true }) createdAt!: Date
  @Field({ readonly: true, hidden: true }) tenant!: string
}

@Model(TodoModel)
@Hook('before', ...(before as HookFunction[]))
@Hook('after', ...(after as HookFunction[]))
class InMemory extends Service<Todo> {
  readonly #todos = new Todos()

  index(): Todo[] {
    return this.#todos.list()
  }

  read(id: string): Todo | Promise<Todo> {
    const todo = this.#todos.get(id)
    if (!todo) {
      throw new NotFound()
    }
    return todo
  }

  create(data: NewTodo): Todo {
    return this.#todos.add(data)
  }
}

class WithAsyncRead extends InMemory {
  override async read(id: string): Promise<Todo> {
    return super.read(id)
  }
}

@Model(TodoModel)
@Hook('before', ...(before as HookFunction[]))
@Hook('after', ...(after as HookFunction[]))
class InSql extends SqlService<Todo> {}

const inMemory = process.env.METHOD === 'async' ? new WithAsyncRead() : new InMemory()
const app = createApp({ logger: false }).use(
  '/todos',
  DATABASE_URL ? new InSql({ db: connect(DATABASE_URL), table: TABLE }) : inMemory,
)
if (process.env.SOCKET_IO) {
  app.configure(socketio())
}
const todos = app.service('todos')

void app.listen(0).then((server) =>
  ready(server, {
    async call(count) {
      for (let done = 0; done < count; done++) {
        if ((await todos.read('7'))?.id !== '7') {
          throw new Error('The wrong todo')
        }
      }
    },
  }),
)
