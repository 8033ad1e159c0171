import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { createApp, Field, MapService, TypedService, Access, owner } from 'alula'
import { authentication } from 'alula/auth'
import { betterAuth } from 'alula/better-auth'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { redisEvents } from 'alula/redis'
import { connect, sqlEvents } from 'alula/sql'
import Fastify from 'fastify'
import { createClient } from 'graphql-ws'
import { Redis } from 'ioredis'
import { WebSocket } from 'ws'
import { browse, needsChromium } from '../support/browser'
import { needs } from '../support/needs'
import { freePort, scratchFolder } from '../support/processes'
import { atEnd, eventually, serve } from '../support/serve'
import { onEveryTransport } from '../support/transports'
import { appWith, enter, importModule, makeAuth, password } from './app'

beforeAll(() => importModule('better-auth').then(() => importModule('better-auth/plugins')), 120_000)

async function started(settings: object = {}, options = {}, app = createApp()) {
  const made = await makeAuth(settings)
  const server = await serve(appWith(made.auth, options, app))
  return { ...made, ...server, app, ann: await enter(server, 'up'), context: await made.auth.$context }
}
const codeOn = async (socket: any, path = 'notes') => (await socket.call({ eventName: `${path}::index` })).error?.code

onEveryTransport((start) => {
  test.each(['cookie', 'bearer'] as const)('a %s works with owner, role and member, until sign-out', async (way) => {
    const { auth } = await makeAuth()
    const app = appWith(auth)
    const server = await start(app)
    const ann = await enter(server, 'up')
    const call = await server.as(ann[way])
    expect((await server.call('notes', 'index')).error.code).toBe(401)

    await app.service('notes').create({ userId: 'bo' })
    const { data: note, error } = await call('notes', 'create', { data: { text: 'Mine' } })
    expect(error).toBeUndefined()
    expect(note.userId).toBe(ann.id)
    expect((await call('notes', 'index')).data).toEqual([note])

    for (const [role, code] of [
      ['user', 403],
      ['user,admin', undefined],
      ['user', 403],
    ] as const) {
      await (await auth.$context).internalAdapter.updateUser(ann.id, { role })
      expect((await call('audits', 'index')).error?.code).toBe(code)
    }

    await app.service('projects').create({ id: 'ours', orgId: 'a' })
    await app.service('projects').create({ id: 'theirs', orgId: 'b' })
    await app.service('memberships').create({ orgId: 'a', userId: ann.id })
    expect((await call('projects', 'index')).data).toEqual([{ id: 'ours', orgId: 'a' }])

    expect((await call.heard?.())?.length).not.toBe(0)
    expect((await server.http('POST', '/api/auth/sign-out', {}, ann[way])).status).toBe(200)
    await app.service('notes').create({ userId: ann.id })
    expect((await call.heard?.()) ?? []).toEqual([])
    expect((await call('notes', 'index')).error.code).toBe(401)
  })
})

test('GraphQL knows the user over HTTP and on its socket', async () => {
  class Todo {
    @Field({ type: String }) userId!: string
  }
  @Access(owner('userId'))
  class Todos extends MapService {}
  const base = createApp().configure(graphql()).use('/todos', new TypedService(Todo, new Todos()))
  const { http, url, ann, auth } = await started({}, {}, base as any)
  const query = 'mutation { createTodo(data: {}) { userId } }'
  const created = { data: { createTodo: { userId: ann.id } } }
  expect((await http('POST', '/graphql', { query }, ann.cookie)).body).toEqual(created)

  const client = createClient({
    url: `${url}/graphql`,
    webSocketImpl: WebSocket,
    connectionParams: ann.bearer,
    lazy: false,
  })
  atEnd(() => client.dispose())
  expect((await client.iterate({ query }).next()).value).toEqual(created)
  await auth.api.revokeSessions({ headers: new Headers(ann.bearer) })
  expect((await client.iterate({ query }).next()).value.errors).toMatchObject([{ message: 'You must log in' }])
})

