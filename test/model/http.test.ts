import { createApp, Field, MapService, TypedService } from 'alula'
import { IsBoolean, IsDate, IsOptional, IsString } from 'class-validator'
import { serve } from '../support/serve'

class Task {
  @IsString() title!: string
  @IsOptional() @IsString() note?: string
  @IsString() list = 'inbox'
  @IsBoolean() done = false
  @IsOptional() @IsDate() dueAt?: Date
  @Field({ hidden: true }) secret?: string
}

async function start() {
  const store = new MapService({ multi: true, paginate: { default: 2, max: 2 } })
  const app = createApp().use('/tasks', new TypedService(Task, store))
  const server = await serve(app)
  await server.http('POST', '/tasks', [
    { id: 'a', title: '00420', list: 'work', note: 'n', secret: 's' },
    { id: 'b', title: '9007199254740993', done: true, dueAt: '2024-01-01T01:00:00Z' },
    { id: 'c', title: 'bolt-2024', done: true, dueAt: '2023-12-31T23:00:00Z' },
  ])
  return { ...server, tasks: app.service('tasks') }
}

test.each([
  ['done=false', 'a'],
  ['dueAt=null', 'a'],
  ['dueAt[$ne]=null', 'bc'],
  ['dueAt[$gt]=2024-01-01T02:00:00%2B02:00', 'b'],
  ['title=00420', 'a'],
  ['title=9007199254740993', 'b'],
  ['title=bolt-2024', 'c'],
  ['$limit=0', ''],
  ['$limit=50', 'ab'],
])('?%s finds [%s]', async (query, ids) => {
  const { http } = await start()
  expect((await http('GET', `/tasks?${query}`)).body.data.map(({ id }) => id).join('')).toBe(ids)
})

test.each([
  'done=banana',
  'dueAt[$gt]=soon',
  '$limit=abc',
  '$limit=-5',
  '$sort[lower(title)]=1',
  'secret[$gt]=m',
  '$or[0][secret][$gt]=m',
])('?%s is 400', async (query) => {
  const { http } = await start()
  expect((await http('GET', `/tasks?${query}`)).status).toBe(400)
})

test('modify changes only what is sent, and clears only what is optional', async () => {
  const { http } = await start()
  expect((await http('PATCH', '/tasks/a', { title: 'x' })).body).toEqual({
    id: 'a',
    title: 'x',
    list: 'work',
    note: 'n',
    done: false,
  })
  expect((await http('PATCH', '/tasks/a', { title: null })).body).toMatchObject({
    code: 400,
    errors: [{ path: 'title' }],
  })
  expect((await http('PATCH', '/tasks/a', { note: null })).body.note ?? null).toBeNull()
})

test("a client's update keeps the hidden field, and server code gets an instance with it", async () => {
  const { http, tasks } = await start()
  expect((await http('PUT', '/tasks/a', { title: 'x' })).body).toEqual({
    id: 'a',
    title: 'x',
    list: 'inbox',
    done: false,
  })
  const task = await tasks.read('a')
  expect(task).toBeInstanceOf(Task)
  expect(task.secret).toBe('s')
})

test('a form gives the record that JSON would', async () => {
  const { http } = await start()
  const { body } = await http('POST', '/tasks', 'id=d&title=1&note=&done=on&dueAt=2024-05-01T09:30', {
    'content-type': 'application/x-www-form-urlencoded',
  })
  expect(body).toEqual({ id: 'd', title: '1', list: 'inbox', done: true, dueAt: '2024-05-01T09:30:00.000Z' })
})

test('a bulk modify by server code puts no hidden field in any event', async () => {
  const { socket, tasks } = await start()
  const listener = await socket()
  await tasks.modify(null, { secret: 'new' })
  const events = await listener.heard()
  expect(events.map(({ data }) => data.id)).toEqual(['a', 'b', 'c'])
  expect(JSON.stringify(events)).not.toContain('secret')
})

test('where the id is readonly, a client cannot choose one by an upsert', async () => {
  class Fixed {
    @Field({ type: String, readonly: true }) id!: string
  }
  const app = createApp().use('/fixed', new TypedService(Fixed, new MapService()))
  expect((await (await serve(app)).http('POST', '/fixed/mistyped', {})).status).toBe(404)
  expect(await app.service('fixed').update('chosen', {})).toEqual({ id: 'chosen' })
})
