import { gzipSync } from 'node:zlib'
import {
  Access,
  Action,
  authenticated,
  createApp,
  Field,
  MapService,
  Model,
  NotFound,
  Service,
  type Params,
} from 'alula'
import { authentication } from 'alula/auth'
import * as errors from 'alula/client'
import { IsBoolean, IsOptional, Length } from 'class-validator'
import { buildSync } from 'esbuild'
import { freePort } from '../support/processes'
import { proxyTo } from '../support/proxy'
import { eventually, gate, loggedApp, serve, until } from '../support/serve'

class Todo {
  @Length(1, 20) text!: string
  @IsBoolean() done: boolean = false
  @IsOptional() @Field({ type: Date }) dueAt?: Date
}

@Model(Todo)
class Todos extends MapService<Todo> {
  @Action({ method: 'GET' }) echo(data: unknown, { query }: Params) {
    return { data, query }
  }
}

const ann = { email: 'ann@example.com', password: 'long-enough' }
const withLogin = async () => {
  @Access(authenticated)
  class Secrets extends MapService {}
  const app = createApp()
    .configure(authentication({ secret: 's'.repeat(32) }))
    .use('/users', new MapService())
    .use('/secrets', Secrets)
  return { app, user: await app.service('users').create(ann), ...(await serve(app)) }
}

