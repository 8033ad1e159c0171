import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { request } from 'node:http'
import { json } from 'node:stream/consumers'
import timers from 'node:timers'
import { gzipSync } from 'node:zlib'
import { Action, AnonymousService, createApp, MapService, Service, type AppOptions, type Params } from 'alula'
import { atEnd, serve } from '../support/serve'

const echo = (options?: AppOptions) =>
  serve(
    createApp(options).use('/echo', new AnonymousService({ index: (params) => params?.query, create: (data) => data })),
  )
const form = { 'content-type': 'application/x-www-form-urlencoded' }

test.each([20, 21, 22, 1500])('a list of %d entries arrives whole in each spelling', async (length) => {
  const { http } = await echo()
  const $in = Array.from({ length }, (_, at) => `v${at}`)
  for (const key of [(at: number) => `id[$in][${at}]`, () => 'id[$in][]', () => 'id[$in]']) {
    expect((await http('GET', `/echo?${$in.map((value, at) => `${key(at)}=${value}`).join('&')}`)).body).toEqual({
      id: { $in },
    })
  }
})

test('$json is the whole query, with its types', async () => {
  const { http } = await echo()
  const query = { done: false, id: { $in: [] }, at: null }
  const whole = `/echo?$json=${encodeURIComponent(JSON.stringify(query))}`
  expect((await http('GET', whole)).body).toEqual(query)
  for (const url of [`${whole}&a=1`, '/echo?$json={', '/echo?$json=[]', '/echo?a=%E0%A4', '/echo/%E0%A4']) {
    expect((await http('GET', url)).body).toMatchObject({ name: 'BadRequest', code: 400 })
  }
})

test('statuses, trailing slashes, POST to an id, and a DELETE with a type and no body', async () => {
  const app = createApp()
    .use('/tasks', new MapService())
    .use('/void', new AnonymousService({ read: () => null }))
  app.service('tasks').hooks({ after: { modify: (context) => void (context.statusCode = 202) } })
  const { http } = await serve(app)
  expect((await http('POST', '/tasks/', { id: '3', a: 1 })).status).toBe(201)
  expect((await http('PATCH', '/tasks/3/', { a: 2 })).status).toBe(202)
  expect(await http('POST', '/tasks/3', { b: 1 })).toMatchObject({ status: 200, body: { id: '3', b: 1 } })
  expect((await http('GET', '/void/1')).status).toBe(204)
  expect((await http('DELETE', '/tasks/3', '')).status).toBe(200)
  expect((await http('GET', '/tasks')).body).toEqual([])
})

test('a 405 says what is allowed', async () => {
  const { http } = await echo()
  const { status, headers } = await http('PATCH', '/echo', {})
  expect([status, headers.get('allow')]).toEqual([405, 'GET, POST'])
})

test('exposed methods answer at their own route and to X-Service-Method', async () => {
  class Jobs extends Service {
    read(id: string) {
      return { id }
    }
    @Action() archive(data: unknown) {
      return { data }
    }
    @Action({ method: 'GET', path: '/:id/stats' }) stats(_: unknown, params: Params) {
      return params.route
    }
  }
  const { http } = await serve(createApp().use('/jobs', Jobs))
  expect((await http('GET', '/jobs/7/stats')).body).toEqual({ id: '7' })
  expect((await http('GET', '/jobs/archive')).body).toEqual({ id: 'archive' })
  expect(await http('POST', '/jobs', { a: 1 }, { 'x-service-method': 'archive' })).toMatchObject({
    status: 200,
    body: { data: { a: 1 } },
  })
  for (const name of ['get', 'read', 'constructor']) {
    expect((await http('POST', '/jobs', {}, { 'x-service-method': name })).status).toBe(405)
  }
})

