import type { AddressInfo } from 'node:net'
import { createApp, Field, Hook, Model, type HookContext } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { IsBoolean, Length } from 'class-validator'

class Todo {
  @Field({ type: String }) id!: string
  @Length(1, 200) text!: string
  @IsBoolean() done: boolean = false
  @Field({ type: Date, readonly: true }) changedAt?: Date
}

function stamp({ data }: HookContext<Todo>): void {
  if (data) data.changedAt = new Date()
}

@Model(Todo)
@Hook('before', stamp)
class TodoService extends SqlService<Todo> {}

const { DATABASE_URL = 'sqlite:todos.sqlite', PORT = '3030' } = process.env
const app = createApp().use('/todos', new TodoService({ db: connect(DATABASE_URL), table: 'todos' }))

void app.listen(Number(PORT)).then((server) => {
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`
  console.log(`Todos are at http://${address}/todos and ws://${address}/ws. Try:`)
  console.log(`  curl http://${address}/todos -H 'content-type: application/json' -d '{"text":"Try Alula"}'`)
})
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void app.close())
