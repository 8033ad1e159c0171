import { NotFound as FeathersNotFound } from '@feathersjs/errors'
import { Action, AnonymousService, Conflict, createApp, MapService, Providers, Service } from 'alula'
import createError from 'http-errors'
import { loggedApp } from '../support/serve'
import { onEveryTransport } from '../support/transports'

const numbered = (count: number) =>
  Array.from({ length: count }, (_, at) => ({ id: `r${String(at).padStart(4, '0')}`, kind: 'a' }))
const throwing = (error: unknown) => new AnonymousService({ index: () => Promise.reject(error) })
const nested = (depth: number): object => (depth === 1 ? { a: 1 } : { a: nested(depth - 1) })

onEveryTransport((start, transport) => {
  test('serves the six actions', async () => {
    const { call } = await start(createApp().use('/todos', new MapService()))
    const { data: made } = await call('todos', 'create', { data: { text: 'a', done: false } })
    const { id } = made
    expect(made).toEqual({ id: expect.any(String), text: 'a', done: false })
    expect(await call('todos', 'index')).toEqual({ data: [made] })
    expect(await call('todos', 'read', { id })).toEqual({ data: made })
    expect(await call('todos', 'modify', { id, data: { done: true } })).toEqual({ data: { id, text: 'a', done: true } })
    expect(await call('todos', 'update', { id, data: { text: 'b' } })).toEqual({ data: { id, text: 'b' } })
    expect(await call('todos', 'remove', { id })).toEqual({ data: { id, text: 'b' } })
    expect((await call('todos', 'read', { id })).error).toMatchObject({ name: 'NotFound', className: 'not-found' })
  })

  test('gives the service its provider, route, headers and query', async () => {
    const index = jest.fn(() => [])
    const { as } = await start(createApp().use('/users/:id/todos', new AnonymousService({ index })))
    await (
      await as({ 'x-tag': 't' })
    )('users/7/todos', 'index', { query: { user: 'me' } })
    const [params] = index.mock.lastCall as any
    expect(params).toMatchObject({ route: { id: '7' }, headers: { 'x-tag': 't' }, query: { user: 'me' } })
    expect(params.provider).toBe(Providers[transport as 'rest'])
    expect(params.user).toBeUndefined()
  })

  test('reaches exposed methods, and nothing else', async () => {
    class Jobs extends Service {
      @Action() archive(data: unknown) {
        return { archived: data }
      }
      secret() {
        return 'secret'
      }
    }
    const app = createApp()
      .use('/jobs', Jobs)
      .use('/logs', new MapService(), { methods: ['find'] })
      .use('/inside', new MapService(), { transports: [] })
    const { call } = await start(app)
    expect(await call('jobs', 'archive', { data: { a: 1 } })).toEqual({ data: { archived: { a: 1 } } })
    for (const method of ['secret', 'index', 'findOne', 'setup']) {
      expect((await call('jobs', method)).error.code).toBe(405)
    }
    expect(await call('logs', 'index')).toEqual({ data: [] })
    expect((await call('logs', 'create', { data: {} })).error.code).toBe(405)
    expect((await call('inside', 'index')).error.code).toBe(404)
    expect((await call('nowhere', 'index')).error.code).toBe(404)
  })

  test.each([
    [
      new Conflict('taken', { data: { a: 1 } }),
      { name: 'Conflict', message: 'taken', code: 409, className: 'conflict', data: { a: 1 } },
    ],
    [new FeathersNotFound('gone'), { name: 'NotFound', message: 'gone', code: 404, className: 'not-found' }],
    [
      createError(429, 'slow down'),
      { name: 'TooManyRequests', message: 'slow down', code: 429, className: 'too-many-requests' },
    ],
  ])('keeps the status of %p', async (thrown, error) => {
    const { call } = await start(createApp().use('/x', throwing(thrown)))
    expect(await call('x', 'index')).toEqual({ error })
  })

  test.each([
    new Error('password is 123'),
    Object.assign(new Error('upstream 123'), { statusCode: 401 }),
    'text 123',
    undefined,
  ])('logs %p, and sends a plain 500', async (thrown) => {
    const { app, logs } = loggedApp()
    const { call } = await start(app.use('/x', throwing(thrown)))
    const { error } = await call('x', 'index')
    expect(logs).toHaveLength(1)
    expect(error).toEqual({
      name: 'GeneralError',
      message: 'Internal server error',
      code: 500,
      className: 'general-error',
      data: { requestId: logs[0].requestId },
    })
    if (thrown) {
      expect(JSON.stringify(logs[0].err)).toContain('123')
    }
  })

  test('exposeErrors adds the message', async () => {
    const { call } = await start(createApp({ logger: false, exposeErrors: true }).use('/x', throwing(new Error('why'))))
    expect((await call('x', 'index')).error).toMatchObject({ code: 500, message: 'why' })
  })

  test('a result with a cycle costs that call alone, and a bigint arrives as text', async () => {
    const cycle: any = {}
    cycle.self = cycle
    const { call } = await start(
      createApp({ logger: false }).use(
        '/x',
        new AnonymousService({ read: (id) => (id === 'cycle' ? cycle : { n: 2n ** 63n }) }),
      ),
    )
    expect((await call('x', 'read', { id: 'cycle' })).error.code).toBe(500)
    expect(await call('x', 'read', { id: 'big' })).toEqual({ data: { n: '9223372036854775808' } })
  })

  test.each([[{ shown: true }], [null]])('a dispatch of %p is the reply and the event', async (dispatch) => {
    const app = createApp().use('/x', new MapService())
    app.service('x').hooks({ after: (context) => void (context.dispatch = dispatch) })
    const { call, socket } = await start(app)
    const listener = await socket()
    expect(await call('x', 'create', { data: { secret: 1 } })).toEqual({ data: dispatch })
    expect(await listener.heard()).toEqual([{ eventName: 'x::created', data: dispatch }])
  })

  test('$limit gives no rows at 0, is capped at max, and must be a count', async () => {
    const app = createApp().use('/x', new MapService({ multi: true, paginate: { default: 2, max: 3 } }))
    await app.service('x').create(numbered(5))
    const { call } = await start(app)
    expect((await call('x', 'index', { query: { $limit: 0 } })).data).toEqual({ total: 5, limit: 0, skip: 0, data: [] })
    expect((await call('x', 'index', { query: { $limit: 99 } })).data.data).toHaveLength(3)
    for (const $limit of ['abc', -5]) {
      expect((await call('x', 'index', { query: { $limit } })).error.code).toBe(400)
    }
  })

  test("$select on a write narrows the caller's reply, and no one's event", async () => {
    const { call, socket } = await start(createApp().use('/x', new MapService()))
    const listener = await socket()
    const data = { id: '1', name: 'n', age: 3 }
    expect(await call('x', 'create', { data, query: { $select: ['name'] } })).toEqual({ data: { id: '1', name: 'n' } })
    expect(await listener.heard()).toEqual([{ eventName: 'x::created', data }])
  })

  test('a bulk modify passes over paging, with an event for each row', async () => {
    const app = createApp().use('/x', new MapService({ multi: true, paginate: { default: 10, max: 10 } }))
    await app.service('x').create(numbered(30))
    const { call, socket } = await start(app)
    const listener = await socket()
    expect((await call('x', 'modify', { id: null, data: { seen: true }, query: { kind: 'a' } })).data).toHaveLength(30)
    expect((await listener.heard()).map(({ data }) => data)).toEqual(
      numbered(30).map((row) => ({ ...row, seen: true })),
    )
  })

  test.each([
    [{}, 'remove', {}, 403],
    [{}, 'remove', { kind: 'a' }, 405],
    [{}, 'modify', { kind: 'a' }, 405],
    [{ multi: true }, 'remove', { $limit: 9 }, 403],
    [{ multi: true }, 'modify', {}, 403],
    [{ multi: true }, 'update', { kind: 'a' }, 400],
    [{ multi: true, allowQuery: false }, 'remove', { kind: 'b' }, 400],
  ])('with %j, a null id on %s with %j is %d', async (options, method, query, code) => {
    const write = jest.fn()
    const app = createApp()
      .use((req) => ((req.query.added = 'x'), true))
      .use('/x', { options, remove: write, modify: write, update: write })
    const { call } = await start(app)
    expect((await call('x', method, { id: null, query, data: method === 'remove' ? undefined : {} })).error.code).toBe(
      code,
    )
    expect(write).not.toHaveBeenCalled()
  })

  test('allowRemoveAll lets a client remove everything', async () => {
    const app = createApp().use('/x', new MapService({ allowRemoveAll: true }))
    await app.service('x').create({ id: '1' })
    const { call } = await start(app)
    expect(await call('x', 'remove', { id: null })).toEqual({ data: [{ id: '1' }] })
  })

  test("allowQuery: false drops the client's filters, and keeps middleware's", async () => {
    const app = createApp()
      .use((req) => ((req.query.kind = 'a'), true))
      .use('/x', new MapService({ allowQuery: false, multi: true }))
    await app.service('x').create([...numbered(2), { id: 'z', kind: 'b' }])
    const { call } = await start(app)
    expect(await call('x', 'index', { query: { id: 'z' } })).toEqual({ data: numbered(2) })
  })

  test('a route parameter limits a store, and fills a new record', async () => {
    const { call } = await start(createApp().use('/users/:userId/todos', new MapService()))
    expect(await call('users/1/todos', 'create', { data: { id: 'a' } })).toEqual({ data: { id: 'a', userId: '1' } })
    expect(await call('users/2/todos', 'index')).toEqual({ data: [] })
    expect((await call('users/2/todos', 'remove', { id: 'a' })).error.code).toBe(404)
    expect((await call('users/2/todos', 'create', { data: { userId: '1' } })).error.code).toBe(403)
  })

  test.each([
    ['data that is a number', 'create', { data: 5 }, /not a number/],
    ['no data', 'create', {}, /needs an object/],
    ['a list to modify with', 'modify', { id: '1', data: [] }, /not a list/],
    ['another id in the data', 'update', { id: '1', data: { id: '2' } }, /differs/],
    ['__proto__ in the data', 'create', { data: JSON.parse('{"a":{"__proto__":{"x":1}}}') }, /__proto__/],
    ['constructor.prototype in the data', 'create', { data: { constructor: { prototype: { x: 1 } } } }, /prototype/],
    ['__proto__ in the query', 'index', { query: JSON.parse('{"__proto__":{"x":1}}') }, /__proto__/],
    ['constructor.prototype in the query', 'index', { query: { constructor: { prototype: { x: 1 } } } }, /prototype/],
    ['deep data', 'create', { data: nested(33) }, /depth/],
    ['a deep query', 'index', { query: nested(40) }, /depth/],
    ['a long list in the query', 'index', { query: { id: { $in: Array(2001).fill('a') } } }, /listLength/],
    ['a long bulk create', 'create', { data: Array(2001).fill({}) }, /listLength/],
    ['a long id', 'read', { id: 'x'.repeat(1025) }, /idLength/],
  ])('refuses %s before any hook, and lives on', async (_, method, given, message) => {
    const before = jest.fn()
    const { call } = await start(
      createApp()
        .use('/x', new MapService({ multi: true }))
        .hooks({ before }),
    )
    expect((await call('x', method, given)).error).toMatchObject({ code: 400, message: expect.stringMatching(message) })
    expect(before).not.toHaveBeenCalled()
    expect(({} as any).x).toBeUndefined()
    expect(await call('x', 'index')).toEqual({ data: [] })
  })

  test('input at each limit works', async () => {
    const { call } = await start(createApp().use('/x', new MapService()))
    const data = { id: 'x'.repeat(1024), ...nested(32) }
    expect(await call('x', 'create', { data })).toEqual({ data })
    expect(await call('x', 'read', { id: data.id })).toEqual({ data })
    expect(await call('x', 'index', { query: { id: { $in: [...Array(1999).fill('a'), data.id] } } })).toEqual({
      data: [data],
    })
  })
})
