import { Access, authenticated, createApp, Field, MapService, Model, owner } from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { serve } from '../support/serve'
import { onEveryTransport } from '../support/transports'
import { accountsApp, ann, bearer, secret, tokenOf, trusted } from './accounts-app'

const confirmPassword = true
const currentPassword = ann.password
const refused = { code: 400, errors: [{ path: 'currentPassword' }] }

onEveryTransport((start) => {
  test("changing one's own email or password needs the current password, which no hook sees", async () => {
    const { app, users, token } = await accountsApp({ confirmPassword })
    const seen: unknown[] = []
    users.hooks({ before: { modify: ({ data, params }: any) => void seen.push(data, params.body) } })
    const call = await (await start(app)).as(bearer(await token()))
    const email = 'new@example.com'
    for (const [method, id, data, query] of [
      ['modify', 'ann', { email }],
      ['modify', 'ann', { email: null }],
      ['modify', 'ann', { password: 'new' }],
      ['modify', 'ann', { password: null }],
      ['modify', 'ann', { email, currentPassword: 'wrong' }],
      ['modify', 'ann', { email, currentPassword: { $ne: '' } }],
      ['modify', null, { password: 'new' }, { email: ann.email }],
      ['update', 'ann', { email }],
      ['update', 'ann', { name: 'Clears the email' }],
    ] as const) {
      expect([data, (await call('users', method, { id, data, query })).error]).toMatchObject([data, refused])
    }
    const unchanged = { email: ' ANN@example.com', name: 'Ann' }
    expect((await call('users', 'modify', { id: 'ann', data: unchanged })).data.name).toBe('Ann')
    expect((await call('users', 'update', { id: 'ann', data: unchanged })).data.name).toBe('Ann')
    expect((await call('users', 'modify', { id: 'ann', data: { email, currentPassword } })).data.email).toBe(email)
    expect(JSON.stringify([seen, await users.read('ann')])).not.toContain('currentPassword')
  })
})

test('guesses at the current password and log-ins share one limit', async () => {
  const { app, token } = await accountsApp({ confirmPassword, attempts: { max: 2 } })
  const { http } = await serve(app)
  const headers = bearer(await token())
  const guess = async (currentPassword: string) =>
    (await http('PATCH', '/users/ann', { password: 'new', currentPassword }, headers)).status
  expect((await Promise.all(['a', 'b', 'c'].map(guess))).sort()).toEqual([400, 400, 429])
  expect(await guess(ann.password)).toBe(429)
  expect((await http('POST', '/authentication', { strategy: 'local', ...ann })).status).toBe(429)
  expect((await http('PATCH', '/users/ann', { name: 'Ann' }, headers)).status).toBe(200)
})

test('an email that a hook sets counts, and a user with no password cannot confirm', async () => {
  const { app, users, token } = await accountsApp({ confirmPassword })
  users.hooks({ before: { modify: ({ data }: any) => void (data.name && (data.email = data.name)) } })
  const { http } = await serve(app)
  expect((await http('PATCH', '/users/ann', { name: 'x' }, bearer(await token()))).body).toMatchObject(refused)
  const first = { password: 'first', currentPassword: 'anything' }
  expect((await http('PATCH', '/users/bo', first, bearer(await token('bo')))).body).toMatchObject(refused)
})

test('an email that its write rule keeps is not taken for a cleared one', async () => {
  class User {
    @Field({ type: String, write: owner('id') }) email?: string
    @Field({ type: String }) password?: string
  }
  @Model(User)
  @Access(authenticated)
  class Users extends MapService<any> {}
  const app = createApp()
    .configure(authentication({ secret, confirmPassword, strategies: trusted }))
    .use('/users', Users)
  await app.service('users').create({ id: 'ann', ...ann })
  const { http } = await serve(app)
  const headers = bearer(await tokenOf(app, 'ann'))
  const put = async (data: object) => (await http('PUT', '/users/ann', data, headers)).body
  expect(await put({ email: ann.email })).toEqual({ id: 'ann', email: ann.email })
  expect(await put({ email: 'other@example.com' })).toMatchObject(refused)
  expect(await put({})).toMatchObject(refused)
})

test("server code, and a client that may change another's record, need no confirmation", async () => {
  @Access(authenticated)
  class Users extends MapService {}
  const app = createApp()
    .configure(authentication({ secret, confirmPassword, strategies: trusted }))
    .use('/users', Users)
  await app.service('users').create({ id: 'admin' })
  await app.service('users').create({ id: 'bo' })
  const { http } = await serve(app)
  const headers = bearer(await tokenOf(app, 'admin'))
  const data = { email: 'b', currentPassword: 'not stored' }
  expect((await http('PATCH', '/users/bo', data, headers)).body).toEqual({ id: 'bo', email: 'b' })
  expect(await app.service('users').modify('admin', { email: 'a' })).toEqual({ id: 'admin', email: 'a' })
})

test('GraphQL takes currentPassword, and OpenAPI lists it and the sessions', async () => {
  const { app, token } = await accountsApp({ confirmPassword, sessions: 'sessions' })
  const { http } = await serve(app.configure(graphql()).configure(openapi()))
  const query = `mutation { modifyUser(id: "ann", data: { email: "x", currentPassword: "${currentPassword}" }) { email } }`
  expect((await http('POST', '/graphql', { query }, bearer(await token()))).body).toEqual({
    data: { modifyUser: { email: 'x' } },
  })
  const { paths, components } = (await http('GET', '/openapi.json')).body
  expect(components.schemas.UserPatch.properties.currentPassword).toEqual({ type: 'string' })
  expect(components.schemas.User.properties).not.toHaveProperty('currentPassword')
  expect(Object.keys(components.schemas.Session.properties).sort()).toEqual([
    'createdAt',
    'expiresAt',
    'id',
    'userAgent',
    'userId',
  ])
  expect(paths['/sessions'].get.security).toEqual([{ bearer: [] }])
})
