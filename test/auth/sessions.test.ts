import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { createApp, MapService, TypedService, type App } from 'alula'
import { authentication, type AuthenticationOptions } from 'alula/auth'
import { redisEvents } from 'alula/redis'
import { connect, sqlEvents, SqlService } from 'alula/sql'
import { Redis } from 'ioredis'
import { needs } from '../support/needs'
import { scratchFolder } from '../support/processes'
import { atEnd, eventually, loggedApp, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'
import { accountsApp, ann, bearer, Notes, secret, tokenOf, trusted, User } from './accounts-app'

const sessions = 'sessions'
const claimsOf = (token: string) => JSON.parse(Buffer.from(token.split('.')[1]!, 'base64url').toString())

onEveryTransport((start) => {
  test('a log-out ends that token everywhere, and no other', async () => {
    const { app, token } = await accountsApp({ sessions, userCache: 60 })
    const { as, http, socket } = await start(app)
    const [ended, kept] = [await token(), await token()]
    const sameToken = await socket({ headers: bearer(ended) })
    const otherToken = await socket({ headers: bearer(kept) })
    expect((await http('GET', '/notes', undefined, bearer(ended))).status).toBe(200)

    const call = await as(bearer(ended))
    expect((await call('authentication', 'remove', { id: null })).data.user.id).toBe('ann')
    await app.service('notes').create({ id: 'n' })

    expect((await call('notes', 'index')).error.code).toBe(401)
    expect((await http('PATCH', '/users/ann', { email: 'x@example.com' }, bearer(ended))).status).toBe(401)
    expect((await http('POST', '/authentication', { strategy: 'jwt', accessToken: ended })).status).toBe(401)
    expect(await sameToken.heard()).toEqual([])
    expect((await otherToken.heard()).map(({ eventName }) => eventName)).toEqual([
      'sessions::removed',
      'notes::created',
    ])
  })

  test('a user lists and ends only their own sessions, and nobody writes one', async () => {
    const { app, token } = await accountsApp({ sessions })
    const { as, call: stranger } = await start(app)
    const [first, second, bos] = [await token(), await token(), await token('bo')]
    const [call, other] = [await as(bearer(first)), await as(bearer(second))]
    const shown = (text: string) => ({
      id: claimsOf(text).sid,
      userId: 'ann',
      createdAt: expect.any(String),
      expiresAt: new Date(claimsOf(text).exp * 1000).toISOString(),
    })
    expect((await call(sessions, 'index')).data).toEqual(
      [shown(first), shown(second)].sort((a, b) => (a.id < b.id ? -1 : 1)),
    )
    expect((await stranger(sessions, 'index')).error.code).toBe(401)
    expect((await call(sessions, 'remove', { id: claimsOf(bos).sid })).error.code).toBe(404)
    expect((await call(sessions, 'create', { data: { userId: 'ann' } })).error.code).toBe(403)
    for (const method of ['modify', 'update']) {
      expect((await call(sessions, method, { id: claimsOf(first).sid, data: { userId: 'bo' } })).error.code).toBe(403)
    }
    expect((await other('notes', 'index')).data).toEqual([])
    await call(sessions, 'remove', { id: claimsOf(second).sid })
    expect((await other('notes', 'index')).error.code).toBe(401)
    expect((await call('notes', 'index')).data).toEqual([])
  })
})

test('a token with no session holds until it is logged out, and its mark is never shown', async () => {
  const before = await accountsApp({})
  const [old, otherOld] = [await before.token('bo'), await before.token('bo')]
  const { app, token } = await accountsApp({ sessions, userCache: 60 })
  const { http, socket } = await serve(app)
  const open = await socket({ headers: bearer(old) })
  const status = async (text: string) => (await http('GET', '/notes', undefined, bearer(text))).status
  expect(await status(old)).toBe(200)
  await http('DELETE', '/authentication', undefined, bearer(old))
  expect([await status(old), await status(otherOld)]).toEqual([401, 200])
  expect((await open.call({ eventName: 'notes::index' })).error.code).toBe(401)

  const asBo = bearer(await token('bo'))
  expect((await http('GET', '/sessions', undefined, asBo)).body).toHaveLength(1)
  expect((await http('DELETE', `/sessions/${claimsOf(old).jti}`, undefined, asBo)).status).toBe(404)
})

test('an app with no sessions refuses a token that has one, which may have ended', async () => {
  const withSession = await (await accountsApp({ sessions })).token('bo')
  const { http } = await serve((await accountsApp({})).app)
  expect((await http('GET', '/notes', undefined, bearer(withSession))).status).toBe(401)
})

test("the client's log-out ends the token even while its socket is not open", async () => {
  const { app, token } = await accountsApp({ sessions })
  const made = (await serve(app)).client({ accessToken: await token() })
  expect(made.status).toBe('connecting')
  await made.logout()
  await eventually(async () => expect(await app.service(sessions).index()).toEqual([]))
})

test('a log-out that did not arrive is sent again with the next call', async () => {
  const { app, token } = await accountsApp({ sessions })
  let isOffline = true
  const flaky: typeof fetch = (...args) => (isOffline ? Promise.reject(new Error('Offline')) : fetch(...args))
  const made = (await serve(app)).client({ transport: 'rest', fetch: flaky, accessToken: await token() })
  await made.logout()
  expect(await app.service(sessions).index()).toHaveLength(1)
  isOffline = false
  await expect(made.service('notes').index()).rejects.toMatchObject({ code: 401 })
  await eventually(async () => expect(await app.service(sessions).index()).toEqual([]))
})

test('a log-in that the users service refuses leaves no session', async () => {
  const { app, users } = await accountsApp({ sessions })
  users.hooks({ before: { read: () => Promise.reject(Object.assign(new Error('Banned'), { statusCode: 403 })) } })
  await expect(app.service('authentication').create({ strategy: 'local', ...ann })).rejects.toThrow('Banned')
  expect(await app.service(sessions).index()).toEqual([])
})

test.each([
  ['a hand-written service', { index: () => [] }],
  ['a store with a model', new TypedService(User, new MapService())],
  ['a store with another key', new MapService({ id: 'key' })],
])('%s cannot keep the sessions', async (_, service) => {
  const app = createApp().configure(authentication({ secret, sessions })).use('/users', new MapService())
  await expect(app.use('/sessions', service).listen(0)).rejects.toMatchObject({ code: 'ALULA_UNFIT_SESSIONS' })
})

onEveryDatabase('sessions', ({ db, url, table }) => {
  function sqlApp(tables: string[], options: Partial<AuthenticationOptions> = {}, database = db) {
    const { app, logs } = loggedApp()
    app
      .use('/users', new TypedService(User, new SqlService({ db: database, table: tables[0]! })), { methods: [] })
      .use('/sessions', new SqlService({ db: database, table: tables[1]! }))
      .use('/notes', Notes)
      .configure(authentication({ secret, sessions, userCache: 60, strategies: trusted, attempts: false, ...options }))
    return { app: app as App, logs }
  }
  const idsIn = async (app: App) => ((await app.service(sessions).index()) as any[]).map(({ id }) => id).sort()

  test('concurrent log-ins and log-outs leave exactly the sessions that were not ended', async () => {
    const { app, logs } = sqlApp([table(), table()])
    const { http } = await serve(app)
    const { id } = await app.service('users').create({ email: ann.email })
    const logIn = async () =>
      (await http('POST', '/authentication', { strategy: 'trusted', id }, { 'user-agent': 'ü'.repeat(900) })).body
        .accessToken as string
    const status = async (token: string, method = 'GET', path = '/notes') =>
      (await http(method, path, undefined, bearer(token))).status
    const ended = await Promise.all(Array.from({ length: 10 }, logIn))
    const [kept] = await Promise.all([
      Promise.all(ended.map(logIn)),
      ...ended.map(async (token) => {
        const logOut = () => status(token, 'DELETE', '/authentication')
        const statuses = await Promise.all([status(token), logOut(), status(token), logOut()])
        expect(statuses.filter((code) => code !== 200 && code !== 401)).toEqual([])
        expect(await status(token)).toBe(401)
      }),
    ])
    expect(await idsIn(app)).toEqual(kept.map((token) => claimsOf(token).sid).sort())
    expect(await Promise.all(kept.map((token) => status(token)))).toEqual(kept.map(() => 200))
    expect(await app.service(sessions).findOne()).toMatchObject({ userAgent: 'ü'.repeat(255) })
    expect(logs).toEqual([])
  })

  test("a new password removes the former one's sessions, and removing the user removes all", async () => {
    const { app } = sqlApp([table(), table()])
    await serve(app)
    const users = app.service('users')
    const [one, two] = [await users.create({ email: 'a' }), await users.create({ email: 'b' })]
    await tokenOf(app, one.id)
    const others = claimsOf(await tokenOf(app, two.id)).sid
    await users.modify(two.id as string, { name: 'Bo' })
    await users.modify(one.id as string, { password: 'new' })
    const fresh = claimsOf(await tokenOf(app, one.id)).sid
    await eventually(async () => expect(await idsIn(app)).toEqual([others, fresh].sort()))
    await users.remove(one.id as string)
    await eventually(async () => expect(await idsIn(app)).toEqual([others]))
  })

  test('expired rows are removed', async () => {
    const { app } = sqlApp([table(), table()], { expiresIn: 0.2 })
    await serve(app)
    for (const [id, fromNow] of Object.entries({ old: -1000, older: -9000, live: 60_000 })) {
      await app.service(sessions).create({ id, expiresAt: new Date(Date.now() + fromNow) })
    }
    await eventually(async () => expect(await idsIn(app)).toEqual(['live']))
  })

  if (url.startsWith('sqlite')) {
    test("with the database's log, deleting a session by SQL ends its cache entry and logs its socket out", async () => {
      const own = connect<any>(`sqlite:${join(scratchFolder(), 'app.sqlite')}`)
      atEnd(() => own.destroy())
      const app = sqlApp(['users', 'sessions'], {}, own).app.configure(sqlEvents({ db: own }))
      const { http, socket } = await serve(app)
      const headers = bearer(await tokenOf(app, (await app.service('users').create({ email: 'a' })).id))
      const open = await socket({ headers })
      const codes = async () => [
        (await http('GET', '/notes', undefined, headers)).status,
        (await open.call({ eventName: 'notes::index' })).error?.code,
      ]
      expect(await codes()).toEqual([200, undefined])
      await own.deleteFrom('sessions').execute()
      await eventually(async () => expect(await codes()).toEqual([401, 401]))
    })
  }

  if (url.startsWith('postgres')) {
    needs('REDIS_URL')('on two instances', () => {
      test("a log-out on one ends the other's cache entry and logs its socket out", async () => {
        const [tables, prefix, redis] = [[table(), table()], randomUUID(), new Redis(process.env.REDIS_URL!)]
        const secondDb = connect<any>(url)
        atEnd(() =>
          Promise.all([secondDb.destroy(), redis.del(`{${prefix}}:events`).finally(() => redis.disconnect())]),
        )
        const log = () => redisEvents({ url: process.env.REDIS_URL, prefix })
        const here = sqlApp(tables).app.configure(log())
        const first = await serve(here)
        const second = await serve(sqlApp(tables, {}, secondDb).app.configure(log()))
        const headers = bearer(await tokenOf(here, (await here.service('users').create({ email: 'a' })).id))
        const socket = await second.socket({ headers })
        await here.service('notes').create({ id: 'before' })
        await eventually(() => expect(socket.events.at(-1)).toMatchObject({ data: { id: 'before' } }))
        expect((await second.http('GET', '/notes', undefined, headers)).status).toBe(200)

        await first.http('DELETE', '/authentication', undefined, headers)
        await here.service('notes').create({ id: 'after' })
        await eventually(async () => expect((await second.http('GET', '/notes', undefined, headers)).status).toBe(401))
        expect((await socket.call({ eventName: 'notes::index' })).error.code).toBe(401)
        expect(socket.events.at(-1)).toMatchObject({ data: { id: 'before' } })
      })
    })
  }
})
