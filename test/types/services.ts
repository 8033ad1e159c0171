// Compiled, never run: each @ts-expect-error is something that must not compile.
import {
  Action,
  createApp,
  Hook,
  MapService,
  Service,
  TypedService,
  type App,
  type HookContext,
  type Page,
} from 'alula'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function expectType<Expected>(): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Expected> extends true ? [] : [never]
) => void

class Todo {
  text!: string
  done!: boolean
}

class Todos extends Service<Todo> {
  index(): Todo[] {
    return []
  }
  create(data: Todo) {
    return data
  }
  @Action() archive(data: { before: Date }) {
    return { count: Number(data.before) }
  }
  helper() {}
}

@Hook('before', (context: HookContext<Todo>) => void context.data?.text?.trim())
class Untyped extends Service {
  index() {
    return { anything: 1 }
  }
}

const app = createApp()
  .use('/todos/', Todos, { methods: ['index', 'create', 'archive'] })
  .use('stored', new MapService<Todo>())
  .use('/typed', new TypedService(Todo, new MapService()))
  .use('/plain', { get: async (id: number) => ({ id }) })
  .use('/untyped', Untyped)
  .use((req) => req.ip !== '')
export const general: App = app

export async function uses() {
  const todos = app.findService('todos')
  expectType<Todo[]>()(await todos.index())
  expectType<Todo>()(await todos.create({ text: 'a', done: false }))
  expectType<{ count: number }>()(await todos.archive({ before: new Date() }))
  expectType<Todos>()(todos.inner)
  expectType<Todo[] | Page<Todo>>()(await app.service('/stored').find())
  expectType<Todo[]>()(await app.service('stored').index({ paginate: false }))
  expectType<Todo>()(await app.service('stored').patch(1, { done: true }))
  expectType<Todo[]>()(await app.service('stored').remove(null))
  expectType<Todo>()(await app.service('typed').read('1'))
  expectType<{ id: number }>()(await app.service('plain').read(1))
  todos.on('created', (todo) => expectType<Todo>()(todo))
  todos.hooks({ before: { create: ({ data }) => expectType<Partial<Todo> | undefined>()(data) } })

  // @ts-expect-error a required field is missing
  await todos.create({ text: 'a' })
  // @ts-expect-error a field has the wrong type
  await app.service('stored').modify('1', { done: 'yes' })
  // @ts-expect-error the id is missing
  await app.service('stored').remove(undefined)
  // @ts-expect-error update takes no null
  await app.service('stored').update(null, {})
  // @ts-expect-error it is not among the methods
  todos.helper()
  // @ts-expect-error the event is not declared
  todos.on('exploded', () => {})
  // @ts-expect-error there is no such method
  todos.hooks({ before: { craete: () => {} } })
  // @ts-expect-error the key is read-only
  todos.hooks({ after: (context) => void (context.path = 'other') })
  // @ts-expect-error an unknown path may have no service
  await app.findService('other').index()
}

{
  class Note {
    text!: string
  }
  const forAny = (context: HookContext) => context.path
  const forNotes = (context: HookContext<Note>) => context.data?.text
  const notes = createApp().use('/notes', new MapService<Note>()).service('notes')
  notes.hooks({ before: [forAny, forNotes, (context) => void (context.result = new Note())] })
  // @ts-expect-error -- no such field
  notes.hooks({ before: ({ data }) => data?.txet })
}
