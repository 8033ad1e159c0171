import { setTimeout as sleep } from 'node:timers/promises'
import { Access, createApp, Field, MapService, owner, rateLimit, TypedService, Unavailable, type App } from 'alula'
import { SqlService, transaction } from 'alula/sql'
import { IsInt, IsOptional, IsString } from 'class-validator'
import { seeded } from '../support/random'
import { eventually, gate, loggedApp, serve, until } from '../support/serve'
import { onEveryDatabase, onEveryStore } from '../support/stores'

class Task {
  @IsString() userId!: string
  @IsInt() rank!: number
  @IsOptional() @IsString() @Field({ hidden: true }) secret?: string
}

@Access(owner('userId'))
class Owned extends TypedService<Task> {}

const asUser = (app: App, id: string) => app.on('connection', (connection) => (connection.user = { id }))
const subscribe = (path: string, query?: object) => ({
  type: 'subscribe',
  eventName: `${path}::index`,
  params: { query },
})
const shows = (live: any, rows: unknown[]) => eventually(() => expect(live.getSnapshot()).toMatchObject(rows))

onEveryStore('a live list', (make) => {
  test('converges under concurrent writes, for each filter, order and window', async () => {
    const app = createApp().use('/tasks', new Owned(Task, make({ multi: true, paginate: { default: 4, max: 50 } })))
    const { below, pick } = seeded(7)
    const tasks = app.service('tasks')
    // Writes are announced in another order than they commit in.
    tasks.hooks({ after: { all: ({ action }) => (action === 'index' ? undefined : sleep(below(4))) } })
    const remote = (await serve(asUser(app, 'ann'))).client().service('tasks')
    const queries = [
      {},
      { rank: { $gt: 4 }, $sort: { rank: -1 }, $limit: 3 },
      { $skip: 2, $sort: { rank: 1 } },
      { rank: 3, $select: ['rank'] },
      { $limit: 0 },
    ]
    const lives = queries.map((query) => remote.live({ query }))
    const write = () => {
      const [id, data] = [`t${below(12)}`, { userId: pick(['ann', 'ann', 'bo']), rank: below(10), secret: 's' }]
      const choices = [
        () => tasks.update(id, data),
        () => tasks.modify(id, { rank: data.rank }),
        () => tasks.update(id, data),
        () => tasks.remove(id),
        () => tasks.modify(null, { rank: data.rank }, { query: { rank: 3 } }),
      ]
      return pick<() => Promise<unknown>>(choices)().catch((error) => expect([400, 404, 409]).toContain(error.code))
    }
    for (let round = 0; round < 8; round++) {
      await Promise.all(Array.from({ length: 8 }, write))
      for (const [at, live] of lives.entries()) {
        const { data, total } = await remote.index({ query: queries[at] })
        await eventually(() => expect([live.getSnapshot(), live.total]).toEqual([data, total]))
      }
    }
    expect(JSON.stringify(lives[0].getSnapshot())).toMatch(/^(?!.*(secret|"bo")).*"ann"/)
  })
})

onEveryDatabase('a live list', ({ db, table }) => {
  test('shows a transaction only once it commits, also one that began before the list', async () => {
    const app = createApp().use('/tasks', new TypedService(Task, new SqlService({ db, table: table() })))
    const { client } = await serve(app)
    const [written, commit] = [gate(), gate()]
    const work = transaction(db, async () => {
      await app.service('tasks').create({ userId: 'kept', rank: 1 })
      written.open()
      await commit.opened
    })
    await written.opened
    const seen: string[] = []
    const remote = client().service('tasks')
    const live = remote.live()
    live.subscribe((rows: Task[]) => seen.push(...rows.map(({ userId }) => userId)))
    await sleep(50)
    commit.open()
    await work
    await shows(live, [{ userId: 'kept' }])
    const undone = transaction(db, () =>
      app
        .service('tasks')
        .create({ userId: 'undone', rank: 1 })
        .then(() => Promise.reject(new Error('no'))),
    )
    await expect(undone).rejects.toThrow('no')
    await remote.index()
    expect(seen).toEqual(['kept'])
  })
})

test('sends only the difference, and nothing about rows outside the scope', async () => {
  const app = createApp().use('/tasks', new Owned(Task, new MapService()))
  const tasks = app.service('tasks')
  const index = jest.fn()
  tasks.hooks({ before: { index } })
  for (const id of ['a', 'b', 'c']) {
    await tasks.update(id, { userId: 'ann', rank: 1 })
  }
  const { call, heard, events } = await (await serve(asUser(app, 'ann'))).socket()
  await call({ type: 'listen', paths: [] })
  const { ref, data } = await call(subscribe('tasks', { $limit: 2 }))
  expect(data.patch.map(({ row }: any) => row.id)).toEqual(['a', 'b'])
  await tasks.update('other', { userId: 'bo', rank: 1 })
  expect([await heard(), index.mock.calls.length]).toEqual([[], 1])
  await tasks.modify('a', { userId: 'bo' })
  await until(() => events.length > 0)
  expect(await heard()).toEqual([
    { subscription: ref, data: { patch: [[1, 1], { row: { id: 'c', userId: 'ann', rank: 1 } }] } },
  ])
  void call({ type: 'unsubscribe', ref })
  await heard()
  await tasks.remove('b')
  expect([await heard(), index.mock.calls.length]).toEqual([[], 2])
})

