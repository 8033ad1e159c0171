import { once } from 'node:events'
import { feathers } from '@feathersjs/feathers'
import feathersSocketio from '@feathersjs/socketio-client'
import { Action, AnonymousService, createApp, MapService } from 'alula'
import { primus } from 'alula/primus'
import { socketio } from 'alula/socketio'
import Fastify from 'fastify'
import { WebSocket } from 'ws'
import { serve, until } from '../support/serve'
import { primusClient, socketioClient } from '../support/transports'

class People extends MapService {
  @Action() greet(data: any) {
    return { hello: data.name }
  }
}

const whoami = () => new AnonymousService({ index: (params) => [params?.user, params?.provider?.via] })
const acked = (emit: any, ...args: unknown[]) =>
  new Promise<any[]>((resolve) => emit(...args, (...outcome: any[]) => resolve(outcome)))

test.each(['polling', 'websocket'])("Feathers' Socket.IO client works over %s", async (transport) => {
  const { url } = await serve(
    createApp()
      .configure(socketio())
      .use('/people', new People({ multi: true, paginate: { default: 1 } })),
  )
  const connection = feathersSocketio((await socketioClient(url, { transports: [transport] })) as any)
  const client = feathers<any>()
    .configure(connection)
    .use('people', connection.service('people'), {
      methods: ['find', 'get', 'create', 'patch', 'update', 'remove', 'greet'],
    })
  const people = client.service('people')
  const events: string[] = []
  for (const event of ['created', 'patched', 'updated', 'removed']) {
    people.on(event, ({ id }: any) => events.push(`${event} ${id}`))
  }
  await people.create([
    { id: 'a', age: 1 },
    { id: 'b', age: 2 },
  ])
  expect(await people.find({ query: { age: { $gt: 0 }, $sort: { age: -1 } } })).toEqual({
    total: 2,
    limit: 1,
    skip: 0,
    data: [{ id: 'b', age: 2 }],
  })
  expect(await people.patch('a', { x: 1 })).toEqual({ id: 'a', age: 1, x: 1 })
  expect(await people.update('a', {})).toEqual(await people.get('a'))
  await people.remove('a')
  await expect(people.get('a')).rejects.toMatchObject({ type: 'FeathersError', code: 404 })
  expect(await people.greet({ name: 'Ann' })).toEqual({ hello: 'Ann' })
  expect(events).toEqual(['created a', 'created b', 'patched a', 'updated a', 'removed a'])
})

test("socket.feathers is the connection's params, app.io is ready in setup, and own events are left alone", async () => {
  const ready = jest.fn()
  const app = createApp()
    .use('/me', whoami())
    .use('/early', { setup: (app: any) => ready(typeof app.io.emit) })
    .configure(
      socketio((io) => {
        io.use(
          (socket, next) => (
            ((socket.handshake as any).feathers = { ...socket.feathers, user: { id: 'ann' } }),
            next()
          ),
        )
        io.on('connection', (socket) => socket.on('double', (n, ack) => ack(n * 2)))
      }),
    )
  const { url, http } = await serve(app)
  const socket = await socketioClient(url)
  expect(await acked(socket.emit.bind(socket), 'find', 'me')).toEqual([null, [{ id: 'ann' }, 'websocket']])
  expect(await socket.emitWithAck('double', 2)).toBe(4)
  expect(ready).toHaveBeenCalledWith('function')
  expect((await http('GET', '/socket.io/socket.io.js')).body).toContain('Socket.IO')
})

