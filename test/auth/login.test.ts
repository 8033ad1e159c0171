import { Access, authenticated, createApp, MapService, Middleware, rateLimit, role } from 'alula'
import { authentication, type AuthenticationOptions } from 'alula/auth'
import { createSigner } from 'fast-jwt'
import { serve, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'
import { createChat } from './chat-app'

const secret = 's'.repeat(32)
const ann = { email: 'ann@example.com', password: 'pässword' }
const local = { strategy: 'local', ...ann }
const bearer = (token: string) => ({ authorization: `Bearer ${token}` })

@Access(authenticated)
class Notes extends MapService {}

@Access(role('admin'))
class Audits extends MapService {}

async function appWithAnn(options: Partial<AuthenticationOptions> = {}) {
  const app = createApp()
    .use('/users', new MapService())
    .use('/notes', Notes)
    .use('/audits', Audits)
    .configure(authentication({ secret, ...options }))
  const users = app.service('users')
  await users.create({ id: 'ann', ...ann, email: ' Ann@Example.com', roles: ['admin'] })
  const token = async () => (await app.service('authentication').create(local)).accessToken as string
  return { app, users, token }
}

onEveryTransport((start) => {
  test('logs in whatever the case of the email, and never shows the password', async () => {
    const { app } = await appWithAnn()
    const { call, as, socket } = await start(app)
    const listener = await socket()
    expect((await call('notes', 'index')).error.code).toBe(401)
    const { data } = await call('authentication', 'create', {
      data: { ...local, email: 'ANN@example.com ', password: ann.password.normalize('NFD') },
    })
    expect(data).toEqual({
      accessToken: expect.any(String),
      authentication: { strategy: 'local', payload: expect.objectContaining({ sub: 'ann' }) },
      user: { id: 'ann', email: ann.email, roles: ['admin'] },
    })
    const loggedIn = await as(bearer(data.accessToken))
    expect(await loggedIn('notes', 'index')).toEqual({ data: [] })
    expect(await loggedIn('users', 'index')).toEqual({ data: [data.user] })
    expect((await loggedIn('users', 'index', { query: { password: { $gt: '' } } })).error.code).toBe(400)
    expect((await loggedIn('authentication', 'remove', { id: null })).data.user.id).toBe('ann')
    expect(await listener.heard()).toEqual([])
  })

  test('every wrong log-in gets the same answer, and attempts are limited', async () => {
    const { call } = await start((await appWithAnn({ attempts: { max: 4 } })).app)
    for (const wrong of [
      { email: 'bob@example.com' },
      { password: 'wrong' },
      { email: { $ne: '' } },
      { strategy: 'constructor' },
      { strategy: 'jwt', accessToken: 5 },
    ]) {
      expect((await call('authentication', 'create', { data: { ...local, ...wrong } })).error).toMatchObject({
        code: 401,
        message: 'Invalid login',
      })
    }
    expect((await call('authentication', 'create', { data: local })).error.code).toBe(429)
  })

  test("a client cannot choose a user's id, upsert one, or take an email", async () => {
    const { call } = await start((await appWithAnn()).app)
    expect((await call('users', 'create', { data: { id: 'chosen', email: 'b@x' } })).data.id).not.toBe('chosen')
    expect((await call('users', 'update', { id: 'gone', data: { email: 'c@x' } })).error.code).toBe(404)
    expect((await call('users', 'create', { data: { email: 'ANN@example.com' } })).error.code).toBe(409)
  })

  test('a strategy can identify by an API key', async () => {
    const strategies = { apiKey: { identify: (headers: any) => (headers['x-api-key'] === 'k' ? 'ann' : undefined) } }
    const { as } = await start((await appWithAnn({ strategies })).app)
    expect(await (await as({ 'x-api-key': 'k' }))('notes', 'index')).toEqual({ data: [] })
    expect((await (await as({ 'x-api-key': 'x' }))('notes', 'index')).error.code).toBe(401)
  })
})

test('a password is hashed when it changes, and the stored hash never again', async () => {
  const { app, users, token } = await appWithAnn()
  const { http } = await serve(app)
  const [before, old] = [await users.read('ann'), await token()]
  expect(before.password).toMatch(/^\$scrypt\$ln=15,r=8,p=3\$/)
  await users.update('ann', before)
  await http('PUT', '/users/ann', { email: ann.email })
  expect((await users.read('ann')).password).toBe(before.password)
  expect((await users.create({ password: before.password })).password).not.toBe(before.password)
  expect((await http('GET', '/notes', undefined, bearer(old))).status).toBe(200)
  await users.modify('ann', { password: 'another' })
  expect((await http('GET', '/notes', undefined, bearer(old))).status).toBe(401)
  expect((await http('POST', '/authentication', { ...local, password: 'another' }, bearer(old))).status).toBe(201)
})

test('a token of another algorithm or key is refused', async () => {
  const { app, token } = await appWithAnn()
  const { http } = await serve(app)
  const payload = JSON.parse(Buffer.from((await token()).split('.')[1]!, 'base64url').toString())
  for (const [options, status] of [
    [{ key: secret }, 200],
    [{ key: secret, algorithm: 'HS512' }, 401],
    [{ key: 'k'.repeat(32) }, 401],
    [{ algorithm: 'none' }, 401],
  ] as const) {
    expect((await http('GET', '/notes', undefined, bearer(createSigner(options as any)(payload) as any))).status).toBe(
      status,
    )
  }
})

test.each<[string, (users: any, socket: any) => unknown, number]>([
  ['log-out', (_, { call }) => call({ eventName: 'authentication::remove', id: null }), 401],
  ['a lost role', (users) => users.modify('ann', { roles: [] }), 403],
  ['a new password', (users) => users.modify('ann', { password: 'new' }), 401],
  [
    'removal, even with no event',
    (users) => users.hooks({ before: (context: any) => void (context.event = null) }).remove('ann'),
    401,
  ],
])('%s takes effect on an open socket at once', async (_, change, code) => {
  const { app, users } = await appWithAnn()
  const socket = await (await serve(app)).socket()
  await socket.call({ eventName: 'authentication::create', data: local })
  await app.service('audits').create({ id: 'before' })
  await change(users, socket)
  await app.service('audits').create({ id: 'after' })
  expect((await socket.call({ eventName: 'audits::index' })).error.code).toBe(code)
  expect((await socket.heard()).filter(({ eventName }) => eventName === 'audits::created')).toMatchObject([
    { data: { id: 'before' } },
  ])
})

test("a token's expiry logs its socket out", async () => {
  const { app, token } = await appWithAnn({ expiresIn: 3 })
  const seen: string[] = []
  for (const event of ['login', 'logout']) {
    app.on(event, () => seen.push(event))
  }
  const { call } = await (await serve(app)).socket({ headers: bearer(await token()) })
  await until(() => seen.length === 2)
  expect(seen).toEqual(['login', 'logout'])
  expect((await call({ eventName: 'notes::index' })).error.code).toBe(401)
})

test('a short secret, or no users service, stops the start', async () => {
  for (const secret of [undefined, 'short']) {
    expect(() => authentication({ secret })).toThrow('ALULA_WEAK_SECRET')
  }
  await expect(createApp().configure(authentication({ secret })).listen(0)).rejects.toThrow("service at 'users'")
})

test('rateLimit counts across transports, and judging a socket spends none of it', async () => {
  @Middleware(rateLimit({ max: 2 }))
  class Limited extends MapService {}
  const { http, socket } = await serve(createApp().use('/x', Limited))
  const { call } = await socket()
  expect([(await call({ eventName: 'x::index' })).data, (await http('GET', '/x')).body]).toEqual([[], []])
  expect((await call({ eventName: 'x::index' })).error.code).toBe(429)
  const { status, headers } = await http('GET', '/x')
  expect([status, Number(headers.get('retry-after')) > 0]).toEqual([429, true])
})

test("the chat sample keeps a private room's messages to its members", async () => {
  const { socket } = await serve(createChat('sqlite::memory:', secret))
  const signUp = async (email: string) => {
    const { call, heard } = await socket()
    const send = (eventName: string, data?: object) => call({ eventName, data })
    const { id } = (await send('users::create', { email, password: 'long-enough' })).data
    await send('authentication::create', { strategy: 'local', email, password: 'long-enough' })
    const texts = async () =>
      (await heard()).filter(({ eventName }) => eventName === 'messages::created').map(({ data }) => data.text)
    return { id, send, texts }
  }
  const [host, guest] = [await signUp('a@example.com'), await signUp('b@example.com')]
  const roomId = (await host.send('rooms::create', { name: 'ours', private: true })).data.id
  await host.send('messages::create', { roomId, text: 'alone' })
  expect((await guest.send('rooms::index')).data).toEqual([])
  expect((await guest.send('rooms::join', { roomId })).error.code).toBe(404)
  expect((await guest.send('messages::create', { roomId, text: 'hi' })).error.code).toBe(403)
  await host.send('rooms::join', { roomId, userId: guest.id })
  await guest.send('messages::create', { roomId, text: 'together' })
  expect([await host.texts(), await guest.texts()]).toEqual([['alone', 'together'], ['together']])
})

test('the users class hashes and hides at every path where it is mounted', async () => {
  class Users extends MapService {}
  const app = createApp().configure(authentication({ secret })).use('/signup', Users).use('/users', Users)
  const { body } = await (await serve(app)).http('POST', '/signup', ann)
  expect(body).toEqual({ id: expect.any(String), email: ann.email })
  expect((await app.service('users').read(body.id)).password).toMatch(/^\$scrypt/)
})

test('an event filter never sees a user whose record has since changed', async () => {
  const { app, users, token } = await appWithAnn()
  app.use('/alerts', {
    create: (data: any) => data,
    created: (_: unknown, { user }: any) => user.roles.includes('admin'),
  })
  const { heard } = await (await serve(app)).socket({ headers: bearer(await token()) })
  await heard()
  users.on('modified', () => app.service('alerts').emit('created', {}))
  await users.modify('ann', { roles: [] })
  expect((await heard()).map(({ eventName }) => eventName)).toEqual(['users::modified'])
})