test('no change falls between the first rows and the first event', async () => {
  const app = createApp().use('/todos', new MapService())
  const [read, release] = [gate(), gate()]
  app.service('todos').hooks({ after: { index: () => (read.open(), release.opened) } })
  const live = (await serve(app)).client().service('todos').live()
  await read.opened
  expect(live.getStatus()).toBe('loading')
  await app.service('todos').create({ text: 'between' })
  release.open()
  await shows(live, [{ text: 'between' }])
})

test('follows writes that sent no event, and writes at another path of the same store', async () => {
  const store = new MapService()
  const app = createApp().use('/todos', store).use('/users/:userId/todos', store)
  app.service('todos').hooks({ before: (context) => void (context.event = null) })
  const live = (await serve(app)).client().service('users/7/todos').live()
  await until(() => live.getStatus() === 'live')
  await app.service('todos').create({ id: 'a', userId: '7' })
  await shows(live, [{ id: 'a' }])
  await store.modify('a', { text: 'plain call' })
  await shows(live, [{ text: 'plain call' }])
})

test('follows what its hooks and rules read, and the query as hooks changed it', async () => {
  @Access(async () => ({
    room: { $in: (await app.service('seats').index({ paginate: false })).map(({ room }) => room) },
  }))
  class Posts extends MapService {}
  const app: App = createApp().use('/authors', new MapService()).use('/seats', new MapService()).use('/posts', Posts)
  app.service('posts').hooks({
    before: { index: ({ params }) => void (params.query = { kind: `${params.query!.kind}s` }) },
    after: {
      index: async ({ result }) => {
        for (const post of result as any) {
          post.author = await app.service('authors').read(post.authorId)
        }
      },
    },
  })
  await app.service('authors').create({ id: 1, name: 'Ann' })
  await app.service('seats').create({ id: 1, room: 'r' })
  const live = (await serve(app))
    .client()
    .service('posts')
    .live({ query: { kind: 'note' } })
  await until(() => live.getStatus() === 'live')
  await app.service('posts').create({ authorId: 1, room: 'r', kind: 'notes' })
  await shows(live, [{ author: { name: 'Ann' } }])
  await app.service('authors').modify(1, { name: 'Anne' })
  await shows(live, [{ author: { name: 'Anne' } }])
  await app.service('seats').remove(1)
  await shows(live, [])
})

test("follows a hand-written service's writes, and what it emits", async () => {
  const rows: object[] = []
  const app = createApp().use('/log', { index: () => rows, create: (data: object) => void rows.push(data) })
  const live = (await serve(app)).client().service('log').live()
  await until(() => live.getStatus() === 'live')
  await app.service('log').create({ n: 1 })
  await shows(live, [{ n: 1 }])
  const [first] = live.getSnapshot()
  rows.push({ n: 1 })
  app.service('log').emit('created', { n: 1 })
  await shows(live, [{ n: 1 }, { n: 1 }])
  expect(live.getSnapshot()[0]).toBe(first)
})

test('rows that were read for the user who was are never sent', async () => {
  const app = createApp().use('/tasks', new Owned(Task, new MapService()))
  let connection: any
  app.on('connection', (opened) => ((connection = opened).user = { id: 'ann' }))
  await app.service('tasks').create({ userId: 'ann', rank: 1 })
  const [read, release] = [gate(), gate()]
  app.service('tasks').hooks({ after: { index: () => (read.open(), release.opened) } })
  const { call, events } = await (await serve(app)).socket()
  const answer = call(subscribe('tasks'))
  await read.opened
  connection.user = { id: 'bo' }
  release.open()
  expect((await answer).data).toEqual({ patch: [] })
  connection.user = undefined
  await eventually(() => expect(events).toMatchObject([{ subscription: 1, error: { code: 401 } }]))
})

test('keeps its rows through a failure that may pass, and recovers', async () => {
  const app = loggedApp().app.use('/todos', new MapService())
  let isAway = false
  app.service('todos').hooks({ before: { index: () => (isAway ? Promise.reject(new Unavailable()) : undefined) } })
  await app.service('todos').create({})
  const { subscribe, getSnapshot, getStatus, close } = (await serve(app)).client().service('todos').live()
  const states: string[] = []
  subscribe((rows: unknown[]) => states.push(`${getStatus()} ${rows.length}`))
  await until(() => getStatus() === 'live')
  expect(getSnapshot()).toBe(getSnapshot())
  isAway = true
  await app.service('todos').create({})
  await until(() => getStatus() === 'failed')
  isAway = false
  await until(() => getStatus() === 'live')
  expect([...new Set(states)]).toEqual(['loading 0', 'live 1', 'failed 1', 'live 2'])
  close()
})

