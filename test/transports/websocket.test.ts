import { once } from 'node:events'
import { AnonymousService, createApp, MapService } from 'alula'
import { serve, until } from '../support/serve'

test('with no ref, reads come back as events to the caller alone, and writes only by their event', async () => {
  const { socket } = await serve(createApp().use('/todos', new MapService()))
  const [caller, other] = [await socket(), await socket()]
  const created = { eventName: 'todos::created', data: { id: '1' } }
  const exchange = async (frame: object) => {
    caller.ws.send(JSON.stringify(frame))
    await until(() => caller.events.length > 0)
    return caller.heard()
  }
  expect(await exchange({ eventName: 'todos::create', data: { id: '1' } })).toEqual([created])
  expect(await exchange({ eventName: 'todos::index' })).toEqual([{ eventName: 'todos::indexed', data: [{ id: '1' }] }])
  expect(await exchange({ eventName: '/todos/::get', id: 1 })).toMatchObject([{ data: { id: '1' } }])
  expect(await exchange({ eventName: 'todos::read', id: '2' })).toMatchObject([
    { eventName: 'error', data: { code: 404 } },
  ])
  expect(await other.heard()).toEqual([created])
})

test.each([
  ['{"ref":REF,"eventName":"todos::remove"}', /needs an id/],
  ['{"ref":REF,"eventName":"todos::remove","id":{"$gt":""}}', /not an object/],
  ['{"ref":REF,"eventName":{"a":1}}', /eventName/],
  ['{"ref":REF,"eventName":"todos"}', /eventName/],
  ['{"ref":REF,"eventName":"todos::index","params":3}', /params/],
  ['{"ref":REF,"eventName":"todos::index","params":{"query":[]}}', /query/],
  ['{"ref":REF,"eventName":"todos::index","__proto__":{"a":1}}', /__proto__/],
  ['{"ref":REF,"eventName":"todos::index","params":{"__proto__":{"a":1}}}', /__proto__/],
])('%s is a 400, before any hook', async (frame, message) => {
  const before = jest.fn()
  const { socket } = await serve(
    createApp()
      .use('/todos', new MapService({ allowRemoveAll: true }))
      .hooks({ before }),
  )
  expect((await (await socket()).call(frame)).error).toMatchObject({
    code: 400,
    message: expect.stringMatching(message),
  })
  expect(before).not.toHaveBeenCalled()
})

test.each(['{', 'null', '[]', '{"ref":{}}', Buffer.from('{}')])(
  'the frame %p gets an error event, and the socket stays open',
  async (frame) => {
    const { ws, heard } = await (await serve(createApp())).socket()
    ws.send(frame)
    expect(await heard()).toMatchObject([{ eventName: 'error', data: { code: 400 } }])
  },
)

test('a frame sets no param but the query', async () => {
  const { socket } = await serve(
    createApp().use('/x', new AnonymousService({ index: (params) => [params?.user, params?.provider] })),
  )
  const answer = await (await socket()).call({ eventName: 'x::index', params: { user: { id: 1 }, provider: null } })
  expect(answer.data).toEqual([null, { via: 'websocket' }])
})

test('a frame over the limit closes the socket with 1009', async () => {
  const { ws } = await (await serve(createApp({ limits: { bodyBytes: 100 } }))).socket()
  ws.send('x'.repeat(101))
  expect((await once(ws, 'close'))[0]).toBe(1009)
})

test("another origin's handshake is refused unless cors allows it", async () => {
  const { socket, url } = await serve(createApp({ cors: { origin: [/^https:\/\/good\.example$/] } }))
  await expect(socket({ origin: 'https://other.example' })).rejects.toThrow('403')
  for (const origin of [url, 'https://good.example']) {
    await expect(socket({ origin })).resolves.toBeDefined()
  }
})

test('the path can be moved, or the transport turned off', async () => {
  await expect((await serve(createApp({ websocket: { path: '/live' } }))).socket({}, '/live')).resolves.toBeDefined()
  await expect((await serve(createApp({ websocket: false }))).socket()).rejects.toThrow('404')
})

test('calls past callsPerSocket wait their turn, and all are answered', async () => {
  let [running, most] = [0, 0]
  const read = async (id: string) => {
    most = Math.max(most, ++running)
    await new Promise((resolve) => setTimeout(resolve, 2))
    running--
    return id
  }
  const { socket } = await serve(createApp({ limits: { callsPerSocket: 3 } }).use('/x', new AnonymousService({ read })))
  const { call } = await socket()
  const ids = Array.from({ length: 30 }, (_, at) => String(at))
  expect((await Promise.all(ids.map((id) => call({ eventName: 'x::read', id })))).map(({ data }) => data)).toEqual(ids)
  expect(most).toBe(3)
})

test('a client that stops reading is dropped, and others are served', async () => {
  const app = createApp({ logger: false, limits: { sendBufferBytes: 100_000 } }).use(
    '/x',
    new AnonymousService({ create: (data) => data }),
  )
  const gone = jest.fn()
  const { socket } = await serve(app.on('disconnect', gone))
  const [stuck, healthy] = [await socket(), await socket()]
  stuck.ws.pause()
  for (let sent = 0; sent < 400 && gone.mock.calls.length === 0; sent++) {
    await app.service('x').create({ text: 'x'.repeat(200_000) })
    expect(await healthy.heard()).toHaveLength(1)
  }
  expect(gone).toHaveBeenCalledTimes(1)
})

test('a socket that answers no ping is freed, and one that does is kept', async () => {
  const interval = jest.spyOn(globalThis, 'setInterval')
  const gone = jest.fn()
  const { socket } = await serve(createApp().on('disconnect', gone))
  const [silent, alive] = [await socket({ autoPong: false }), await socket()]
  const [probe] = interval.mock.calls.find(([, ms]) => ms === 30_000)!
  interval.mockRestore()
  probe()
  await once(alive.ws, 'ping')
  await alive.heard()
  probe()
  await once(silent.ws, 'close')
  await alive.heard()
  expect(gone).toHaveBeenCalledTimes(1)
})

test("answers of each length around a frame header's sizes arrive whole, in one turn", async () => {
  const { socket } = await serve(
    createApp().use('/x', new AnonymousService({ read: (length) => 'é'.padEnd(Number(length)) })),
  )
  const { call } = await socket()
  const lengths = [100, 65_510].flatMap((from) => Array.from({ length: 15 }, (_, at) => from + at))
  const answers = await Promise.all(lengths.map((id) => call({ eventName: 'x::read', id })))
  expect(answers.map(({ data }) => data.length)).toEqual(lengths)
})
