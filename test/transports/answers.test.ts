import { createHmac } from 'node:crypto'
import { createReadStream, readFileSync } from 'node:fs'
import { Readable } from 'node:stream'
import {
  Access,
  Action,
  authenticated,
  createApp,
  Field,
  MapService,
  Middleware,
  NotFound,
  rawBody,
  rest,
  Service,
  TypedService,
  vhost,
  type Params,
} from 'alula'
import { authentication } from 'alula/auth'
import { Expose } from 'class-transformer'
import { loggedApp, serve, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'

@Access(authenticated)
class Guarded extends MapService {}

describe('a stream or bytes', () => {
  function filesApp() {
    const opened: Readable[] = []
    const open = (path: string) => opened[opened.push(createReadStream(path)) - 1]
    const results: Record<string, () => unknown> = {
      file: () => open(__filename),
      missing: () => open('/no/such/file'),
      refused: () => open(__filename),
      nested: () => ({ file: open(__filename) }),
      bytes: () => Buffer.from('bytes'),
      array: () => new TextEncoder().encode('array'),
      web: () => new Blob(['web']).stream(),
    }
    class Named {
      @Field({ type: String, hidden: true }) name?: string
    }
    const { app, logs } = loggedApp()
    const service = { get: (id: string) => results[id]!(), create: () => Buffer.from('made') }
    app.use('/files', new TypedService(Named, service))
    app.service('files').hooks({
      // A slow hook leaves a missing file time to fail before anything reads it.
      async after({ id }) {
        await new Promise((resolve) => setTimeout(resolve, 20))
        if (id === 'refused') {
          throw new NotFound()
        }
      },
    })
    return { app, logs, opened }
  }

  test('is the body of an HTTP answer, and is in no event', async () => {
    const { app } = filesApp()
    app.get('/page', (_, res) => res.header('content-type', 'text/csv').send(Readable.from(['a,', 'b'])))
    const { http, socket } = await serve(app)
    const { heard } = await socket()
    const { body, headers } = await http('GET', '/files/file')
    expect([body, headers.get('content-type')]).toEqual([readFileSync(__filename, 'utf8'), 'application/octet-stream'])
    for (const id of ['bytes', 'array', 'web']) {
      expect((await http('GET', `/files/${id}`)).body).toBe(id)
    }
    const page = await http('GET', '/page')
    expect([page.body, page.headers.get('content-type')]).toEqual(['a,b', 'text/csv'])
    expect([(await http('POST', '/files', {})).body, await heard()]).toEqual(['made', []])
  })

  test('that fails or is not sent tells no path, and leaves no file open', async () => {
    const { app, logs, opened } = filesApp()
    const { http } = await serve(app)
    expect((await http('GET', '/files/refused')).status).toBe(404)
    expect((await http('GET', '/files/missing')).body).toMatchObject({ code: 500, message: 'Internal server error' })
    await until(() => opened.every((stream) => stream.closed))
    expect((await http('GET', '/files/nested')).body).toMatchObject({ code: 500, message: 'Internal server error' })
    expect(logs.map(({ err }) => err.message)).toEqual([
      expect.stringMatching(/ENOENT/),
      expect.stringMatching(/alone/),
    ])
    opened.at(-1)!.destroy()
  })

  onEveryTransport((start, provider) => {
    if (provider !== 'rest') {
      test('is a clear error on a socket', async () => {
        const { app, opened } = filesApp()
        const { call } = await start(app)
        for (const id of ['file', 'missing', 'bytes']) {
          expect((await call('files', 'read', { id })).error).toMatchObject({
            code: 406,
            message: expect.stringMatching(/over HTTP/),
          })
        }
        await until(() => opened.every((stream) => stream.closed))
      })
    }
  })
})

onEveryTransport((start) => {
  test('an exposed getter is sent wherever its record is, unless $select leaves it out', async () => {
    class Person {
      @Field({ type: String }) first!: string
      @Field({ type: String, hidden: true }) last!: string
      @Expose() get short() {
        return `${this.first} ${this.last[0]}.`
      }
    }
    const app = createApp().use('/people', new TypedService(Person, new MapService()))
    app.use('/teams', { get: async () => ({ lead: await app.service('people').read('1') }) })
    const { call, socket } = await start(app)
    const { heard } = await socket()
    const shown = { id: '1', first: 'Ann', short: 'Ann L.' }
    expect((await call('people', 'create', { data: { id: '1', first: 'Ann', last: 'Lee' } })).data).toEqual(shown)
    expect(await heard()).toEqual([{ eventName: 'people::created', data: shown }])
    expect((await call('teams', 'read', { id: '1' })).data).toEqual({ lead: shown })
    expect((await call('people', 'update', { id: '1', data: { ...shown, short: 'x' } })).data).toEqual(shown)
    expect((await call('people', 'index', { query: { $select: ['first'] } })).data).toEqual([{ id: '1', first: 'Ann' }])
  })

  test('middleware answers with res.json and res.end', async () => {
    const app = createApp()
      .use('/json', (_, res) => res.json({ a: 1 }))
      .use('/end', (_, res) => res.end('text'))
      .use('/json', new MapService())
      .use('/end', new MapService())
    const { call } = await start(app)
    expect([await call('json', 'index'), await call('end', 'index')]).toEqual([{ data: { a: 1 } }, { data: 'text' }])
  })

  test("an error hook's statusCode is the error's, and exposes no unexpected message", async () => {
    const app = createApp()
      .use('/old', new MapService())
      .use('/broken', { get: () => Promise.reject(new Error('inner')) })
    app.hooks({ error: (context) => void (context.statusCode = 410) })
    const { call } = await start(app)
    expect((await call('old', 'read', { id: '1' })).error).toMatchObject({
      code: 410,
      name: 'Gone',
      message: expect.stringMatching(/No record/),
    })
    expect((await call('broken', 'read', { id: '1' })).error).toMatchObject({ code: 410, message: 'Gone' })
    await expect(app.service('old').read('1')).rejects.toMatchObject({ code: 404 })
  })

  test("server code reaches a service's own members, and clients never do", async () => {
    class Counter extends MapService {
      #count = 0
      label = 'counter'
      ready?: boolean
      async setup() {
        this.ready = true
      }
      add(first: number, second: number) {
        return (this.#count += first + second)
      }
    }
    const app = createApp().use('/counter', Counter, { methods: ['index', 'read'] })
    const { call } = await start(app)
    const counter = app.lookup('counter')
    counter.label = 'renamed'
    expect([counter.add(1, 2), counter.ready, counter.inner.label, 'add' in counter]).toEqual([
      3,
      true,
      'renamed',
      true,
    ])
    for (const name of ['add', 'label', 'setup']) {
      expect((await call('counter', name, { data: {} })).error.code).toBe(405)
    }
    expect(counter.add(0, 0)).toBe(3)
  })

  test('formatError shapes the failures of middleware, log-in and services alike', async () => {
    const formatError = ({ code, message }: any) => ({ code, problem: message })
    const app = createApp({ formatError, logger: false })
      .configure(authentication({ secret: 's'.repeat(32) }))
      .use('/closed', () => false)
      .use('/closed', new MapService())
      .use('/users', new MapService())
      .use('/broken', { find: () => Promise.reject(new Error('inner')) })
    const { call, http } = await start(app)
    expect((await call('closed', 'index')).error).toEqual({ code: 403, problem: 'You may not do this' })
    expect((await call('authentication', 'create', { data: { strategy: 'jwt' } })).error).toEqual({
      code: 401,
      problem: 'Invalid login',
    })
    expect((await call('broken', 'index')).error).toEqual({ code: 500, problem: 'Internal server error' })
    for (const [path, body] of [
      ['/nowhere', '{}'],
      ['/users', '{'],
      ['/users/%zz', '{}'],
    ]) {
      expect(Object.keys((await http('POST', path!, body)).body)).toEqual(['code', 'problem'])
    }
  })
})

test('a formatError that fails or gives nothing leaves the usual body', async () => {
  const { app, logs } = loggedApp({ formatError: (_, { headers }) => headers['x-fail'] && JSON.parse('{') })
  const { http } = await serve(app)
  for (const headers of [{}, { 'x-fail': '1' }] as Record<string, string>[]) {
    expect((await http('GET', '/nowhere', undefined, headers)).body.name).toBe('NotFound')
  }
  expect(logs).toHaveLength(1)
})

test('res.json and res.end answer in a formatter and in a plain route', async () => {
  const app = createApp()
    .configure(rest((req, res) => (req.query.$limit ? res.end('none') : res.json({ rows: res.data }))))
    .use('/todos', new MapService())
    .get('/json', (_, res) => res.status(202).json('text'))
    .get('/end', (_, res) => res.end())
  const { http } = await serve(app)
  expect((await http('GET', '/todos')).body).toEqual({ rows: [] })
  expect((await http('GET', '/todos?$limit=1')).body).toBe('none')
  const json = await http('GET', '/json')
  expect([json.status, json.body, json.headers.get('content-type')]).toEqual([
    202,
    'text',
    'application/json; charset=utf-8',
  ])
  expect((await http('GET', '/end')).status).toBe(204)
})

test('a route or an exposed method that asks gets the exact bytes, of any media type', async () => {
  const sign = (bytes: Buffer | string) => createHmac('sha256', 'key').update(bytes).digest('hex')
  class Payments extends Service {
    @Action() @Middleware(rawBody) webhook(data: unknown, params: Params) {
      return { data, signature: sign(params.rawBody as Buffer) }
    }
    @Action() other(_: unknown, params: Params) {
      return { has: params.rawBody !== undefined }
    }
  }
  const app = createApp()
    .use('/payments', Payments)
    .post('/hook', rawBody, (req) => ({ data: req.body, signature: sign(req.rawBody!) }))
  const { http, socket } = await serve(app)
  const json = '\ufeff{ "a" :\t1.0 }\n'
  const xml = { 'content-type': 'text/xml' }
  for (const [path, headers] of [
    ['/hook', {}],
    ['/payments/webhook', {}],
    ['/payments', { 'x-service-method': 'webhook' }],
  ] as const) {
    expect((await http('POST', path, json, headers)).body).toEqual({ data: { a: 1 }, signature: sign(json) })
    expect((await http('POST', path, '<a/>', { ...headers, ...xml })).body).toEqual({ signature: sign('<a/>') })
  }
  expect((await http('POST', '/payments/other', json)).body).toEqual({ has: false })
  expect((await http('POST', '/payments/other', '<a/>', xml)).status).toBe(415)
  const { call } = await socket()
  expect((await call({ eventName: 'payments::webhook', data: {} })).error).toMatchObject({
    code: 400,
    message: expect.stringMatching(/only over REST/),
  })
})

test('a 401 names its scheme, unless it has named another', async () => {
  const app = createApp()
    .use('/notes', Guarded)
    .get('/basic', (_, res) => res.status(401).header('www-authenticate', 'Basic').send())
    .get('/bare', (_, res) => res.status(401).send())
  const { http } = await serve(app)
  for (const [path, scheme] of Object.entries({ notes: 'Bearer', bare: 'Bearer', basic: 'Basic', nowhere: null })) {
    expect((await http('GET', `/${path}`)).headers.get('www-authenticate')).toBe(scheme)
  }
})

test('OPTIONS lists the verbs that a path offers', async () => {
  const app = createApp()
    .use('/users/:userId/todos', new MapService(), { methods: ['index', 'read', 'remove'] })
    .post('/hook', () => 1)
  const { http } = await serve(app)
  const allowed = async (path: string) => {
    const { status, headers } = await http('OPTIONS', path)
    return `${status} ${headers.get('allow')}`
  }
  expect(await allowed('/users/1/todos/')).toBe('204 GET, OPTIONS')
  expect(await allowed('/users/1/todos/2?a=1')).toBe('204 GET, DELETE, OPTIONS')
  expect(await allowed('/hook')).toBe('204 POST, OPTIONS')
  expect(await allowed('/users/1')).toBe('404 null')
})

test('a nested app accepts setup, before or after the outer one listens, and starts once', async () => {
  const setup = jest.fn()
  const [early, late] = [0, 1].map(() => createApp().use('/name', { find: () => ['inner'], setup })) as any[]
  const outer = createApp().use(vhost('127.0.0.1', late)).use('/early', early)
  await early.setup(outer.fastify.server)
  const { http, socket } = await serve(outer)
  await late.setup(outer.fastify.server)
  expect([(await http('GET', '/name')).body, setup.mock.calls.length]).toEqual([['inner'], 2])
  expect((await (await socket()).call({ eventName: 'name::index' })).data).toEqual(['inner'])
})
