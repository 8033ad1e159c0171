import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { AnonymousService, createApp, Field, MapService, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { primus } from 'alula/primus'
import { socketio } from 'alula/socketio'
import { serverAudits } from 'graphql-http'
import { WebSocket } from 'ws'
import { operationFrame } from '../faults/greedy-clients'
import { openWire, wires } from '../faults/wires'
import { atEnd, eventually, gate, loggedApp, serve, until } from '../support/serve'

class Note {
  @Field({ type: String }) text!: string
}

const notes = () => new TypedService(Note, new MapService({ multi: true }))

describe('calls', () => {
  test('slow ones come to run together, up to callsPerSocket', async () => {
    const { opened, open } = gate()
    const read = jest.fn(() => opened)
    const { call } = await (await serve(createApp().use('/x', new AnonymousService({ read })))).socket()
    const answers = Array.from({ length: 300 }, (_, id) => call({ eventName: 'x::read', id }))
    await until(() => read.mock.calls.length >= 256)
    await sleep(150)
    expect(read).toHaveBeenCalledTimes(256)
    open()
    expect(await Promise.all(answers)).toHaveLength(300)
  })

  test.each(['websocket', 'primus'] as const)('writes just before a goodbye on %s are made', async (protocol) => {
    const stored: unknown[] = []
    const create = (data: unknown) => sleep(1).then(() => stored.push(data))
    const app = createApp().configure(primus()).use('/x', new AnonymousService({ create }))
    const { ws } = await openWire((await serve(app)).url, protocol)
    for (let ref = 0; ref < 200; ref++) {
      ws.send(wires[protocol].call(ref, 'x::create', '{}'))
    }
    ws.close()
    await eventually(() => expect(stored).toHaveLength(200))
  })

  test('a client that reads is not closed for one large answer, or for a burst of events', async () => {
    const app = createApp({ limits: { sendBufferBytes: 10_000 } }).use('/notes', notes())
    const { call, heard } = await (await serve(app)).socket()
    await app.service('notes').create(Array.from({ length: 50 }, () => ({ text: 'x'.repeat(1000) })))
    expect(await heard()).toHaveLength(50)
    const [list] = await Promise.all([call({ eventName: 'notes::index' }), app.service('notes').create({ text: 'a' })])
    expect([list.data.length >= 50, (await heard()).length]).toEqual([true, 1])
  })

  test('answers that were already under way close a socket past sendBurstBytes', async () => {
    const { opened, open } = gate()
    const read = jest.fn(() => opened.then(() => 'x'.repeat(500_000)))
    const { app, logs } = loggedApp({ limits: { sendBufferBytes: 100_000, sendBurstBytes: 1_000_000 } })
    const { ws, call } = await (await serve(app.use('/x', new AnonymousService({ read })))).socket()
    for (let id = 0; id < 10; id++) {
      void call({ eventName: 'x::read', id })
    }
    await until(() => read.mock.calls.length === 10)
    open()
    await once(ws, 'close')
    expect(logs.map(({ msg }) => msg)).toEqual([expect.stringContaining('sendBurstBytes limit of 1000000')])
  })

  test('a ref and the paths of a listen frame are bounded', async () => {
    const { ws, call, heard } = await (await serve(createApp())).socket()
    expect((await call({ type: 'listen', paths: Array(2001).fill('a') })).error.message).toContain('listLength')
    ws.send(JSON.stringify({ type: 'ping', ref: 'x'.repeat(1025) }))
    expect(await heard()).toMatchObject([
      { eventName: 'error', data: { message: expect.stringContaining('idLength') } },
    ])
  })

  test('a client that pings and reads no pongs is closed', async () => {
    const read = jest.fn((length: number) => 'x'.repeat(length))
    const app = createApp({ limits: { sendBufferBytes: 2 ** 26 } }).use('/x', { read })
    const gone = jest.fn()
    const { ws, call } = await (await serve(app.on('disconnect', gone))).socket()
    ws.pause()
    // More than the system's own buffers take.
    void call({ eventName: 'x::read', id: 30_000_000 })
    await until(() => read.mock.calls.length === 1)
    for (let sent = 0; sent < 1000; sent++) {
      ws.ping()
    }
    await eventually(() => expect(gone).toHaveBeenCalledTimes(1))
  })

  test('a Socket.IO client cannot join many times over', async () => {
    let open = 0
    const app = createApp().configure(socketio())
    app.on('connection', () => open++).on('disconnect', () => open--)
    const ws = new WebSocket((await serve(app)).url + wires.socketio.path)
    atEnd(() => ws.terminate())
    await once(ws, 'message')
    const stream = (ws as any)._socket
    stream.cork()
    for (let joins = 0; joins < 50; joins++) {
      ws.send('40')
    }
    stream.uncork()
    await once(ws, 'close')
    await eventually(() => expect(open).toBe(0))
  })
})

test('a list that outgrows subscriptionBytesPerSocket ends, is not tried again, and frees its share', async () => {
  const app = createApp({ limits: { subscriptionBytesPerSocket: 10_000 } }).use('/notes', notes())
  const index = jest.fn()
  app.service('notes').hooks({ before: { index } })
  const remote = (await serve(app)).client().service('notes')
  await app.service('notes').create({ text: 'x'.repeat(6000) })
  const all = remote.live()
  await until(() => all.getStatus() === 'live')
  await app.service('notes').create({ text: 'y'.repeat(6000) })
  await until(() => all.getStatus() === 'failed')
  expect(all.error).toMatchObject({ code: 413, message: expect.stringContaining('limit of 10000') })
  await sleep(400)
  expect(index).toHaveBeenCalledTimes(2)
  for (let round = 0; round < 20; round++) {
    const first = remote.live({ query: { $limit: 1 } })
    await until(() => first.getStatus() !== 'loading')
    expect(first.getSnapshot()).toHaveLength(1)
    first.close()
  }
})

describe('GraphQL', () => {
  const start = (app = createApp()) => serve(app.configure(graphql()).use('/notes', notes()))

  test.each([
    ['never says hello', undefined, 4408, 'timeout'],
    ['sends large connectionParams', { a: 'x'.repeat(140_000) }, 4400, 'headerBytes'],
  ])('closes a socket that %s', async (_, payload, code, reason) => {
    const ws = new WebSocket(`${(await start()).url}/graphql`, 'graphql-transport-ws')
    await once(ws, 'open')
    if (payload) {
      ws.send(JSON.stringify({ type: 'connection_init', payload }))
    }
    expect((await once(ws, 'close')).map(String)).toEqual([String(code), expect.stringContaining(reason)])
  })

  test("a socket's error has the request id of its call in the log", async () => {
    const { app, logs } = loggedApp({}, 'info')
    const { url } = await start(app.hooks({ before: { read: () => Promise.reject(new Error('Broken')) } }))
    const { ws } = await openWire(url, 'graphql')
    ws.send(operationFrame(1, '{ notes { total } note(id: 1) { id } }'))
    const { requestId } = JSON.parse(String(await once(ws, 'message').then(([bytes]) => bytes))).payload.errors[0]
      .extensions.data
    expect(requestId).toMatch(/\.2$/)
    expect(logs.filter((line) => line.requestId === requestId)).toContainEqual(
      expect.objectContaining({ action: 'read', status: 500 }),
    )
  })

  test("meets graphql-http's audit, but for the status that a plain JSON client gets", async () => {
    const { url } = await start()
    const results = []
    for (const { fn } of serverAudits({ url: `${url}/graphql` })) {
      results.push(await fn())
    }
    const missed = results.filter(({ status, name }) => status !== 'ok' && !name.startsWith('MAY'))
    expect(missed.map(({ name }) => name)).toEqual([
      'SHOULD use 200 status code on document parsing failure when accepting application/json',
      'SHOULD use 200 status code on document validation failure when accepting application/json',
      'SHOULD use a status code of 200 on variable coercion failure when accepting application/json',
    ])
  })

  test.each([
    ['application/graphql-response+json, application/json', 'application/graphql-response+json'],
    ['application/graphql-response+json;q=0.5, application/json', 'application/json'],
    ['*/*', 'application/json'],
    ['text/html', 'application/json'],
  ])('answers Accept: %s with %s', async (accept, type) => {
    const { headers } = await (await start()).http('POST', '/graphql', { query: '{ __typename }' }, { accept })
    expect([headers.get('content-type'), headers.get('vary')]).toEqual([`${type}; charset=utf-8`, 'Accept'])
  })
})