test('a refresh spends no rate limit', async () => {
  const app = createApp()
    .use(rateLimit({ max: 1 }))
    .use('/todos', new MapService())
  const live = (await serve(app)).client().service('todos').live()
  await until(() => live.getStatus() === 'live')
  await app.service('todos').create({})
  await shows(live, [{}])
})

test('refuses what index would, a subscription past the limit, and frames that make no sense', async () => {
  const app = createApp({ limits: { subscriptionsPerSocket: 1 } })
    .use('/tasks', new TypedService(Task, new MapService()))
    .use('/closed', new MapService(), { methods: ['create'] })
  const { call } = await (await serve(app)).socket()
  const codeOf = async (frame: object) => (await call(frame)).error?.code
  expect(await codeOf(subscribe('closed'))).toBe(405)
  expect(await codeOf(subscribe('tasks', { secret: 'a' }))).toBe(400)
  expect(await codeOf({ type: 'subscribe', eventName: 'tasks::remove', id: null })).toBe(400)
  expect(await codeOf({ type: 'listen', paths: 'tasks' })).toBe(400)
  expect(await codeOf({ type: 'constructor' })).toBe(400)
  expect(await codeOf(subscribe('tasks'))).toBeUndefined()
  expect((await call(subscribe('tasks'))).error).toMatchObject({
    code: 429,
    message: expect.stringContaining('subscriptionsPerSocket'),
  })
})

test('a list whose read never ends holds up no other', async () => {
  const app = createApp().use('/todos', new MapService())
  const { opened, open } = gate()
  let isStuck = false
  app
    .service('todos')
    .hooks({ after: { index: ({ params }) => (isStuck && params.query!.$limit ? opened : undefined) } })
  const todos = (await serve(app)).client().service('todos')
  const lives = [...Array.from({ length: 8 }, () => todos.live({ query: { $limit: 5 } })), todos.live()]
  await until(() => lives.every((live) => live.getStatus() === 'live'))
  isStuck = true
  await app.service('todos').create({})
  await shows(lives.at(-1), [{}]).finally(open)
})

test('follows a service whose hook answered from a cache, and one that stored and then threw', async () => {
  const rows: object[] = []
  const app = loggedApp()
    .app.use('/cached', new MapService())
    .use('/log', {
      index: () => rows,
      create: (data: object) => (rows.push(data), Promise.reject(new Error('after the write'))),
    })
  let cache: object[] | undefined = []
  app.service('cached').hooks({
    before: { index: (context) => void (context.result = cache as any), create: () => void (cache = undefined) },
  })
  const client = (await serve(app)).client()
  for (const path of ['cached', 'log']) {
    const live = client.service(path).live()
    await until(() => live.getStatus() === 'live')
    await app
      .service(path)
      .create({})
      .catch(() => {})
    await shows(live, [{}])
  }
})

test("middleware that assigns the connection's user does not refresh a list without end", async () => {
  const logIn = jest.fn((req: any) => ((req.serviceParams.connection.user = { id: 'ann' }), true))
  const todos = (await serve(createApp().use(logIn).use('/todos', new MapService()))).client().service('todos')
  const live = todos.live()
  await until(() => live.getStatus() === 'live')
  expect(logIn.mock.calls.length).toBeLessThan(10)
})

test('a subscription that was still waiting when its socket closed never runs', async () => {
  const { opened, open } = gate()
  const [index, gone] = [jest.fn(() => []), jest.fn()]
  let connection: any
  const app = createApp({ limits: { callsPerSocket: 1, sendBufferBytes: 1 }, logger: false }).use('/todos', {
    index,
    read: () => opened,
    create: (data: object) => data,
  })
  const { ws, call } = await (
    await serve(app.on('disconnect', gone).on('connection', (made) => (connection = made)))
  ).socket()
  void call({ eventName: 'todos::read', id: 1 })
  void call(subscribe('todos'))
  await sleep(50)
  ws.terminate()
  // The server is not reading, so it learns of the close by writing.
  await until(async () => (await app.service('todos').create({}), gone.mock.calls.length))
  open()
  await sleep(20)
  await app.service('todos').create({})
  await sleep(20)
  expect([index.mock.calls, gone.mock.calls]).toEqual([[], [[connection]]])
})

test('an override that goes through its store refreshes only the lists that it concerns, and one that does not, all', async () => {
  const index = jest.fn()
  class Todos extends MapService {
    index(params: any) {
      index()
      return super.index(params)
    }
    create(data: any) {
      return data.isRaw ? data : super.create(data)
    }
  }
  const app = createApp().use('/todos', Todos)
  const { call, heard } = await (await serve(app)).socket()
  await call(subscribe('todos', { list: 'a' }))
  for (const [data, runs] of [
    [{ list: 'b' }, 1],
    [{ list: 'a' }, 2],
    [{ list: 'b', isRaw: true }, 3],
  ] as const) {
    await app.service('todos').create(data)
    await heard()
    expect(index).toHaveBeenCalledTimes(runs)
  }
})
