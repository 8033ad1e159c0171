import { createApp, MapService, Providers, type App, type AppOptions } from 'alula'
import { definePlugin, type Message, type SocketSession, type Transport, type TransportHost } from 'alula/plugin'
import Fastify from 'fastify'
import { atEnd, gate, loggedApp, serve, until } from '../support/serve'

function withTransport(transport: Partial<Transport>, name = 'mine') {
  return definePlugin(name, (host) => host.addTransport({ name, start() {}, close() {}, ...transport }))
}

/** Gives sessions whose sockets are stand-ins, so that a test decides what waits to be sent. */
async function sessionsOf(app: App, transport: Partial<Transport> = {}) {
  const opened: { session: SocketSession; socket: ReturnType<typeof standIn> }[] = []
  const standIn = () => ({ unsentBytes: jest.fn(() => 0), terminate: jest.fn(), pause: jest.fn(), resume: jest.fn() })
  function start(host: TransportHost) {
    host.fastify.get('/open', (request) => {
      const socket = standIn()
      opened.push({ session: host.socketSession(request, socket), socket })
      return {}
    })
  }
  const { http } = await serve(app.configure(withTransport({ ...transport, start })))
  return async () => {
    await http('GET', '/open')
    return opened.pop()!
  }
}

const quietApp = (options?: AppOptions) => loggedApp(options).app

test('a transport starts before the services, closes before them, and is told which it serves', async () => {
  const order: unknown[] = []
  const transport = withTransport({
    serves: ({ path }) => path !== 'unfit',
    start: ({ services, limits }) => void order.push([services.map(({ path }) => path), limits.bodyBytes]),
    close: () => void order.push('close'),
  })
  const app = createApp({ limits: { bodyBytes: 5000 } })
    .configure(transport)
    .use('/fit', { index: () => [], setup: () => order.push('setup'), teardown: () => order.push('teardown') })
    .use('/unfit', new MapService())
    .use('/elsewhere', new MapService(), { transports: ['rest'] })
  await serve(app)
  expect(app.describe().services.map(({ transports }) => transports.includes('mine'))).toEqual([true, false, false])
  await app.close()
  expect(order).toEqual([[['fit'], 5000], 'setup', 'close', 'teardown'])
})

test('a service that a transport does not serve is neither called nor heard through it', async () => {
  const app = createApp().use('/fit', new MapService()).use('/unfit', new MapService())
  const { session } = await (await sessionsOf(app, { serves: ({ path }) => path === 'fit' }))()
  const heard: string[] = []
  session.join(({ path }) => heard.push(path))
  expect((await session.answer(() => ({ path: 'unfit', method: 'index' }))).error?.code).toBe(404)
  await app.service('unfit').create({})
  await app.service('fit').create({})
  await until(() => heard.includes('fit'))
  expect(heard).toEqual(['fit'])
})

test('a transport that fails to start stops the start, and the one before it is closed', async () => {
  const close = jest.fn()
  const app = createApp()
    .configure(withTransport({ close }, 'first'))
    .configure(withTransport({ start: () => Promise.reject(new Error('No port')) }, 'second'))
  await expect(app.listen(0)).rejects.toThrow('No port')
  expect(close).toHaveBeenCalledTimes(1)
})

test('a transports option that names no transport is a wiring mistake', () => {
  expect(() => createApp().use('/x', new MapService(), { transports: ['mine'] })).toThrow(/mine.*ALULA_/)
})

test('a claimed path gets its requests without the prefix that the app is under', async () => {
  function start(host: TransportHost) {
    host.claim('/mine').on('request', (raw, response) => response.end(`${raw.url} ${host.requestOf(raw).ip}`))
  }
  const outer = Fastify().register(createApp().configure(withTransport({ start })).plugin, { prefix: '/api' })
  const url = await outer.listen({ port: 0, host: '127.0.0.1' })
  atEnd(() => outer.close())
  expect(await (await fetch(`${url}/api/mine/below?a=1`)).text()).toBe('/mine/below?a=1 127.0.0.1')
  expect((await fetch(`${url}/api/mine`, { headers: { origin: 'https://other.example' } })).status).toBe(403)
  expect((await fetch(`${url}/api/miner`)).status).toBe(404)
})