const text = '{"name":"Zoë €"}'
test.each([
  ['a byte-order mark', Buffer.from(`\ufeff${text}`), {}],
  ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le'), {}],
  ['UTF-16BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16(), {}],
  [
    'a declared charset',
    Buffer.from(text.replace('€', '\x80'), 'latin1'),
    { 'content-type': 'application/json; charset=windows-1252' },
  ],
  ['capitals in the type', text, { 'content-type': 'Application/JSON; Charset=UTF-8' }],
  ['gzip', gzipSync(text), { 'content-encoding': 'gzip' }],
  [
    'a form in a declared charset',
    'name=Zo%EB+%80',
    { 'content-type': `${form['content-type']}; charset=windows-1252` },
  ],
  ['a form', 'name=Zo%C3%AB+%E2%82%AC', form],
])('a body with %s gives the same record', async (_, body, headers) => {
  const { http } = await echo()
  expect((await http('POST', '/echo', body, headers)).body).toEqual({ name: 'Zoë €' })
})

test.each([
  ['broken JSON', '{"a":', {}, 400, /not valid JSON/],
  ['bytes that are not UTF-8', Buffer.from('{"a":"\xe9"}', 'latin1'), {}, 400, /not valid utf-8/],
  ['JSON sent as a form', text, form, 400, /application\/json/],
  ['__proto__ in a form', 'a[__proto__][x]=1', form, 400, /__proto__/],
  ['constructor.prototype in a form', 'constructor[prototype][x]=1', form, 400, /prototype/],
  ['another type', 'hi', { 'content-type': 'text/plain' }, 415, /application\/json/],
  ['too many bytes', JSON.stringify({ a: 'x'.repeat(300) }), {}, 413, /bodyBytes/],
  [
    'too many bytes once unpacked',
    gzipSync(JSON.stringify({ a: 'x'.repeat(3000) })),
    { 'content-encoding': 'gzip' },
    413,
    /bodyBytes/,
  ],
])('a body of %s is refused with the cause', async (_, body, headers, code, message) => {
  const { http } = await echo({ limits: { bodyBytes: 200 } })
  expect(await http('POST', '/echo', body, headers)).toMatchObject({
    status: code,
    body: { code, message: expect.stringMatching(message) },
  })
})

test('a URL over the header limit gets a JSON 431', async () => {
  const { http } = await echo({ limits: { headerBytes: 2000 } })
  expect(await http('GET', `/echo?a=${'x'.repeat(3000)}`)).toMatchObject({
    status: 431,
    body: { message: expect.stringContaining('headerBytes') },
  })
})

test('cors names only the origins that it allows', async () => {
  const { http } = await echo({ cors: { origin: 'https://a.example' } })
  const preflight = await http('OPTIONS', '/echo', undefined, {
    origin: 'https://a.example',
    'access-control-request-method': 'PATCH',
  })
  expect(preflight.headers.get('access-control-allow-origin')).toBe('https://a.example')
  expect(preflight.headers.get('access-control-allow-methods')).toContain('PATCH')
  expect(
    (await http('GET', '/echo', undefined, { origin: 'https://b.example' })).headers.get('access-control-allow-origin'),
  ).toBeNull()
})

test('an offer to upgrade to HTTP/2 is declined, and the body is read', async () => {
  const { url } = await echo()
  const headers = { connection: 'Upgrade', upgrade: 'h2c', 'content-type': 'application/json' }
  const [response] = await once(request(`${url}/echo`, { method: 'POST', headers }).end(text), 'response')
  expect(await json(response)).toEqual({ name: 'Zoë €' })
})

test('text that cannot be a header fails as any other fault does', async () => {
  const { http } = await serve(
    createApp({ logger: false }).get('/x', (_req, res) => res.header('x-name', '日').send('a')),
  )
  expect(await http('GET', '/x')).toMatchObject({ status: 500, body: { name: 'GeneralError' } })
})

describe('answers that are ready in the same turn', () => {
  /** A service whose reads all end together, once three have begun. */
  function appWithThreeReads() {
    let begun = 0
    let release: () => void
    const allBegun = new Promise<void>((resolve) => (release = resolve))
    const read = async (id: unknown) => {
      if (++begun === 3) {
        release()
      }
      await allBegun
      return { id }
    }
    return createApp({ logger: false }).use('/notes', new AnonymousService({ read }))
  }
  const urls = ['/notes/a', '/notes/b', '/notes/c']

  test("are each sent in their own request's async context", async () => {
    const requests = new AsyncLocalStorage<string>()
    const app = appWithThreeReads()
    app.fastify.addHook('onRequest', ({ url }, _reply, done) => requests.run(url, done))
    app.fastify.addHook('onSend', (_request, reply, payload, done) => {
      reply.header('x-context', requests.getStore())
      done(null, payload)
    })
    const { http } = await serve(app)
    const answers = await Promise.all(urls.map((url) => http('GET', url)))
    expect(answers.map(({ headers }) => headers.get('x-context'))).toEqual(urls)
    requests.disable()
  })

  test('are sent even where one of them cannot be written', async () => {
    const app = appWithThreeReads()
    app.fastify.addHook('onRequest', ({ url }, reply, done) => {
      if (url === '/notes/b') {
        reply.send = () => {
          throw new Error('A plugin broke')
        }
      }
      done()
    })
    const { http } = await serve(app)
    const outcomes = await Promise.allSettled(urls.map((url) => http('GET', url)))
    expect(outcomes).toMatchObject([
      { value: { body: { id: 'a' } } },
      { status: 'rejected' },
      { value: { body: { id: 'c' } } },
    ])
  })
})

test('fake timers that replace node:timers hold back no answer, over HTTP or a socket', async () => {
  const { http, client } = await echo()
  const faked = jest.spyOn(timers, 'setImmediate').mockImplementation((() => {}) as never)
  atEnd(() => faked.mockRestore())
  expect((await http('POST', '/echo', { a: 1 })).body).toEqual({ a: 1 })
  expect(await client().service('echo').create({ a: 2 })).toEqual({ a: 2 })
})
