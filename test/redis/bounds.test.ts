import { createApp, health, MapService, type AppOptions } from 'alula'
import { redisEvents } from 'alula/redis'
import { Redis } from 'ioredis'
import { needsRedisServer, ownRedis } from '../support/processes'
import { atEnd, eventually, serve, until } from '../support/serve'

const stream = '{alula}:events'
const logBytes = 1_000_000
const text = 'x'.repeat(50_000)

async function cluster() {
  const { url } = await ownRedis()
  const redis = new Redis(url)
  atEnd(() => redis.disconnect())
  const start = async (options: AppOptions = { limits: { logBytes } }) => {
    const app = createApp({ logger: false, ...options })
      .configure(redisEvents({ url }))
      .configure(health())
      .use('/notes', new MapService())
    return { notes: app.service('notes'), ...(await serve(app)) }
  }
  const entries = () => redis.xrange(stream, '-', '+')
  const streamBytes = async () => (await entries()).reduce((sum, [, fields]) => sum + fields[3]!.length, 0)
  /** Appends as version 0.1 does: with no account of sizes. */
  const appendAsBefore = async (count: number) => {
    const [last] = await redis.xrevrange(stream, '+', '-', 'COUNT', 1)
    const [epoch, number] = (last?.[0] ?? `${Date.now() - 1000}-0`).split('-').map(Number) as [number, number]
    const ids = Array.from({ length: count }, (_, at) => `${epoch}-${number + at + 1}`)
    for (const [at, id] of ids.entries()) {
      const entry = JSON.stringify({
        v: 1,
        path: 'notes',
        event: 'created',
        action: 'create',
        record: { id: at, text },
      })
      await redis.xadd(stream, id, 'mark', `older ${number + at + 1}`, 'entry', entry)
    }
    return ids
  }
  return { redis, start, entries, streamBytes, appendAsBefore }
}

needsRedisServer('the shared stream', () => {
  test('keeps about logBytes, while every instance hears every event', async () => {
    const { start, streamBytes, entries } = await cluster()
    const [writer, reader] = [await start(), await start()]
    const { events } = await reader.socket()
    for (let at = 0; at < 150; at++) {
      await writer.notes.update('a', { text, at })
      await until(() => events.length > at)
    }
    expect(events.map(({ data }) => data.at)).toEqual([...Array(150).keys()])
    expect(await streamBytes()).toBeLessThanOrEqual(logBytes)
    expect(await streamBytes()).toBeGreaterThan(logBytes / 2)
    // Version 0.1 reads these two fields by their places.
    expect((await entries()).at(-1)![1]).toEqual(['mark', expect.any(String), 'entry', expect.any(String)])
  })

  test('is read only as far back as the log reaches, where an older version left it large', async () => {
    const { redis, start, appendAsBefore } = await cluster()
    const ids = await appendAsBefore(600)
    const sentBytes = async () => Number(/total_net_output_bytes:(\d+)/.exec(await redis.info('stats'))![1])
    const before = await sentBytes()
    const { socket } = await start({ limits: { logBytes: 3_000_000 } })
    expect((await sentBytes()) - before).toBeLessThan(3_200_000)

    const [recent, old] = [await socket(), await socket()]
    expect((await recent.call({ type: 'listen', cursor: ids[549] })).data.resumed).toBe(true)
    expect(recent.events.map(({ cursor }) => cursor)).toEqual(ids.slice(550))
    expect((await old.call({ type: 'listen', cursor: ids[100] })).data.resumed).toBe(false)
  })

  test("takes an older version's entries among its own, and trims them too", async () => {
    const { start, streamBytes, appendAsBefore } = await cluster()
    const { notes, socket } = await start()
    const { events } = await socket()
    await appendAsBefore(60)
    await until(() => events.length === 60)
    for (let at = 0; at < 30; at++) {
      await notes.update('a', { text })
      await until(() => events.length > 60 + at)
    }
    expect(await streamBytes()).toBeLessThanOrEqual(logBytes)
  })

  test.each([
    ['is full', 'maxmemory'],
    ['lacks replicas', 'min-replicas-to-write'],
  ])('makes /health degraded while Redis %s', async (_, setting) => {
    const { redis, start } = await cluster()
    const { http } = await start()
    const report = async () => (await http('GET', '/health')).body
    expect((await report()).status).toBe('ok')
    await redis.config('SET', setting, '1')
    expect(await report()).toMatchObject({ status: 'degraded', redis: 'down' })
    await redis.config('SET', setting, '0')
    await eventually(async () => expect((await report()).status).toBe('ok'))
  })
})