test('a reset of the password logs the sockets out, and the new password signs in', async () => {
  const server = await started()
  const { http, socket, ann, mails } = server
  const open = await socket({ headers: ann.cookie })
  expect(await codeOn(open)).toBeUndefined()
  await http('POST', '/api/auth/request-password-reset', { email: 'ann@example.com' })
  const reset = await http('POST', '/api/auth/reset-password', { token: mails[0], newPassword: 'another-one' })
  expect([reset.status, await codeOn(open)]).toEqual([200, 401])
  const former = { email: 'ann@example.com', password }
  expect((await http('POST', '/api/auth/sign-in/email', former, { origin: server.url })).status).toBe(401)
  expect((await enter(server, 'in', 'ann@example.com', 'another-one')).id).toBe(ann.id)
})

test.each<[string, (server: any, other: any) => unknown, number | undefined]>([
  [
    'revoking its session',
    ({ http, ann }, other) => http('POST', '/api/auth/revoke-session', { token: ann.token }, other.cookie),
    undefined,
  ],
  [
    'revoking the other sessions',
    ({ http }, other) => http('POST', '/api/auth/revoke-other-sessions', {}, other.cookie),
    undefined,
  ],
  ['deleting the user', ({ http }, other) => http('POST', '/api/auth/delete-user', { password }, other.cookie), 401],
])('%s logs a socket out at once', async (_, act, othersCode) => {
  const server = await started({ user: { deleteUser: { enabled: true } } })
  const other = await enter(server, 'in')
  const [ended, others] = [
    await server.socket({ headers: server.ann.cookie }),
    await server.socket({ headers: other.cookie }),
  ]
  expect([await codeOn(ended), await codeOn(others)]).toEqual([undefined, undefined])
  await act(server, other)
  expect([await codeOn(ended), await codeOn(others)]).toEqual([401, othersCode])
})

test('a socket notices what another program did to its session, and is left alone until then', async () => {
  const { socket, ann, database, app } = await started({}, { recheckEvery: 0.02 })
  let reads = 0
  app.service('notes').hooks({ before: { index: () => void reads++ } })
  const open = await socket({ headers: ann.cookie })
  await open.call({ type: 'subscribe', eventName: 'notes::index' })
  const readsAtFirst = reads
  await new Promise((resolve) => setTimeout(resolve, 150))
  expect(reads).toBe(readsAtFirst)
  database.exec(`update user set role = 'admin'`)
  await eventually(async () => expect(await codeOn(open, 'audits')).toBeUndefined())
  database.exec('delete from session')
  await eventually(async () => expect(await codeOn(open)).toBe(401))
})

test('a socket is logged out when its session expires, unless the session was made longer', async () => {
  const server = await started()
  const { socket, ann, context } = server
  const other = await enter(server, 'in')
  const expireIn = (token: string, ms: number) =>
    context.internalAdapter.updateSession(token, { expiresAt: new Date(Date.now() + ms) })
  await expireIn(other.token, 1500)
  await expireIn(ann.token, 1600)
  const [expiring, renewed] = [await socket({ headers: ann.bearer }), await socket({ headers: other.bearer })]
  expect([await codeOn(expiring), await codeOn(renewed)]).toEqual([undefined, undefined])
  await expireIn(other.token, 60_000)
  await eventually(async () => expect(await codeOn(expiring)).toBe(401))
  expect(await codeOn(renewed)).toBeUndefined()
})

test("a cookie counts only from the app's own pages and from trusted origins", async () => {
  const trustedOrigins = (request?: Request) => ['https://*.ours.example', request && 'https://tenant.example']
  const cors = { origin: true, credentials: true }
  const { http, socket, ann, url } = await started({ trustedOrigins }, {}, createApp({ cors }))
  const { cookie } = ann.cookie
  for (const [headers, status] of [
    [{}, 201],
    [{ origin: url }, 201],
    [{ origin: 'https://app.ours.example' }, 201],
    [{ origin: 'https://tenant.example' }, 201],
    [{ referer: 'https://app.ours.example/page', 'sec-fetch-site': 'same-site' }, 201],
    [{ origin: 'https://other.example' }, 401],
    [{ origin: 'https://app.ours.example.other.example' }, 401],
    [{ origin: 'null' }, 401],
    [{ referer: 'https://other.example/' }, 401],
    [{ 'sec-fetch-site': 'cross-site' }, 401],
    [{ 'sec-fetch-site': 'same-site' }, 401],
    [{ origin: 'https://other.example', authorization: 'Bearer made.up' }, 401],
  ] as const) {
    const sent = { cookie, ...headers }
    expect([headers, (await http('POST', '/notes', {}, sent)).status]).toEqual([headers, status])
    expect([headers, (await codeOn(await socket({ headers: sent }))) ?? 201]).toEqual([headers, status])
  }
  const foreign = { cookie, origin: 'https://other.example' }
  const create = { eventName: 'authentication::create', data: { strategy: 'jwt', accessToken: 'made.up' } }
  expect((await (await socket({ headers: foreign })).call(create)).error.code).toBe(401)
  expect((await http('DELETE', '/authentication', undefined, foreign)).status).toBe(401)
  expect((await http('POST', '/api/auth/sign-out', {}, foreign)).status).toBe(403)
})

