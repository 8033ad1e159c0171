import { AnonymousService, BadRequest, createApp, MapService, type Params } from 'alula'
import express from 'express'
import session from 'express-session'
import passport from 'passport'
import { Strategy } from 'passport-local'
import { serve } from '../support/serve'
import { onEveryTransport } from '../support/transports'

const whoami = () =>
  new AnonymousService({ index: (params?: Params) => ({ user: params?.user, trail: params?.trail }) })

onEveryTransport((start, transport) => {
  test("Express middleware runs in order with Alula's, and req.feathers becomes params", async () => {
    const app = createApp()
      .use((req: any, _: any, next: any) => ((req.feathers = { trail: [req.get('x-tag')] }), next()))
      .use((req) => ((req.feathers.trail as string[]).push('alula'), true))
      .use(
        '/a',
        (req: any, _: any, next: any) => (
          req.feathers.trail.push(`${req.method} ${req.baseUrl} ${req.path} ${req.query.q}`),
          setImmediate(next)
        ),
      )
      .use((req: any, _: any, next: any) => (req.feathers.trail.push('rest'), next()), { transports: ['rest'] })
      .use('/a/b', new AnonymousService({ modify: (_id, _data, params) => params?.trail }))
    const call = await (await start(app)).as({ 'x-tag': 't' })
    const { data } = await call('a/b', 'modify', { id: '7', data: {}, query: { q: 'x' } })
    expect(data).toEqual(['t', 'alula', 'PATCH /a /b/7 x', ...(transport === 'rest' ? ['rest'] : [])])
  })

  test('Express middleware that answers or fails stops the call', async () => {
    const index = jest.fn()
    const app = createApp()
      .use('/answers', (_req: any, res: any, _next: any) => res.status(402).json({ code: 402 }))
      .use('/fails', (_req: any, _res: any, next: any) => next(new BadRequest('no')))
      .use('/answers', new AnonymousService({ index }))
      .use('/fails', new AnonymousService({ index }))
    const { call } = await start(app)
    expect((await call('answers', 'index')).error.code).toBe(402)
    expect((await call('fails', 'index')).error).toMatchObject({ code: 400, message: 'no' })
    expect(index).not.toHaveBeenCalled()
  })

  test('error handlers run in order, and may replace or answer an error', async () => {
    const app = createApp()
      .use('/x', new MapService())
      .use((error: any, _req: any, _res: any, next: any) => next(new BadRequest(`was ${error.code}`)))
      .use((error: any, req: any, res: any, next: any) =>
        req.method === 'GET' ? res.json({ handled: error.message }) : next(error),
      )
    const { call } = await start(app)
    expect(await call('x', 'read', { id: '1' })).toEqual({ data: { handled: 'was 404' } })
    expect((await call('x', 'remove', { id: '1' })).error).toMatchObject({ code: 400, message: 'was 404' })
  })

  test('a passport session made over HTTP identifies calls, and guards events', async () => {
    const auth = new passport.Passport()
    auth.use(
      new Strategy((name: string, password: string, done: any) => done(null, password === 'right' && { id: name })),
    )
    auth.serializeUser((user: any, done: any) => done(null, user.id))
    auth.deserializeUser((id: string, done: any) => done(null, { id }))
    const app = createApp()
      .use(session({ secret: 'test', resave: false, saveUninitialized: false }))
      .use(auth.session())
      .use('/login', auth.authenticate('local'))
      .post('/login', () => ({ ok: true }))
      .use((req: any, res: any, next: any) =>
        req.user ? ((req.feathers.user = req.user), next()) : res.status(401).json({ code: 401 }),
      )
      .use('/me', whoami())
      .use('/notes', new MapService())
    const { http, call, as, socket } = await start(app)
    expect((await http('POST', '/login', { username: 'ann', password: 'wrong' })).status).toBe(401)
    const cookie = (await http('POST', '/login', { username: 'ann', password: 'right' })).headers
      .get('set-cookie')!
      .split(';')[0]!
    expect(await (await as({ cookie }))('me', 'index')).toEqual({ data: { user: { id: 'ann' } } })
    expect((await call('me', 'index')).error.code).toBe(401)
    const [ann, stranger] = [await socket({ headers: { cookie } }), await socket()]
    await ann.call({ eventName: 'me::index' })
    await app.service('notes').create({})
    expect([(await ann.heard()).length, (await stranger.heard()).length]).toEqual([1, 0])
  })
})

test('a router answers where no route does, and reads its own body', async () => {
  const router = express.Router().post('/echo', express.text(), (req: any, res: any) => res.send(`got ${req.body}`))
  const { http } = await serve(createApp().use('/legacy', router))
  expect((await http('POST', '/legacy/echo', 'hi', { 'content-type': 'text/plain' })).body).toBe('got hi')
  expect((await http('GET', '/legacy/other')).body).toMatchObject({ name: 'NotFound' })
})
