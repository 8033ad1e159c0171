import { request } from 'node:http'
import { atEnd, eventually, until } from '../support/serve'
import { holdFrame, kinds, readFrame, socketioPolling, sockJsPolling, startBeside } from './greedy-clients'
import { openWire } from './wires'

const times = <Item>(count: number, make: (at: number) => Item) =>
  Array.from({ length: count }, (_, at) => make(at + 1))

test.each(Object.entries(kinds))(
  'under a 256 MB heap, a client of %s is held to what it reads and sends',
  async (_, { protocol, transformer, canBePaused, open }) => {
    const { url, probe, settled } = await startBeside({ TRANSFORMER: transformer })
    const askWithoutReading = async (id: string) => {
      const before = (await probe()).started
      const client = await open(url)
      await client.send(times(256, (ref) => readFrame(protocol, ref, id)))
      const { started } = await settled()
      expect(started - before).toBeGreaterThan(0)
      expect(started - before).toBeLessThan(80)
      return client
    }

    // Calls wait while their answers go unread, and are all answered once the client reads.
    const slowReader = await askWithoutReading('late')
    let answers = 0
    slowReader.read((text) => (answers += text.split(/"text\\?":/).length - 1))
    await eventually(() => expect(answers).toBe(256), 25_000)
    expect(await probe()).toEqual({ started: 256, disconnects: 0, logs: [] })

    // Those that wait never run once the socket has closed.
    const leavers = [await askWithoutReading('now'), await askWithoutReading('soon')]
    const { started } = await probe()
    for (const leaver of leavers) {
      await leaver.abort()
    }
    await eventually(async () => expect((await probe()).disconnects).toBe(2))
    expect((await settled()).started).toBe(started)

    // Calls are bounded by memory. This data is a quarter of a mebibyte as text, and five once it is parsed.
    const data = `{"a":[${times(85_000, () => '{}').join()}]}`
    const sender = await open(url)
    let heard = ''
    sender.read((text) => (heard += text))
    for (let ref = 1; ref <= 80; ref++) {
      await sender.send([holdFrame(protocol, ref, data)])
    }
    expect((await settled()).started).toBe(started + 3)
    if (canBePaused) {
      expect(heard).not.toContain('limit')
    } else {
      await until(() => /callBytesPerSocket limit.*429/.test(heard))
    }
  },
  60_000,
)

test.each([
  ['Socket.IO', undefined, socketioPolling, 'socketio', 'GET', ''],
  ['SockJS', 'sockjs', sockJsPolling, 'primus', 'POST', '/xhr'],
] as const)(
  '%s polls whose bodies are never read count as unread',
  async (_, TRANSFORMER, open, protocol, method, path) => {
    const { url, settled } = await startBeside({ TRANSFORMER })
    const client = await open(url)
    await client.send(times(256, (ref) => readFrame(protocol, ref, 'now')))
    for (let polls = 0; polls < 12; polls++) {
      const poll = request(client.url + path, { method, agent: false }).on('error', () => {})
      atEnd(() => poll.destroy())
      // A poll that gets nothing stays open, and a second one beside it would end the session.
      const isAnswered = await new Promise((resolve) => {
        poll.on('response', () => setTimeout(resolve, 50, true)).end()
        setTimeout(resolve, 500, false)
      })
      if (!isAnswered) {
        break
      }
    }
    expect((await settled()).started).toBeLessThan(80)
  },
)

test('a SockJS body is bounded, with or without a length', async () => {
  const { url, probe } = await startBeside({ TRANSFORMER: 'sockjs' })
  const target = `${(await sockJsPolling(url)).url}/xhr_send`
  const post = (headers: Record<string, number>) => {
    const sending = request(target, { method: 'POST', headers, agent: false }).on('error', () => {})
    atEnd(() => sending.destroy())
    return sending
  }
  const status = new Promise((resolve) =>
    post({ 'content-length': 300_000_000 })
      .on('response', ({ statusCode }) => resolve(statusCode))
      .write('['),
  )
  expect(await status).toBe(413)
  post({}).write(Buffer.alloc(20_000_000, ' '))
  await eventually(async () => expect(String((await probe()).logs)).toContain('callBytesPerSocket'))
})

describe('live lists, under a 256 MB heap', () => {
  const subscribeAll = async (url: string, count: number, query: (ref: number) => object) => {
    const { ws } = await openWire(url, 'websocket')
    const errors: any[] = []
    let opened = 0
    ws.on('message', (bytes: Buffer) => {
      if (bytes.subarray(0, 30).includes('"error"')) {
        errors.push(JSON.parse(String(bytes)).error)
      } else {
        opened++
      }
    })
    for (let ref = 1; ref <= count; ref++) {
      ws.send(JSON.stringify({ type: 'subscribe', ref, eventName: 'rows::index', params: { query: query(ref) } }))
    }
    await eventually(() => expect(opened + errors.length).toBe(count), 25_000)
    expect(errors.length).toBeGreaterThan(0)
    for (const error of errors) {
      expect(error).toMatchObject({ code: 413, message: expect.stringContaining('subscriptionBytesPerSocket limit') })
    }
    return opened
  }

  test('150 with a 0.9 MB $in each', async () => {
    const { url, probe } = await startBeside()
    const query = (ref: number) => ({ text: { $in: times(2000, (at) => `${ref} ${at}`.padEnd(450, 'x')) } })
    expect(await subscribeAll(url, 150, query)).toBeGreaterThan(5)
    await probe()
  })

  test('one whose small values would compile to far more', async () => {
    const { url, probe } = await startBeside()
    const query = () => ({
      $or: times(70, (list) => ({ text: { $in: times(2000, (at) => (list * 2000 + at).toString(36)) } })),
    })
    await subscribeAll(url, 6, query)
    await probe()
  })

  test('26 of 20,000 rows each', async () => {
    const { url, probe } = await startBeside({ ROWS: 20_000 })
    expect(await subscribeAll(url, 26, () => ({}))).toBeGreaterThan(10)
    await probe()
  })
})