test("Alula's client takes a session's token, and its log-out ends the session", async () => {
  const { client, http, ann } = await started()
  const made = client({ accessToken: ann.token })
  expect(await made.service('notes').create({})).toMatchObject({ userId: ann.id })
  await made.logout()
  expect((await http('GET', '/notes', undefined, ann.bearer)).status).toBe(401)
  for (const accessToken of [ann.token, 5, 'a\r\nb', '😀']) {
    await expect(made.login({ strategy: 'jwt', accessToken })).rejects.toMatchObject({ code: 401 })
  }
})

test('a bad token is a 401 on an open service, and a stale cookie is not', async () => {
  const base = createApp().configure(openapi()).use('/news', new MapService(), { broadcast: false })
  const { http, ann } = await started({}, {}, base as any)
  await http('DELETE', '/authentication', undefined, ann.cookie)
  expect((await http('GET', '/news', undefined, ann.bearer)).status).toBe(401)
  expect((await http('GET', '/news', undefined, ann.cookie)).status).toBe(200)
  expect((await http('GET', '/better-auth-changes')).status).toBe(404)
  const { paths } = (await http('GET', '/openapi.json')).body
  expect(paths['/notes'].get.security).toEqual([{ bearer: [] }])
})

test("its routes keep to the app's body limit, and get the client's true address", async () => {
  const { http, database, url } = await started({}, {}, createApp({ limits: { bodyBytes: 1000 } }))
  const data = { email: 'bo@example.com', password, name: 'Bo' }
  const headers = { origin: url, 'x-forwarded-for': '203.0.113.9' }
  expect((await http('POST', '/api/auth/sign-up/email', { ...data, name: 'x'.repeat(1000) }, headers)).status).toBe(413)
  expect((await http('POST', '/api/auth/sign-up/email', {}, headers)).status).toBe(400)
  expect((await http('POST', '/api/auth/sign-up/email', data, headers)).status).toBe(200)
  expect(database.prepare('select distinct ipAddress from session').all()).toEqual([{ ipAddress: '127.0.0.1' }])
})

test('its routes are at its base path inside another Fastify app', async () => {
  const outer = Fastify()
  atEnd(() => outer.close())
  await outer.register(appWith((await makeAuth({ basePath: '/v1/accounts' })).auth).plugin, { prefix: '/v1' })
  expect((await outer.inject('/v1/accounts/ok')).json()).toEqual({ ok: true })
})

test('wiring mistakes stop the start', async () => {
  expect(() => betterAuth({ database: {} } as any)).toThrow('ALULA_NOT_BETTER_AUTH')
  const { auth } = await makeAuth({ user: { additionalFields: { roles: { type: 'string[]', required: false } } } })
  expect(() => betterAuth(auth, { recheckEvery: 0 })).toThrow('ALULA_BAD_RECHECK')
  await expect(appWith(auth).listen(0)).rejects.toThrow('ALULA_WRITABLE_ROLES')
  const withLogIn = createApp().configure(authentication({ secret: 'x'.repeat(32) }))
  expect(() => withLogIn.configure(betterAuth(auth))).toThrow('leave one plugin out')
})

needs('REDIS_URL')('on two instances', () => {
  test("a sign-out on one logs the other's socket out, and its token is not in the log", async () => {
    const [prefix, redis] = [randomUUID(), new Redis(process.env.REDIS_URL!)]
    atEnd(() => redis.del(`{${prefix}}:events`).finally(() => redis.disconnect()))
    const sharing = () => createApp().configure(redisEvents({ url: process.env.REDIS_URL, prefix }))
    const { http, ann, database } = await started({}, {}, sharing())
    const second = await serve(appWith((await makeAuth({ database })).auth, {}, sharing()))
    const open = await second.socket({ headers: ann.bearer })
    expect(await codeOn(open)).toBeUndefined()
    await http('POST', '/api/auth/sign-out', {}, ann.cookie)
    await eventually(async () => expect(await codeOn(open)).toBe(401))
    expect(JSON.stringify(await redis.xrange(`{${prefix}}:events`, '-', '+'))).not.toContain(ann.token)
  })
})

