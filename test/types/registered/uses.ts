// Compiled, never run: each @ts-expect-error is something that must not compile.
import { createApp, MapService, rowsOf, type App, type HookContext, type Params, type Query, type Request } from 'alula'
import { createClient } from 'alula/client'
import { startApp } from 'alula/testing'
import { app, makeApp } from './app.js'
import type { Project } from './projects.js'
import { expectType } from './same.js'
import type { Task } from './tasks.js'
import type { Account } from './users.js'

export async function services(context: HookContext, req: Request, plain: App) {
  expectType<Account>()(await context.app.service('users').read('1'))
  expectType<Task>()(await req.app.findService('/tasks').update('1', {}))
  expectType<Task[]>()(await plain.lookup('users').openTasks())
  expectType<Account>()(await app.service('users').ownerOfFirst())
  expectType<Account>()(await app.service('users').remove('1'))
  expectType<string | undefined>()((await app.service('tasks').withUser()).user?.email)
  expectType<Project>()(await plain.service('projects').copy({ id: '1' }))
  expectType<{ title: string }[]>()(await plain.service('reports').index())
  expectType<Record<string, unknown>>()(await plain.service('mounted-by-a-plugin').read(1))

  // @ts-expect-error -- no such field
  await context.app.service('users').create({ emial: '' })
  // @ts-expect-error -- a path that is not registered may have no service
  await plain.findService('usres').index()
  // @ts-expect-error -- an app with services of its own is not the registered one
  await createApp().use('/other', new MapService()).findService('users').index()
}

export async function users(params: Params) {
  expectType<string | undefined>()(params.user?.id)
  expectType<string | undefined>()(params.connection?.user?.email)
  // @ts-expect-error -- it was left out
  void params.user?.password
  const server = await startApp(makeApp)
  server.as({ id: 'ann' })
  server.as({ id: 'ann', email: 'ann@example.com' })
}

export async function queries() {
  const tasks = createClient<typeof app>({ url: '' }).service('tasks')
  const query: Query<Task> = { search: 'milk', done: false }
  await app.service('tasks').index({ query })
  await tasks.index({ query: { search: 'milk', $near: [1, 2] } })
  tasks.live({ query: { search: 'milk' } })
  const [task] = rowsOf(await tasks.index({ query: { search: 'milk', $include: { user: true } } }))
  expectType<string | undefined>()(task?.user?.email)

  // @ts-expect-error -- a misspelt field
  await tasks.index({ query: { search: 'milk', doen: true } })
  // @ts-expect-error -- a misspelt key of your own
  await tasks.index({ query: { serach: 'milk' } })
  // @ts-expect-error -- the wrong type
  await tasks.index({ query: { search: 1 } })
}

export const other = createApp().use('/members', new MapService<Account>())

export async function loginAtAnotherPath() {
  const { user } = await createClient<typeof other>({ url: '' }).login({ email: '', password: '' })
  expectType<string>()(user.email)
  // @ts-expect-error -- it was left out
  void user.password
}
