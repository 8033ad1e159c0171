import { createApp, Field, MapService, TooManyRequests, TypedService, Unavailable } from 'alula'
import { authentication } from 'alula/auth'
import { connect, idempotency, SqlService } from 'alula/sql'
import { proxyTo } from '../support/proxy'
import { atEnd, serve } from '../support/serve'

class Counter {
  @Field({ atomic: true }) count = 0
}

class User {
  @Field({ type: String, unique: true }) email!: string
  @Field({ type: String }) password!: string
}

const one = { count: { $inc: 1 } }

describe.each(['websocket', 'rest'] as const)('over %s', (transport) => {
  async function setUp({ hasPlugin = true } = {}) {
    const db = connect('sqlite::memory:')
    atEnd(() => db.destroy())
    const keys: unknown[] = []
    const refusals: Error[] = []
    async function instance(isIdempotent: boolean) {
      const app = createApp({ logger: false })
        .use((req: any) => {
          keys.push(req.headers['idempotency-key'])
          const refusal = req.action === 'modify' && refusals.shift()
          if (refusal) {
            throw refusal
          }
          return true
        })
        .use('/users', new TypedService(User, new MapService()))
        .configure(authentication({ secret: 's'.repeat(40) }))
        .use('/:team/counters', new TypedService(Counter, new SqlService({ db, table: 'counters' })))
        .use('/memory/counters', new TypedService(Counter, new MapService()))
      if (isIdempotent) {
        app.configure(idempotency({ db }))
      }
      return { app: app as any, ...(await serve(app)) }
    }
    const { app, url, client } = await instance(hasPlugin)
    const proxy = await proxyTo(url)
    const [stored, memory] = [app.service(':team/counters'), app.service('memory/counters')]
    await stored.create({ id: 'a' })
    await memory.create({ id: 'a' })
    const remote = client({ url: proxy.url, transport })
    const addOne = (options?: object, team = 'red') => remote.service(`${team}/counters`).modify('a', one, options)
    return { app, proxy, remote, stored, memory, addOne, keys, refusals, instance }
  }

  test('a write whose answer was lost is sent again, and happens once', async () => {
    const { proxy, stored, addOne } = await setUp()
    stored.once('modified', () => {
      proxy.down()
      setTimeout(proxy.up, 300)
    })
    expect(await addOne()).toEqual({ id: 'a', count: 1 })
    expect(await addOne()).toEqual({ id: 'a', count: 2 })
  })

  test('a 503 is tried again, and so is a 429 to a repeat, but not one to a first try', async () => {
    const { refusals, addOne } = await setUp()
    refusals.push(new TooManyRequests(), new Unavailable(), new TooManyRequests())
    await expect(addOne()).rejects.toMatchObject({ code: 429 })
    expect((await addOne()).count).toBe(1)
    expect(refusals).toEqual([])
  })

  test('past its deadline the caller learns that the write may have happened', async () => {
    const { proxy, stored, addOne } = await setUp()
    await addOne()
    stored.once('modified', proxy.down)
    await expect(addOne({ timeout: 500 })).rejects.toMatchObject({ code: 408, data: { sent: true } })
  })

  test("the caller's own key outlasts a call", async () => {
    const { addOne } = await setUp()
    await addOne({ idempotencyKey: 'mine' })
    expect((await addOne({ idempotencyKey: 'mine' })).count).toBe(1)
  })

  test.each([
    ['to a server without the plugin', false, 'red'],
    ['to a service that is not covered', true, 'memory'],
  ])('a write %s has no key, and is not sent again', async (_name, hasPlugin, team) => {
    const { proxy, stored, memory, addOne, keys } = await setUp({ hasPlugin })
    const service = team === 'memory' ? memory : stored
    service.once('modified', proxy.cut)
    await expect(addOne({}, team)).rejects.toMatchObject({ code: 503, data: { sent: true } })
    expect((await addOne({}, team)).count).toBe(2)
    expect(keys.filter(Boolean)).toEqual([])
  })

  test('a write is not sent again to a server that has come back without the plugin', async () => {
    const { proxy, stored, addOne, instance } = await setUp()
    const { url } = await instance(false)
    stored.once('modified', () => {
      proxy.target = url
      proxy.cut()
    })
    await expect(addOne()).rejects.toMatchObject({ code: 503, data: { sent: true } })
    expect((await stored.read('a')).count).toBe(1)
  })

  test('a write is not sent again once its user has logged out', async () => {
    const { app, proxy, remote, stored, addOne } = await setUp()
    const credentials = { email: 'ann@example.com', password: 'a long password' }
    await app.service('users').create(credentials)
    await remote.login(credentials)
    stored.once('modified', () => {
      proxy.down()
      setTimeout(() => remote.logout().then(proxy.up), 50)
    })
    await expect(addOne()).rejects.toMatchObject({ code: 503, data: { sent: true } })
    expect((await stored.read('a')).count).toBe(1)
  })
})