test("a sign-out reaches another instance's socket through the database's log too", async () => {
  const file = join(scratchFolder(), 'events.sqlite')
  const sharing = () => {
    const db = connect(`sqlite:${file}`)
    atEnd(() => db.destroy())
    return createApp().configure(sqlEvents({ db }))
  }
  const { http, ann, database } = await started({}, {}, sharing())
  const second = await serve(appWith((await makeAuth({ database })).auth, {}, sharing()))
  const open = await second.socket({ headers: ann.bearer })
  expect(await codeOn(open)).toBeUndefined()
  await http('POST', '/api/auth/sign-out', {}, ann.cookie)
  await eventually(async () => expect(await codeOn(open)).toBe(401))
})

needsChromium('in a browser', () => {
  test("a user logs in through OAuth, and another origin's form and socket do not act for them", async () => {
    const { OAuth2Server } = await importModule('oauth2-mock-server')
    const { genericOAuth } = await importModule('better-auth/plugins')
    const provider = new OAuth2Server()
    await provider.issuer.keys.generate('RS256')
    await provider.start(0, '127.0.0.1')
    atEnd(() => provider.stop())
    provider.issuer.url = `http://127.0.0.1:${provider.address().port}`
    provider.service.on('beforeTokenSigning', ({ payload }: any) => {
      Object.assign(payload, { email: 'oda@example.com', email_verified: true, name: 'Oda' })
    })
    const discoveryUrl = `${provider.issuer.url}/.well-known/openid-configuration`
    const config = [{ providerId: 'mock', discoveryUrl, clientId: 'alula', clientSecret: 'mock', scopes: ['openid'] }]
    const port = await freePort()
    const url = `http://127.0.0.1:${port}`
    const { auth } = await makeAuth({ baseURL: url, plugins: [genericOAuth({ config })] })
    // CORS lets every origin in, so that only the cookie's own check stands in the way.
    const app = appWith(auth, {}, createApp({ cors: { origin: true, credentials: true } }))
    app.get('/me', ({ serviceParams }: any) => ({ email: serviceParams.user?.email ?? 'nobody' }))
    await app.listen(port)
    atEnd(() => app.close())
    // Another port is the same site, so the browser sends it the cookie even with SameSite=Lax.
    const other = await serve(createApp().get('/page', () => ({})))

    const { tab, problems } = await browse()
    const page = await tab(`${url}/me`)
    const post = (path: string, body: object) =>
      page.evaluate(
        `fetch('${path}', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '${JSON.stringify(body)}' }).then((response) => response.json())`,
      ) as Promise<any>
    const openSocket = () =>
      page.evaluate(
        `new Promise((resolve) => (window.socket = new WebSocket('ws://127.0.0.1:${port}/ws')).onopen = () => resolve())`,
      )
    const listOnSocket = () =>
      page.evaluate(`new Promise((resolve) => {
        socket.onmessage = ({ data }) => JSON.parse(data).ref && resolve(JSON.parse(data))
        socket.send('{"ref":1,"eventName":"notes::index"}')
      })`) as Promise<any>

    await page.goto((await post('/api/auth/sign-in/social', { provider: 'mock', callbackURL: '/me' })).url)
    expect([page.url(), await page.textContent('pre')]).toEqual([`${url}/me`, '{"email":"oda@example.com"}'])
    const note = await post('/notes', { text: 'Mine' })

    await page.goto(`${other.url}/page`)
    await openSocket()
    expect((await listOnSocket()).error.code).toBe(401)
    await page.setContent(`<form method="post" action="${url}/notes"><input name="text" value="Forged"><button></form>`)
    const [answer] = await Promise.all([page.waitForResponse(`${url}/notes`), page.click('button')])
    expect((await answer.request().allHeaders()).cookie).toContain('session_token')
    expect(answer.status()).toBe(401)

    await page.goto(`${url}/me`)
    await openSocket()
    expect((await listOnSocket()).data).toEqual([note])
    await post('/api/auth/sign-out', {})
    expect((await listOnSocket()).error.code).toBe(401)
    expect(problems).toEqual([])
  }, 90_000)
})