test('the bundle has no server code, and is at most 8 KB minified and gzipped', () => {
  const { outputFiles } = buildSync({
    entryPoints: ['src/client/index.ts'],
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  })
  expect(outputFiles[0]!.text).not.toMatch(/require\(|\bimport\b/)
  expect(gzipSync(outputFiles[0]!.contents).length).toBeLessThanOrEqual(8000)
})

describe.each(['websocket', 'rest'] as const)('over %s', (transport) => {
  const start = async () => {
    const app = createApp({ limits: { bodyBytes: 10_000 } })
      .use('/todos', new Todos({ multi: true }))
      .use('/users/:userId/notes', new MapService())
    const client = (await serve(app)).client({ transport })
    return { app, client, todos: client.service('/todos') }
  }

  test('calls each action', async () => {
    const { todos } = await start()
    const { id } = await todos.create({ text: 'a', dueAt: new Date(0) })
    expect(await todos.read(id)).toEqual({ id, text: 'a', done: false, dueAt: '1970-01-01T00:00:00.000Z' })
    expect(await todos.modify(id, { dueAt: null })).toEqual({ id, text: 'a', done: false })
    expect(await todos.update(id, { text: 'b' })).toEqual({ id, text: 'b', done: false })
    expect(await todos.modify(null, { done: true }, { query: { text: 'b' } })).toEqual([{ id, text: 'b', done: true }])
    expect(await todos.remove(id, { query: { $select: ['text'] } })).toEqual({ id, text: 'b' })
    expect(await todos.index()).toEqual([])
  })

  test.each([
    [{ a: null, b: false, c: 1, d: [], e: { $in: [] }, f: [[{}]] }],
    [{ text: 'a & b=c+d %20 #', null: 'null' }],
    [{ 'a[b]': 'c' }],
    [{ text: '\ud800' }],
  ])('a query arrives as it was given: %j', async (query) => {
    expect(await (await start()).todos.echo([1], { query })).toEqual({ data: [1], query })
  })

  test('an empty list matches no row, and dates and null filter', async () => {
    const { todos } = await start()
    await todos.create([{ text: 'a', dueAt: new Date(5) }, { text: 'b' }])
    expect(await todos.index({ query: { id: { $in: [] } } })).toEqual([])
    expect(await todos.remove(null, { query: { id: { $in: [] } } })).toEqual([])
    expect(await todos.index({ query: { dueAt: { $gt: new Date(4) }, $limit: undefined } })).toMatchObject([
      { text: 'a' },
    ])
    expect(await todos.index({ query: { dueAt: null } })).toMatchObject([{ text: 'b' }])
  })

  test('what JSON or a URL would lose is refused, and nothing is removed', async () => {
    const { todos } = await start()
    await todos.create({ text: 'a' })
    for (const id of [undefined, NaN, { $ne: 1 }]) {
      await expect(todos.remove(id, { query: { done: false } })).rejects.toThrow(errors.BadRequest)
    }
    for (const id of ['', '.', '..']) {
      await expect(todos.remove(id, { query: { done: false } })).rejects.toThrow(errors.HttpError)
    }
    for (const dueAt of [undefined, new Date(NaN), NaN, { $ne: undefined }]) {
      await expect(todos.remove(null, { query: { done: false, dueAt } })).rejects.toThrow(errors.BadRequest)
    }
    expect(await todos.index()).toHaveLength(1)
  })

  test("errors arrive in the server's classes", async () => {
    const { todos } = await start()
    await expect(todos.read('a/b?c')).rejects.toEqual(new NotFound("No record found for id 'a/b?c'"))
    await expect(todos.read('1')).rejects.toBeInstanceOf(NotFound)
    await expect(todos.create({ text: '' })).rejects.toMatchObject({ code: 400, errors: [{ path: 'text' }] })
    await expect(todos.missing()).rejects.toBeInstanceOf(errors.MethodNotAllowed)
    await expect(todos.index({ query: { text: 'x'.repeat(200_000) } })).rejects.toMatchObject({
      code: transport === 'rest' ? 431 : 413,
    })
    await expect(todos.create({ text: 'x'.repeat(20_000) })).rejects.toBeInstanceOf(errors.PayloadTooLarge)
  })

  test("fills in a path's parameters", async () => {
    const { client } = await start()
    expect(await client.service('users/a b/notes').create({})).toMatchObject({ userId: 'a b' })
  })

  test('every call settles: by its deadline, its signal, or the close', async () => {
    const { opened, open } = gate()
    const client = (await serve(createApp().use('/slow', { index: () => opened }))).client({ transport })
    const slow = await Promise.resolve(client.service('slow'))
    await expect(slow.index({ timeout: 20 })).rejects.toBeInstanceOf(errors.Timeout)
    await expect(slow.index({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ name: 'TimeoutError' })
    await expect(slow.index({ signal: AbortSignal.abort('no') })).rejects.toBe('no')
    const waiting = slow.index()
    client.close()
    await expect(waiting).rejects.toBeInstanceOf(errors.Unavailable)
    await expect(slow.index()).rejects.toMatchObject({ code: 503, data: { sent: false } })
    expect(client.status).toBe('closed')
    open()
  })

  test('says when its token has stopped holding', async () => {
    const { user, client: connect } = await withLogin()
    const client = connect({ transport })
    const loggedOut = new Promise((resolve) => client.on('logout', resolve))
    await client.login(ann)
    await client.service('users').modify(user.id, { password: 'another-password' })
    await expect(client.service('secrets').index()).rejects.toMatchObject({ code: 401 })
    await loggedOut
    expect(client.accessToken).toBeUndefined()
  })

  test('a call to a server that is not there was not sent', async () => {
    const client = (await withLogin()).client({ transport, url: `http://127.0.0.1:${await freePort()}`, timeout: 500 })
    await expect(client.service('todos').create({})).rejects.toMatchObject({ data: { sent: false } })
  })

  test('logs in, out, and in again by a kept token', async () => {
    const { client: connect } = await withLogin()
    const client = connect({ transport })
    await expect(client.login({ ...ann, password: 'wrong' })).rejects.toBeInstanceOf(errors.NotAuthenticated)
    const { accessToken, user } = await client.login(ann)
    expect([user, client.accessToken]).toEqual([{ id: expect.any(String), email: ann.email }, accessToken])
    expect(await client.service('secrets').index()).toEqual([])
    await client.logout()
    await expect(client.service('secrets').index()).rejects.toMatchObject({ code: 401 })
    expect(await connect({ transport, accessToken }).service('secrets').index()).toEqual([])
  })
})

test('over REST, events and live lists say what they need', async () => {
  const todos = errors.createClient({ url: 'http://127.0.0.1', transport: 'rest' }).service('todos')
  expect(() => todos.live()).toThrow("transport 'websocket'")
  expect(() => todos.on('created', () => {})).toThrow("transport 'websocket'")
})

describe('a link that breaks', () => {
  test('logs in and subscribes again before it sends what was queued', async () => {
    const { app, url, client: connect } = await withLogin()
    const proxy = await proxyTo(url)
    const client = connect({ url: proxy.url })
    const [statuses, calls]: [string[], string[]] = [[], []]
    client.on('status', (status: string) => statuses.push(status))
    await client.login(ann)
    const live = client.service('secrets').live()
    await until(() => live.getStatus() === 'live')
    proxy.down()
    await until(() => live.getStatus() === 'offline')
    app.hooks({ before: ({ path, action, params }) => void (params.provider && calls.push(`${path} ${action}`)) })
    const queued = client.service('secrets').create({})
    proxy.up()
    await queued
    expect(calls.slice(0, 3)).toEqual(['authentication create', 'secrets index', 'secrets create'])
    expect(statuses).toEqual(['online', 'offline', 'online'])
  })

  test('repeats a read in flight, and never a write', async () => {
    const { opened, open } = gate()
    const calls: string[] = []
    class Slow extends Service {
      index = () => (calls.push('index'), opened.then(() => []))
      create = () => (calls.push('create'), opened)
    }
    const server = await serve(createApp().use('/slow', new Slow()))
    const proxy = await proxyTo(server.url)
    const slow = server.client({ url: proxy.url }).service('slow')
    const [read, write] = [slow.index(), slow.create({})]
    await until(() => calls.length === 2)
    proxy.cut()
    await expect(write).rejects.toMatchObject({ code: 503, data: { sent: true } })
    open()
    expect([await read, calls]).toEqual([[], ['index', 'create', 'index']])
  })

  test('a write that ran out of time in the queue is never sent', async () => {
    const server = await serve(createApp().use('/todos', new MapService()))
    const proxy = await proxyTo(server.url)
    proxy.down()
    const todos = server.client({ url: proxy.url }).service('todos')
    await expect(todos.create({}, { timeout: 20 })).rejects.toMatchObject({ code: 408, data: { sent: false } })
    proxy.up()
    expect(await todos.index()).toEqual([])
  })

  test('a silent link is found by the heartbeat', async () => {
    const server = await serve(createApp().use('/todos', new MapService()))
    const proxy = await proxyTo(server.url)
    const todos = server.client({ url: proxy.url, heartbeat: 150 }).service('todos')
    await todos.index()
    proxy.silence()
    expect(await todos.index()).toEqual([])
  })

  test("a token that no longer holds ends the log-in, and the queued calls are not sent as a stranger's", async () => {
    const { app, user, url, client: connect } = await withLogin()
    const proxy = await proxyTo(url)
    const loggedOut = jest.fn()
    const client = connect({ url: proxy.url }).on('logout', loggedOut)
    await client.login(ann)
    proxy.down()
    await until(() => client.status === 'offline')
    await app.service('users').remove(user.id as string)
    const queued = client.service('users').create({ email: 'bo@example.com' })
    proxy.up()
    await expect(queued).rejects.toMatchObject({ code: 401 })
    expect([loggedOut.mock.calls.length, client.accessToken, await app.service('users').index()]).toEqual([
      1,
      undefined,
      [],
    ])
  })

  test('a log-out while offline empties the lists at once', async () => {
    const { app, url, client: connect } = await withLogin()
    await app.service('secrets').create({})
    const proxy = await proxyTo(url)
    const client = connect({ url: proxy.url })
    await client.login(ann)
    const live = client.service('secrets').live()
    await until(() => live.getSnapshot().length === 1)
    proxy.down()
    await until(() => client.status === 'offline')
    await client.logout()
    expect(live.getSnapshot()).toEqual([])
    proxy.up()
    await eventually(() => expect([live.getStatus(), live.error?.code]).toEqual(['failed', 401]))
  })

  test('a list whose query is too large fails, and the link recovers', async () => {
    const { app } = loggedApp({ limits: { bodyBytes: 500 } })
    const todos = (await serve(app.use('/todos', new MapService()))).client().service('todos')
    const live = todos.live({ query: { text: 'x'.repeat(1000) } })
    await eventually(() => expect(live.error?.code).toBe(413))
    expect(await todos.index()).toEqual([])
  })
})

describe('a log-in', () => {
  test('that was given up leaves the socket as it was', async () => {
    const { app, client: connect } = await withLogin()
    const client = connect()
    await client.service('users').index()
    const done = new Promise((resolve) => app.service('authentication').hooks({ after: resolve }))
    await expect(client.login(ann, { timeout: 5 })).rejects.toMatchObject({ code: 408 })
    await done
    await expect(client.service('secrets').index()).rejects.toMatchObject({ code: 401 })
  })

  test('does not outlast a log-out that overtook it', async () => {
    const client = (await withLogin()).client()
    const login = client.login(ann)
    await client.logout()
    await expect(login).rejects.toMatchObject({ code: 401 })
    await expect(client.service('secrets').index()).rejects.toMatchObject({ code: 401 })
  })

  test('works while a kept token is being refused, with whatever status', async () => {
    const { app, client: connect } = await withLogin()
    app
      .service('authentication')
      .hooks({ before: ({ data }) => data?.strategy === 'jwt' && Promise.reject(new errors.Forbidden()) })
    const client = connect({ accessToken: 'banned' })
    await client.login(ann)
    expect(await client.service('secrets').index()).toEqual([])
  })

  test("on a socket follows the user's record before a publisher picks its hearers", async () => {
    const { app, user, client: connect } = await withLogin()
    app.on('connection', (connection) => app.channel('all').join(connection))
    app.service('secrets').publish(() => app.channel('all').filter((connection) => !connection.user?.roles))
    app.service('users').hooks({ before: { read: () => new Promise((resolve) => setTimeout(resolve, 10)) } })
    const [client, heard] = [connect(), jest.fn()]
    await client.login(ann)
    await client.service('secrets').on('created', heard).create({ id: 'before' })
    await app.service('users').modify(user.id as string, { roles: ['demoted'] })
    await app.service('secrets').create({ id: 'after' })
    await client.service('secrets').index()
    expect(heard.mock.calls).toEqual([[{ id: 'before' }]])
  })
})

test('the frame that was too large is found by its bytes', async () => {
  const app = createApp({ limits: { bodyBytes: 1000 } }).use('/todos', {
    create: () => new Promise((resolve) => setTimeout(resolve, 100)),
  })
  const todos = (await serve(app)).client().service('todos')
  const outcomes = ['x'.repeat(800), '日'.repeat(400)].map((text) =>
    todos.create({ text }).catch(({ code }: any) => code),
  )
  expect(await Promise.all(outcomes)).toEqual([503, 413])
})
