import {
  createApp,
  Field,
  health,
  Hook,
  InjectService,
  Middleware,
  Model,
  rateLimit,
  Service,
  type HookContext,
  type HookedService,
  type Params,
} from 'alula'
import { openapi } from 'alula/openapi'
import { connect, SqlService } from 'alula/sql'
import { IsBoolean, Length } from 'class-validator'
import { servePage } from './serve-page'

class Todo {
  @Field({ type: String, readonly: true }) id!: string
  @Length(1, 200, { message: 'Write between 1 and 200 characters' }) text!: string
  @IsBoolean() done: boolean = false
  @Field({ type: Date, readonly: true }) changedAt?: Date
}

@Model(Todo)
class TodoTable extends SqlService<Todo> {}

function stamp({ data }: HookContext<Todo>): void {
  if (data) {
    data.changedAt = new Date()
  }
}

/**
 * All six actions, written out to show them. A service that only passes calls on can extend SqlService instead, as the one
 * in samples/starter does. There is no log-in here, so anyone may read, write and hear every todo.
 */
@Model(Todo)
@Middleware(rateLimit({ max: 600 }))
class TodoService extends Service<Todo> {
  /** Tells the API's description that `index` gives a list, and never a page. */
  readonly options = { paginate: false }

  constructor(@InjectService('todo-table') private table: HookedService<TodoTable>) {
    super()
  }

  index(params?: Params) {
    return this.table.index({ ...params, paginate: false })
  }

  read(id: string) {
    return this.table.read(id)
  }

  @Hook('before', stamp)
  create(todo: Partial<Todo>) {
    return this.table.create(todo)
  }

  @Hook('before', stamp)
  modify(id: string, changes: Partial<Todo>) {
    return this.table.modify(id, changes)
  }

  @Hook('before', stamp)
  update(id: string, todo: Todo) {
    return this.table.update(id, todo)
  }

  remove(id: string) {
    return this.table.remove(id)
  }
}

const db = connect(process.env.DATABASE_URL ?? 'sqlite:todos.sqlite')

export const app = createApp()
  // With no methods offered, only server code reaches the table.
  .use('/todo-table', new TodoTable({ db, table: 'todos', upsert: false }), { methods: [] })
  .use('/todos', TodoService)
  .configure(openapi({ info: { title: 'Todos' } }))
  .configure(health())
  .configure(servePage)

app.findService('todos').on('created', (todo) => console.log(`Added: ${todo.text}`))
