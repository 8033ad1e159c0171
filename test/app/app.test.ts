import { once } from 'node:events'
import { AnonymousService, createApp, ioc, MapService, NotFound } from 'alula'
import { serve, until } from '../support/serve'

const logged = (log: string[], name: string, setup = () => {}) => ({
  async setup(_: unknown, path: string) {
    await Promise.resolve().then(setup)
    log.push(`up ${path}`)
  },
  teardown: () => log.push(`down ${name}`),
})

test('finds services before listen, whatever the outer slashes', () => {
  const store = new MapService()
  const app = createApp().use('todos/', store)
  expect(app.findService('/todos').inner).toBe(store)
  expect(app.lookup('//todos/')).toBe(app.service('todos'))
  expect(app.findService('other')).toBeUndefined()
  expect(() => app.service('other')).toThrow("'other'")
  expect(app.service('other', new MapService())).toBe(app.findService('other'))
})

test('plugins and settings', () => {
  expect(
    createApp()
      .configure((app) => app.set('a', 1))
      .get('a'),
  ).toBe(1)
})

test('remove with no id is an error for server code too', async () => {
  const todos = createApp().service('todos', new MapService({ multi: true }))
  await todos.create({ id: '1' })
  await expect(todos.remove(undefined as any)).rejects.toMatchObject({ code: 400 })
  expect(await todos.index()).toHaveLength(1)
})

test('plain routes answer with their value, behind earlier middleware', async () => {
  class Greeter {
    greet = (name: string) => `Hello, ${name}`
  }
  const app = createApp()
    .get(
      '/sum/:a/:b',
      ioc((a, b) => ({ sum: Number(a) + Number(b) })),
    )
    .get(
      '/greet/:name',
      ioc(['name', Greeter], (name, greeter) => greeter.greet(name)),
    )
    .get('/missing', () => Promise.reject(new NotFound('none')))
    .get('/either', (_, res) =>
      res.format({ 'application/json': () => ({ a: 1 }), 'text/csv': () => res.send('a\n1') }),
    )
    .use('/admin', (req) => req.headers['x-key'] === 'k')
    .post('/admin/echo', (req, res) => res.status(202).header('x-a', 'b').send([req.body, req.query]))
  app.fastify.get('/own', () => ({ own: true }))
  const { http } = await serve(app)
  expect((await http('GET', '/sum/1/2')).body).toEqual({ sum: 3 })
  expect((await http('GET', '/greet/Ann')).body).toBe('Hello, Ann')
  expect((await http('GET', '/missing')).body).toMatchObject({ code: 404, message: 'none' })
  expect((await http('GET', '/own')).body).toEqual({ own: true })
  expect((await http('GET', '/either', undefined, { accept: 'text/csv' })).body).toBe('a\n1')
  expect((await http('GET', '/either', undefined, { accept: 'image/png' })).status).toBe(406)
  expect((await http('POST', '/%61dmin/echo/', {})).status).toBe(403)
  const { status, headers, body } = await http('POST', '/admin/echo?a[b]=c', { d: 1 }, { 'x-key': 'k' })
  expect([status, headers.get('x-a'), body]).toEqual([202, 'b', [{ d: 1 }, { a: { b: 'c' } }]])
})

test('sets up in order, and tears down in reverse, once', async () => {
  const log: string[] = []
  const app = createApp().use('/a', logged(log, 'a')).use('/b', logged(log, 'b'))
  await app.listen(0)
  await Promise.all([app.close(), app.close()])
  expect(log).toEqual(['up a', 'up b', 'down b', 'down a'])
})

test('a failed setup tears down what had started', async () => {
  const log: string[] = []
  const app = createApp()
    .use('/a', logged(log, 'a'))
    .use(
      '/b',
      logged(log, 'b', () => {
        throw new Error('no database')
      }),
    )
  await expect(app.listen(0)).rejects.toThrow('no database')
  expect(log).toEqual(['up a', 'down a'])
})

test('close answers the calls in flight, refuses new ones, then closes sockets', async () => {
  const waiting: ((value: string) => void)[] = []
  const app = createApp({ logger: false }).use(
    '/slow',
    new AnonymousService({ index: () => new Promise((resolve) => waiting.push(resolve)) }),
  )
  const { http, socket } = await serve(app)
  const { call, ws } = await socket()
  const answers = Promise.all([http('GET', '/slow'), call({ eventName: 'slow::index' }), once(ws, 'close')])
  await until(() => waiting.length === 2)
  const closed = app.close()
  expect((await call({ eventName: 'slow::index' })).error.code).toBe(503)
  waiting.forEach((resolve) => resolve('done'))
  expect(await answers).toMatchObject([{ body: 'done' }, { data: 'done' }, [1001, expect.anything()]])
  await closed
})

test('close gives up on a call at its deadline', async () => {
  const index = jest.fn(() => new Promise(() => {}))
  const app = createApp({ logger: false, closeTimeout: 30 }).use('/stuck', new AnonymousService({ index }))
  const cut = expect((await serve(app)).http('GET', '/stuck')).rejects.toThrow()
  await until(() => index.mock.calls.length > 0)
  await app.close()
  await cut
})
