import { createApp, Field, health, Hook, Model, type HookContext } from 'alula'
import { openapi } from 'alula/openapi'
import { connect, SqlService } from 'alula/sql'
import { IsBoolean, Length } from 'class-validator'
import { pages } from '../shared/pages'

class Todo {
  @Field({ type: String, readonly: true }) id!: string
  @Length(1, 200, { message: 'Write between 1 and 200 characters' }) text!: string
  @IsBoolean() done: boolean = false
  @Field({ type: Date, readonly: true }) changedAt?: Date
}

function stamp({ data }: HookContext<Todo>): void {
  if (data) {
    data.changedAt = new Date()
  }
}

// This sample has no log-in, so anyone may read, write and hear every todo. samples/starter gives each user their own.
@Model(Todo)
@Hook('before', stamp)
class TodoService extends SqlService<Todo> {}

const db = connect(process.env.DATABASE_URL ?? 'sqlite:todos.sqlite')

export const app = createApp()
  .use('/todos', new TodoService({ db, table: 'todos' }))
  .configure(openapi({ info: { title: 'Todos' } }))
  .configure(health())
  .configure(pages(__dirname))
