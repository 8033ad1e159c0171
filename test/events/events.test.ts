import { Access, AnonymousService, createApp, MapService, Middleware, owner, type Connection, type Params } from 'alula'
import { loggedApp, serve, until } from '../support/serve'

const ids = (frames: any[]) => frames.map(({ data }) => data.id)
const tagged = (tag: string) => ({ headers: { 'x-tag': tag } })
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))

test('listeners get each write under either name, and a failing one harms nothing', async () => {
  const { app, logs } = loggedApp()
  const todos = app.use('/todos', new MapService()).service('todos')
  const [each, first, removed] = [jest.fn(), jest.fn(), jest.fn()]
  todos
    .on('modified', () => Promise.reject(new Error('a')))
    .on('modified', () => {
      throw 'b'
    })
  todos.on('patched', each).once('modified', first).on('modified', removed).off('patched', removed)
  await todos.modify('1', { n: 1 })
  await todos.modify('1', { n: 2 })
  expect(each.mock.calls.map(([record, context]) => [record.n, context.action])).toEqual([
    [1, 'modify'],
    [2, 'modify'],
  ])
  expect([first.mock.calls.length, removed.mock.calls.length]).toEqual([1, 0])
  await until(() => logs.length === 4)
})

test('only declared custom events reach clients', async () => {
  const app = createApp().use('/jobs', { events: ['progress'], find: () => [] })
  const { heard } = await (await serve(app)).socket()
  app.service('jobs').emit('progress', { done: 1 }).emit('private', {})
  expect(await heard()).toEqual([{ eventName: 'jobs::progress', data: { done: 1 } }])
})

test('middleware that guards reading narrows the broadcast, and its filters are a scope', async () => {
  @Middleware(async (req) => {
    await pause(20)
    req.query.team = req.headers['x-tag']
    return req.headers['x-tag'] !== undefined
  })
  class Todos extends MapService {}
  const app = createApp().use('/todos', Todos)
  const { socket } = await serve(app)
  const [stranger, red, blue] = await Promise.all([socket(), socket(tagged('red')), socket(tagged('blue'))])
  // Written while the guards are still running.
  for (const [id, team] of [
    ['1', 'red'],
    ['2', 'blue'],
    ['3', 'red'],
  ]) {
    await app.service('todos').create({ id, team })
  }
  await until(() => red.events.length === 2 && blue.events.length === 1)
  expect([ids(await stranger.heard()), ids(await red.heard()), ids(await blue.heard())]).toEqual([
    [],
    ['1', '3'],
    ['2'],
  ])
})

test('a connection is judged again when its user changes, by the record as it was stored', async () => {
  @Access(owner('userId'))
  class Notes extends MapService {}
  let connection!: Connection
  const app = createApp()
    .use('/notes', Notes)
    .on('connection', (opened) => (connection = opened))
  app.service('notes').hooks({ after: (context: any) => void delete context.result.userId })
  const { heard } = await (await serve(app)).socket()
  for (const [id, user] of [
    ['1', undefined],
    ['2', { id: 'ann' }],
    ['3', { id: 'bob' }],
    ['4', undefined],
  ] as const) {
    connection.user = user
    await app.service('notes').create({ id, userId: 'ann' })
  }
  expect(await heard()).toEqual([{ eventName: 'notes::created', data: { id: '2' } }])
})

test('there is no default broadcast with path parameters, without a way to read, or off the transport', async () => {
  const app = createApp()
    .use('/users/:userId/todos', new MapService())
    .use('/signups', new MapService(), { methods: ['create'] })
    .use('/restonly', new MapService(), { transports: ['rest'] })
  const { http, socket } = await serve(app)
  const { heard } = await socket()
  for (const path of ['/users/1/todos', '/signups', '/restonly']) {
    expect((await http('POST', path, {})).status).toBe(201)
  }
  expect(await heard()).toEqual([])
})

test('a publisher on a path with parameters is still judged by the guards, for that route', async () => {
  const app = createApp()
    .use((req) => req.params.userId === req.headers['x-tag'])
    .use('/users/:userId/todos', new MapService())
  app.on('connection', (connection) => app.channel('all').join(connection)).publish(() => app.channel('all'))
  const { http, socket } = await serve(app)
  const [one, two] = [await socket(tagged('1')), await socket(tagged('2'))]
  await http('POST', '/users/1/todos', { id: 'a' }, { 'x-tag': '1' })
  expect([await one.heard(), await two.heard()]).toEqual([
    [{ eventName: 'users/1/todos::created', data: { id: 'a', userId: '1' } }],
    [],
  ])
})

