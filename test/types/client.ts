import { Action, createApp, MapService, Service, type Hidden } from 'alula'
import { createClient, type LiveList } from 'alula/client'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
const same = <A, B>(proof: Same<A, B>) => proof

class User {
  id!: string
  email!: string
  password!: Hidden<string>
  pin?: Hidden<number>
  greet() {}
}

class Todo {
  id!: string
  text!: string
  dueAt?: Date
  views!: bigint
  helpers!: User[]
}

class Todos extends MapService<Todo> {
  @Action() archive(data: { before: Date }) {
    return { count: 1, at: data.before }
  }
  @Action() purge() {}
}

class Clock extends Service<{ now: Date }> {
  index() {
    return [{ now: new Date() }]
  }
}

export const app = createApp()
  .use('/users', new MapService<User>())
  .use('/todos', Todos, { methods: ['find', 'read', 'create', 'modify', 'archive'] })
  .use('/clock', Clock)
  .use('/users/:userId/notes', new MapService<{ note: string }>())

const client = createClient<typeof app>({ url: '' })
const [todos, users] = [client.service('todos'), client.service('users')]
type SeenUser = { id: string; email: string }
type SeenTodo = { id: string; text: string; dueAt?: string; views: string; helpers: SeenUser[] }

export async function results() {
  const [todo, user, times] = [await todos.read('1'), await users.read('1'), await client.service('clock').index()]
  const archived = await todos.archive({ before: new Date() })
  const login = await client.login({ email: '', password: '' })
  const live = todos.live({ query: { dueAt: { $lt: new Date() }, $sort: { text: 1 } } })
  same<typeof todo, SeenTodo>(true)
  same<typeof user, SeenUser>(true)
  same<typeof times, { now: string }[]>(true)
  same<typeof archived, { count: number; at: string }>(true)
  same<typeof login.user, SeenUser>(true)
  same<typeof live, LiveList<SeenTodo>>(true)
  todos.on('created', (_created) => same<typeof _created, SeenTodo>(true))
  return [todo, user, times, archived, login, live, (await client.service('users/7/notes').read(1)).note]
}

void users.create({ email: '', password: 'may be sent' })
void todos.modify('1', { dueAt: null })
void todos.create({ dueAt: '2030-01-01T00:00:00Z' })

// @ts-expect-error -- no such path
client.service('todo')
// @ts-expect-error -- not among the methods
void todos.remove('1')
// @ts-expect-error -- not among the methods
void todos.purge()
// @ts-expect-error -- only on the server
void todos.findOne()
// @ts-expect-error -- a hidden field cannot be filtered by
void users.index({ query: { password: 'a' } })
// @ts-expect-error -- no such field
void todos.live({ query: { $sort: { txet: 1 } } })
// @ts-expect-error -- the wrong type
void todos.create({ text: 1 })
// @ts-expect-error -- a required field cannot be cleared
void todos.modify('1', { text: null })
// @ts-expect-error -- an id is needed
void users.remove(undefined)