describe.each(['websockets', 'engine.io', 'sockjs'])('Primus on %s', (transformer) => {
  test('authorizes, calls, hears, serves its client, and closes with a client connected', async () => {
    const plugin = primus({ transformer }, (server) =>
      server.authorize((req, done) => ((req.feathers.user = { id: 'ann' }), done())),
    )
    const app = createApp().configure(plugin).use('/me', whoami()).use('/people', People)
    const { url, http } = await serve(app)
    const socket = await primusClient(app, url)
    expect(await acked(socket.send.bind(socket), 'me::find')).toEqual([null, [{ id: 'ann' }, 'websocket']])
    const [[record]] = await Promise.all([once(socket, 'people patched'), http('PATCH', '/people/a', {})])
    expect(record).toEqual({ id: 'a' })
    expect((await http('GET', '/primus/primus.js')).body).toContain('Primus')
    await Promise.all([once(socket, 'end'), app.close()])
  })

  test('a frame over the limit is not served', async () => {
    const gone = jest.fn()
    const app = createApp({ logger: false, limits: { bodyBytes: 200 } })
      .configure(primus({ transformer }))
      .use('/people', People)
    const socket = await primusClient(app, (await serve(app.on('disconnect', gone))).url)
    socket.on('error', () => {}).send('people::create', { text: 'x'.repeat(300) })
    await until(() => gone.mock.calls.length === 1)
    expect(await app.service('people').index()).toEqual([])
  })
})

describe.each(['socketio', 'primus'])('%s', (name) => {
  async function connected(options = {}) {
    const app = createApp({ logger: false, ...options })
      .configure(socketio())
      .configure(primus())
      .use('/people', People)
    const server = await serve(app)
    const open = (headers = {}): Promise<any> =>
      name === 'primus' ? primusClient(app, server.url, headers) : socketioClient(server.url, { extraHeaders: headers })
    const socket = await open()
    return { ...server, app, open, client: socket, emit: (name === 'primus' ? socket.send : socket.emit).bind(socket) }
  }

  test('bad calls get an error where there is an ack, and harm nothing where there is none', async () => {
    const { emit, client } = await connected()
    const bad: [number, ...unknown[]][] = [
      [400, 'people::remove'],
      [400, 'people::get', { $gt: '' }],
      [400, 'people::find', {}, {}],
      [400, 'people::find', 5],
      [400, 'get', { a: 1 }, '1'],
      [400, 7],
      [404, 'nobody::find'],
      [405, 'people::constructor'],
      [405, 'nope', 'people'],
    ]
    for (const [code, ...args] of bad) {
      emit(...args)
      expect(await acked(emit, ...args)).toMatchObject([{ code }])
    }
    emit('error', 'faked')
    if (name === 'primus') {
      for (const junk of [null, 5, { type: 0 }, { type: 1, id: 9, data: [] }]) {
        client.write(junk)
      }
    }
    expect(await acked(emit, 'people::find')).toEqual([null, []])
  })

  test('a foreign origin is refused, and a frame over the limit closes the socket', async () => {
    const { open, emit, app } = await connected({ limits: { bodyBytes: 200 } })
    const gone = jest.fn()
    app.on('disconnect', gone)
    await expect(open({ origin: 'https://other.example' })).rejects.toThrow()
    emit('people::create', { text: 'x'.repeat(300) })
    await until(() => gone.mock.calls.length === 1)
    expect(await app.service('people').index()).toEqual([])
  })

  test('a client that stops reading is dropped', async () => {
    const { app, client } = await connected({ limits: { sendBufferBytes: 100_000 } })
    const gone = jest.fn()
    app.on('disconnect', gone)
    const ws = name === 'primus' ? client.socket : client.io.engine.transport.ws
    ws.pause()
    await until(
      async () =>
        (await app.service('people').update('a', { text: 'x'.repeat(500_000) })) && gone.mock.calls.length === 1,
    )
    expect(gone).toHaveBeenCalledTimes(1)
    ws.terminate()
  })
})

test('on one port, a write on any transport is heard on all, and close ends them all', async () => {
  const app = createApp().configure(socketio()).configure(primus()).use('/people', People)
  const { url, http, socket } = await serve(app)
  const [own, upgrading, polling, spark] = await Promise.all([
    socket(),
    socketioClient(url, { transports: ['polling', 'websocket'] }),
    socketioClient(url, { transports: ['polling'] }),
    primusClient(app, url),
  ])
  const heard = [upgrading, polling, spark].map((client) => {
    const ids: string[] = []
    client.on('people created', ({ id }: any) => ids.push(id))
    return ids
  })
  await until(() => upgrading.io.engine.transport.name === 'websocket')
  await http('POST', '/people', { id: 'rest' })
  await own.call({ eventName: 'people::create', data: { id: 'ws' } })
  await upgrading.emitWithAck('create', 'people', { id: 'io' })
  await acked(spark.send.bind(spark), 'people::create', { id: 'primus' })
  await until(() => heard.every((ids) => ids.length === 4))
  expect([...heard, (await own.heard()).map(({ data }) => data.id)]).toEqual(
    Array(4).fill(['rest', 'ws', 'io', 'primus']),
  )
  await app.close()
  await until(() => !upgrading.connected && !polling.connected)
})

