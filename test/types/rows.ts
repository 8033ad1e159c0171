// Compiled, never run: each @ts-expect-error is something that must not compile.
import { Action, createApp, eachRecord, Hook, MapService, pageOf, rowsOf, type Params, type Query } from 'alula'
import { createClient, pageOf as clientPageOf, rowsOf as clientRowsOf } from 'alula/client'
import { expectType } from './registered/same.js'

class Task {
  title!: string
  dueAt!: Date
}

const trim = eachRecord<Task>((task) => void (task.title &&= task.title.trim()))

@Hook('before', { create: trim }, eachRecord<Task>(({ dueAt }) => dueAt?.getTime()))
class Tasks extends MapService<Task> {
  // A service's own members may have these names.
  rows = 3
  page() {}

  @Action({ path: '/:id/titles' }) async titles(_data: undefined, params: Params) {
    return rowsOf(await this.index(params)).map(({ title }) => title)
  }
}

const app = createApp().use('/tasks', Tasks)
const [tasks, remote] = [app.service('tasks'), createClient<typeof app>({ url: '' }).service('tasks')]

export async function rowsAndPages(query: Query<Task>) {
  expectType<Task[]>()(rowsOf(await tasks.index({ query })))
  expectType<Task[]>()(await tasks.index().then(rowsOf))
  expectType<{ title: string; dueAt: string }[]>()(clientRowsOf(await remote.index()))
  const page = pageOf(await tasks.index())
  expectType<Task[]>()(page.data)
  expectType<number>()(page.limit)
  expectType<string | undefined>()(page.next)
  expectType<number | undefined>()(clientPageOf(await remote.index()).total)

  // @ts-expect-error -- not awaited
  rowsOf(tasks.index())
  // @ts-expect-error -- one record
  rowsOf(await tasks.read(1))
  // @ts-expect-error -- a page may not be counted
  page.total.toFixed()
}

tasks.hooks({ before: trim, after: { index: eachRecord((task) => expectType<string | undefined>()(task.title)) } })
// @ts-expect-error -- no such field
eachRecord<Task>((task) => task.titel)
// @ts-expect-error -- the data of a modify may have no title
eachRecord<Task>((task) => task.title.trim())

void remote.titles(undefined, { route: { id: 7 } })
// @ts-expect-error -- a path has only text and numbers
void remote.titles(undefined, { route: { id: undefined } })
// @ts-expect-error -- only an exposed method has a path of its own
void remote.index({ route: { id: 7 } })
// @ts-expect-error -- this program registers no query keys
void remote.index({ query: { search: 'milk' } })