test('channels pick the hearers: the most specific publisher wins, and nobody hears twice', async () => {
  const app = createApp().use('/a', new MapService()).use('/b', new MapService())
  app.on('connection', (connection) => app.channel('all', String(connection.headers['x-tag'])).join(connection))
  app.publish(() => app.channel('all').filter(({ headers }) => headers['x-tag'] === 'blue'))
  app
    .service('b')
    .publish(() => undefined)
    .publish('created', () => [app.channel('red').send({ id: 'short' }), app.channel('all')])
  const { socket } = await serve(app)
  const [red, blue] = [await socket(tagged('red')), await socket(tagged('blue'))]
  await app.service('a').create({ id: '1' })
  await app.service('b').create({ id: '2' })
  await app.service('b').remove('2')
  expect([ids(await red.heard()), ids(await blue.heard())]).toEqual([['short'], ['1', '2']])

  red.ws.close()
  await until(() => app.channel('all').length === 1)
  app.channel('blue').leave(() => true)
  expect(app.channels).toEqual(['all'])
})

test('a filter method gets a copy, and its failure costs one delivery', async () => {
  class Todos extends MapService {
    patched(record: any, { headers }: Params) {
      const tag = headers?.['x-tag']
      record.tag = tag
      if (tag === 'throws') {
        throw new Error('oops')
      }
      return tag === 'changed' ? record : tag === 'same'
    }
  }
  const { app, logs } = loggedApp()
  const { socket } = await serve(app.use('/todos', Todos))
  const sockets = await Promise.all(['changed', 'throws', 'same', 'none'].map((tag) => socket(tagged(tag))))
  expect(await app.service('todos').modify('1', {})).toEqual({ id: '1' })
  const heard = await Promise.all(sockets.map(async (one) => (await one.heard()).map(({ data }) => data)))
  expect(heard).toEqual([[{ id: '1', tag: 'changed' }], [], [{ id: '1' }], []])
  expect(logs).toHaveLength(1)
})

test('events keep their order behind slow publishers and filters', async () => {
  const app = createApp()
    .use('/filtered', {
      create: (data: any) => data,
      created: (record: any, _: Params, done: any) => setTimeout(done, 20, null, record),
    })
    .use('/published', new AnonymousService({ create: (data) => data }))
    .use('/plain', new MapService())
  app.on('connection', (connection) => app.channel('all').join(connection))
  app.service('published').publish(() => pause(10).then(() => app.channel('all')))
  const { events } = await (await serve(app)).socket()
  for (const id of ['filtered', 'published', 'plain']) {
    await app.service(id).create({ id })
  }
  await until(() => events.length === 3)
  expect(ids(events)).toEqual(['filtered', 'published', 'plain'])
})

test('a failing publisher is logged, and the write stands', async () => {
  const { app, logs } = loggedApp()
  const { http, socket } = await serve(
    app.use('/x', new MapService()).publish(() => {
      throw new Error('oops')
    }),
  )
  const { heard } = await socket()
  expect((await http('POST', '/x', {})).status).toBe(201)
  expect([await heard(), logs.length]).toEqual([[], 1])
})

test("a bulk write's dispatch is paired with its records by id, whatever its order", async () => {
  @Access(owner('userId'))
  class Notes extends MapService {}
  const app = createApp()
    .use('/notes', new Notes({ multi: true }))
    .on('connection', (connection) => (connection.user = { id: 'ann' }))
  app.service('notes').hooks({
    after: (context: any) => void (context.dispatch = context.result.map(({ id }: any) => ({ id })).reverse()),
  })
  const { heard } = await (await serve(app)).socket()
  await app.service('notes').create([
    { id: '1', userId: 'ann' },
    { id: '2', userId: 'bob' },
  ])
  expect(await heard()).toEqual([{ eventName: 'notes::created', data: { id: '1' } }])
})

test('middleware may log a socket in by assigning its user', async () => {
  @Access(owner('userId'))
  class Notes extends MapService {}
  const app = createApp()
    .use(({ serviceParams: params }) => ((params.user = params.connection!.user = { id: 'ann' }), true))
    .use('/notes', Notes)
  const { call, heard } = await (await serve(app)).socket()
  await call({ eventName: 'notes::create', data: { id: '1' } })
  expect(ids(await heard())).toEqual(['1'])
})
