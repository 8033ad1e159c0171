import { startApp, type TestApp } from 'alula/testing'
import { makeApp, type Api } from '../src/app'

let server: TestApp<Api>
beforeEach(async () => {
  server = await startApp(makeApp('sqlite::memory:', 'a secret that only the tests use'))
})
afterEach(() => server.close())

test('a user signs up, logs in and adds a todo, which a live list then shows', async () => {
  const { client } = server
  const credentials = { email: 'ann@example.com', password: 'long-enough' }
  const { id } = await client.service('users').create(credentials)
  await client.login(credentials)
  const live = client.service('todos').live()
  const shown = new Promise((resolve) => live.subscribe((rows) => rows.length > 0 && resolve(rows)))
  await client.service('todos').create({ text: 'Try Alula' })
  expect(await shown).toMatchObject([{ text: 'Try Alula', userId: id, done: false }])
})

test('a todo needs a text', async () => {
  const todos = server.as({ id: 'ann' }).service('todos')
  await expect(todos.create({ text: '' })).rejects.toMatchObject({ code: 400, errors: [{ path: 'text' }] })
})

test("nobody else sees a user's todos", async () => {
  await server.as({ id: 'ann' }).service('todos').create({ text: 'Private' })
  expect(await server.as({ id: 'bo' }).service('todos').index()).toEqual([])
  await expect(server.client.service('todos').index()).rejects.toMatchObject({ code: 401 })
})