test('an HTTP session has its provider, checks input, and tells a client nothing of a fault', async () => {
  const { app, logs } = loggedApp()
  function start(host: TransportHost) {
    host.fastify.post('/mine', async (request, reply) => {
      const session = host.httpSession(reply)
      const { json, error } = await session.answer(() => {
        host.checkInput(request.body)
        return { path: 'users/:userId/calls', route: { userId: '7' }, method: 'index' }
      })
      session.send(error?.code ?? 200, 'text/plain', json)
      return reply
    })
    host.fastify.get('/fault', (_request, reply) => host.httpSession(reply).failure(new Error('Private')).json)
  }
  app.configure(withTransport({ start, provider: Providers.graphql }))
  app.use('/users/:userId/calls', { index: ({ provider, route }: any) => [provider === Providers.graphql, route] })
  const { http } = await serve(app)
  expect((await http('POST', '/mine', {})).body).toBe('[true,{"userId":"7"}]')
  expect((await http('POST', '/mine', '['.repeat(200) + ']'.repeat(200))).status).toBe(400)
  const { body } = await http('GET', '/fault')
  expect([JSON.parse(body).code, body.includes('Private'), logs[0].err.message]).toEqual([500, false, 'Private'])
})

describe('a socket session', () => {
  test('joins once, before its first call, and adds its params to the connection', async () => {
    const app = quietApp().use('/me', { index: ({ room, provider }: any) => [room, provider === Providers.websocket] })
    const { session } = await (await sessionsOf(app))()
    const call = () => session.answer(() => ({ path: 'me', method: 'index' }))
    expect((await call()).error?.code).toBe(500)
    const connected = jest.fn()
    app.on('connection', connected)
    const connection = session.join(() => {}, { room: 'blue' })
    expect(connected.mock.calls).toEqual([[connection]])
    expect(await call()).toEqual({ json: '["blue",true]' })
    expect(() => session.join(() => {})).toThrow('joined already')
  })

  test('shares one encoding of an event with the other sockets', async () => {
    const app = createApp().use('/rows', new MapService())
    const open = await sessionsOf(app)
    const encode = jest.fn(({ path, event, json }: Message) => `${path} ${event} ${json}`)
    const sent: string[] = []
    for (const { session } of [await open(), await open()]) {
      session.join((message) => sent.push(message.encodedBy(encode)))
    }
    await app.service('rows').create({ id: '1' })
    await until(() => sent.length === 2)
    expect([sent[0], encode.mock.calls.length]).toEqual(['rows created {"id":"1"}', 1])
  })

  test('holds frames back past callsPerSocket, and serves them after a goodbye before the client leaves', async () => {
    const order: string[] = []
    const app = createApp({ limits: { callsPerSocket: 2 } }).on('disconnect', () => order.push('disconnect'))
    const { session, socket } = await (await sessionsOf(app))()
    session.join(() => {})
    const { opened, open } = gate()
    let admitted = 0
    for (; admitted < 100 && !session.backlogRefusal(); admitted++) {
      session.admit(10, () => {
        order.push('serve')
        return opened
      })
    }
    expect([admitted, session.backlogRefusal()?.error.code]).toEqual([34, 429])
    expect(order.length).toBeLessThanOrEqual(2)
    expect(socket.pause).toHaveBeenCalled()

    session.closed(true, () => order.push('left'))
    open()
    await until(() => order.includes('left'))
    expect(order).toEqual([...Array(34).fill('serve'), 'disconnect', 'left'])
  })

  test('is closed when too much waits to be sent, and when it is dropped', async () => {
    const open = await sessionsOf(quietApp({ limits: { sendBufferBytes: 1000, sendBurstBytes: 2000 } }))
    const [sending, recounted, dropped] = [await open(), await open(), await open()]
    expect(sending.session.maySend(10, 'event')).toBe(true)
    sending.socket.unsentBytes.mockReturnValue(1_000_000)
    await until(() => !sending.session.maySend(1000, 'event'))
    recounted.socket.unsentBytes.mockReturnValue(1_000_000)
    await until(() => {
      recounted.session.recountUnsent()
      return recounted.session.isClosed
    })
    dropped.session.drop()
    for (const { session, socket } of [sending, recounted, dropped]) {
      expect([session.isClosed, session.maySend(1, 'answer')]).toEqual([true, false])
      expect(socket.terminate).toHaveBeenCalledTimes(1)
    }
  })

  test('counts subscriptions and their bytes until they are released', async () => {
    const app = createApp({ limits: { subscriptionsPerSocket: 2, subscriptionBytesPerSocket: 1000 } })
    const { session } = await (await sessionsOf(app))()
    const release = session.addSubscription(600)
    expect(() => session.addSubscription(600)).toThrow('subscriptionBytesPerSocket')
    session.addSubscription(1)
    expect(() => session.addSubscription(1)).toThrow('subscriptionsPerSocket')
    release()
    expect(() => session.addSubscription(600)).not.toThrow()
  })
})
