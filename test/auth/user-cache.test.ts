import { createApp, MapService, Unavailable } from 'alula'
import { authentication } from 'alula/auth'
import { definePlugin } from 'alula/plugin'
import { eventually, gate, serve } from '../support/serve'
import { accountsApp, bearer, secret } from './accounts-app'

async function cached(options: object = {}) {
  const { app, users, token } = await accountsApp({ userCache: 60, ...options })
  const plans = app.service('plans', new MapService<any>())
  await plans.create({ id: 'ann', seats: 1 })
  const state = { reads: 0, afterRead: (): unknown => undefined }
  const addSeats = async ({ id, result }: any) => {
    state.reads++
    result.seats = ((await plans.index({ query: { id } })) as any[])[0]?.seats
    await state.afterRead()
  }
  users.hooks({ after: { read: addSeats } })
  app.get('/me', ({ serviceParams: { user } }: any) => {
    const shown = { ...user, roles: [...user.roles], knowsPlan: user.plan }
    user.roles.push('admin')
    return shown
  })
  const { http } = await serve(app)
  const headers = bearer(await token())
  state.reads = 0
  const me = async (given: any = headers) => (await http('GET', '/me', undefined, given)).body
  return { app, users, plans, state, me, token }
}

test('a user is read once, and each call gets its own copy with the hidden fields concealed', async () => {
  const { me, state } = await cached()
  const expected = { id: 'ann', email: 'ann@example.com', roles: ['editor'], seats: 1, knowsPlan: 'gold' }
  expect([...(await Promise.all([me(), me(), me()])), await me()]).toEqual(Array(4).fill(expected))
  expect(state.reads).toBe(1)
})

test('an entry follows all that its read touched, and nothing else', async () => {
  const { me, users, plans, state } = await cached()
  await me()
  await users.modify('bo', { name: 'Bo' })
  await plans.create({ id: 'bo', seats: 9 })
  await me()
  expect(state.reads).toBe(1)
  await plans.modify('ann', { seats: 2 })
  expect((await me()).seats).toBe(2)
  await users.modify('ann', { roles: [] })
  expect((await me()).roles).toEqual([])
  await users.modify('ann', { password: 'new' })
  expect((await me()).code).toBe(401)
})

test('a read that a write overtook is neither kept nor shared with later calls', async () => {
  const { me, users, state } = await cached()
  const [read, written] = [gate(), gate()]
  state.afterRead = () => (read.open(), written.opened)
  const early = me()
  await read.opened
  await users.remove('ann')
  expect((await me()).code).toBe(401)
  written.open()
  await early
  expect((await me()).code).toBe(401)
})

test('a user that a hook gives without reading the store is followed too', async () => {
  const { me, users } = await cached()
  const copy = await users.read('ann')
  users.hooks({ before: { read: (context: any) => void (context.result = structuredClone(copy)) } })
  await me()
  copy.roles = []
  await users.modify('ann', { roles: [] })
  expect((await me()).roles).toEqual([])
})

test('a failure is not kept', async () => {
  const { me, state } = await cached()
  state.afterRead = () => Promise.reject(new Unavailable())
  expect((await me()).code).toBe(503)
  state.afterRead = () => undefined
  expect((await me()).id).toBe('ann')
})

test.each([
  ['the cache', { userCache: 30, expiresIn: 600 }, 'ann'],
  ['the token', { userCache: 600, expiresIn: 30 }, undefined],
])('an entry lasts no longer than %s', async (_, options, idAfterwards) => {
  const { me, state } = await cached(options)
  await me()
  const now = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 31_000)
  const later = await me().finally(() => now.mockRestore())
  expect([later.id, state.reads]).toEqual([idAfterwards, idAfterwards ? 2 : 1])
})

test("a strategy's headers are judged for each request, and only its user is cached", async () => {
  const keys = new Map([['k', 'ann']])
  const strategies = { trusted: { login: () => 'ann', identify: (headers: any) => keys.get(headers['x-key']) } }
  const { me, state } = await cached({ strategies })
  expect([(await me({ 'x-key': 'k' })).id, (await me({ 'x-key': 'k' })).id, state.reads]).toEqual(['ann', 'ann', 1])
  expect((await me({ authorization: 'Bearer user ann' })).id).toBeUndefined()
  keys.clear()
  expect((await me({ 'x-key': 'k' })).id).toBeUndefined()
})

test('past 10,000 entries the oldest is dropped', async () => {
  const reads: string[] = []
  const users = { index: () => [], read: (id: string) => (reads.push(id), { id, password: 'x' }) }
  const strategies = { header: { identify: (headers: any) => headers.id } }
  const app = createApp()
    .configure(authentication({ secret, userCache: 600, strategies }))
    .use('/users', users)
  await serve(app)
  const identify = (id: number) =>
    (app as any).pluginPoints.identify({ request: { headers: { id: String(id) } } }, 'users')
  for (let id = 0; id <= 10_000; id++) {
    await identify(id)
  }
  reads.length = 0
  await identify(1)
  await identify(0)
  expect(reads).toEqual(['0'])
})

test('a cached token is identified with no promise', async () => {
  const { app, me, token } = await cached()
  const headers = bearer(await token())
  await me(headers)
  expect((app as any).pluginPoints.identify({ request: { headers } }, 'notes')).toMatchObject({ id: 'ann' })
})

test('userCache must be a number of seconds', () => {
  expect(() => authentication({ secret, userCache: true as any })).toThrow('ALULA_BAD_USER_CACHE')
})

test("a live list that uses a plugin's cached reads follows them", async () => {
  let loads = 0
  const plugin = definePlugin('cache', (host) => {
    let entry: any
    const index = async () => {
      if (!entry) {
        const reads = host.watchReads(() => (entry = undefined))
        entry = { reads, rows: reads.record(() => (loads++, host.app.service('prices').index())) }
      }
      const { rows, reads } = entry
      return rows.finally(() => reads.reuse())
    }
    host.app.use('/list', { index })
  })
  const app = createApp().use('/prices', new MapService()).configure(plugin)
  const client = (await serve(app)).client()
  await client.service('list').index()
  const live = client.service('list').live()
  await eventually(() => expect(live.getStatus()).toBe('live'))
  expect(loads).toBe(1)
  for (const count of [1, 2]) {
    await app.service('prices').create({})
    await eventually(() => expect(live.getSnapshot()).toHaveLength(count))
  }
})