test('JSONP, which hides its origin, is refused', async () => {
  const { http } = await serve(
    createApp()
      .configure(socketio())
      .configure(primus({ transformer: 'sockjs' })),
  )
  for (const path of ['/socket.io/?EIO=4&transport=polling&%6a=0', '/primus/0/a/jsonp?c=f', '/primus/iframe.html']) {
    expect((await http('GET', path)).status).toBe(403)
  }
})

test("a flood of arguments to a user's own event is refused, and the process lives", async () => {
  const own = jest.fn()
  const app = createApp()
    .configure(socketio((io) => io.on('connection', (socket) => socket.on('own', own))))
    .configure(primus({}, (server) => server.on('connection', (spark) => spark.on('own', own))))
    .use('/people', People)
  const { url } = await serve(app)
  const [socket, spark] = [await socketioClient(url), await primusClient(app, url)]
  const data = ['own', ...Array(300_000).fill(0)]
  socket.io.engine.write(`2${JSON.stringify(data)}`)
  spark.write({ type: 0, data })
  expect(await acked(socket.emit.bind(socket), 'people::find')).toEqual([null, []])
  expect(await acked(spark.send.bind(spark), 'people::find')).toEqual([null, []])
  expect(own).not.toHaveBeenCalled()
})

test('both are served under a prefix in a Fastify app', async () => {
  const app = createApp().configure(socketio()).configure(primus()).use('/people', People)
  const outer = Fastify().register(app.plugin, { prefix: '/api' })
  const url = await outer.listen({ port: 0, host: '127.0.0.1' })
  try {
    const socket = await socketioClient(url, { path: '/api/socket.io', transports: ['polling', 'websocket'] })
    expect(await acked(socket.emit.bind(socket), 'people::find')).toEqual([null, []])
    expect((await fetch(`${url}/api/primus/primus.js`)).status).toBe(200)
  } finally {
    await outer.close()
  }
})

test('a request that neither library knows is still answered', async () => {
  const { http } = await serve(createApp().configure(socketio()).configure(primus()))
  for (const path of ['/socket.io', '/primus/other']) {
    expect((await http('GET', path)).status).toBeGreaterThanOrEqual(400)
  }
})

test('a SockJS frame that is no text ends only its socket', async () => {
  const { url, http } = await serve(
    createApp()
      .configure(primus({ transformer: 'sockjs' }))
      .use('/people', People),
  )
  const ws = new WebSocket(`${url}/primus/1/a/websocket`)
  await once(ws, 'message')
  await new Promise((resolve) => setTimeout(resolve, 50))
  ws.send('[1]')
  await once(ws, 'close')
  expect((await http('GET', '/people')).status).toBe(200)
})

test("Socket.IO's own recovery, which would skip io.use, is refused", () => {
  expect(() => socketio({ connectionStateRecovery: {} })).toThrow('ALULA_SOCKET_RECOVERY')
})

test('a client that began by polling gets a large result after the connection of its handshake has closed', async () => {
  const app = createApp()
    .configure(socketio())
    .use('/people', new People({ multi: true }))
  const handshakes: any[] = []
  const { url } = await serve(app)
  app.io.on('connection', (socket: any) => handshakes.push(socket.request.socket))
  await app.service('people').create(Array.from({ length: 6000 }, () => ({})))
  const client: any = await socketioClient(url, { transports: ['polling', 'websocket'] })
  await until(() => client.io.engine.transport.name === 'websocket')
  handshakes[0].destroy()
  const [error, people] = await acked(client.emit.bind(client), 'find', 'people', {})
  expect([error, people?.length]).toEqual([null, 6000])
})
