import { startApp, type TestApp } from 'alula/testing'
import { makeApp, type Api } from '../src/app'

const credentials = { email: 'ann@example.com', password: 'long-enough' }
let server: TestApp<Api>
beforeEach(async () => {
  server = await startApp(makeApp('sqlite::memory:', 'a secret that only the tests use'))
  await server.client.service('users').create(credentials)
})
afterEach(() => server.close())

test('a log-out ends the token', async () => {
  const { client } = server
  const { accessToken } = await client.login(credentials)
  expect(await client.service('sessions').index()).toHaveLength(1)
  await client.logout()
  await expect(client.login({ strategy: 'jwt', accessToken })).rejects.toMatchObject({ code: 401 })
})

test('a new email needs the current password', async () => {
  const { user } = await server.client.login(credentials)
  const users = server.client.service('users')
  const email = 'ann@example.org'
  await expect(users.modify(user.id, { email })).rejects.toMatchObject({ errors: [{ path: 'currentPassword' }] })
  expect(await users.modify(user.id, { email, currentPassword: credentials.password })).toMatchObject({ email })
})
