import { AnonymousService, createApp, MapService, Middleware, Service, type Params, type Request } from 'alula'
import { loggedApp } from '../support/serve'
import { onEveryTransport } from '../support/transports'

const trail = (name: string) => (req: Request) => {
  req.serviceParams.trail = [...((req.serviceParams.trail as string[]) ?? []), name]
  return true
}

onEveryTransport((start, transport) => {
  test("runs the app's, the class's, then the method's; never later ones, nor for server calls", async () => {
    class Built {
      handle(req: Request) {
        return Promise.resolve(trail('built')(req))
      }
    }
    @Middleware(trail('class 1'))
    @Middleware(Built)
    class Users extends Service {
      @Middleware(trail('method'))
      index(params?: Params) {
        return params?.trail ?? []
      }
    }
    const app = createApp()
      .use(trail('app'))
      .all('/user/*', [trail('pattern')], { middleware: ['named'] })
      .use('/users', trail('other path'))
      .use(trail('rest only'), { transports: ['rest'] })
      .use('/user', Users)
      .use(trail('late'))
      .use('/users', new MapService())
      .registerMiddleware('named', trail('named'))
    const { call } = await start(app)
    const restOnly = transport === 'rest' ? ['rest only'] : []
    expect((await call('user', 'index')).data).toEqual([
      'app',
      'pattern',
      'named',
      ...restOnly,
      'class 1',
      'built',
      'method',
    ])
    expect(await app.service('user').index()).toEqual([])
  })

  test('sees the same request on each transport', async () => {
    const seen: unknown[] = []
    const app = createApp()
      .use(({ recheck, query, queryParameters, params, body, ip, provider, path, action, headers, raw }) => {
        if (!recheck) {
          seen.push({
            query,
            queryParameters,
            params,
            body,
            ip,
            via: provider.via,
            path,
            action,
            tags: [headers['x-tag'], raw.headers['x-tag']],
          })
        }
        return true
      })
      .use('/a/:owner/b', new AnonymousService({ modify: () => null }))
    await (
      await (await start(app)).as({ 'x-tag': 't' })
    )('a/1/b', 'modify', { id: '2', data: { c: 3 }, query: { d: '4' } })
    expect(seen).toEqual([
      {
        query: { d: '4' },
        queryParameters: { d: '4' },
        params: { owner: '1', id: '2' },
        body: { c: 3 },
        ip: '127.0.0.1',
        via: transport,
        path: 'a/:owner/b',
        action: 'modify',
        tags: ['t', 't'],
      },
    ])
  })

  test.each<[string, any, object]>([
    ['false', () => false, { error: { code: 403 } }],
    ['an answer', (_: unknown, res: any) => res.send({ cached: true }), { data: { cached: true } }],
    ['nothing', function forgetful() {}, { error: { code: 500 } }],
    [
      'a truthy value',
      async function forgetful() {
        return 'yes'
      },
      { error: { code: 500 } },
    ],
  ])('stops when middleware gives %s', async (_, middleware, outcome) => {
    const index = jest.fn()
    const { app, logs } = loggedApp()
    const { call } = await start(app.use(middleware).use('/x', new AnonymousService({ index })))
    expect(await call('x', 'index')).toMatchObject(outcome)
    expect(index).not.toHaveBeenCalled()
    expect(JSON.stringify(logs).includes('forgetful')).toBe(middleware.name === 'forgetful')
  })

  test('an error status that middleware sends is an error', async () => {
    const { call } = await start(
      createApp()
        .use((_, res) => res.status(401).send({ code: 401 }))
        .use('/x', new MapService()),
    )
    expect((await call('x', 'index')).error.code).toBe(401)
  })

  test("an upsert needs create to be mounted, and passes create's middleware", async () => {
    const app = createApp()
      .use('/guarded', (req) => req.action !== 'create')
      .use('/guarded', new MapService())
      .use('/closed', new MapService(), { methods: ['modify'] })
    await app.service('guarded').create({ id: 'old' })
    const { call } = await start(app)
    expect(await call('guarded', 'modify', { id: 'old', data: { a: 1 } })).toEqual({ data: { id: 'old', a: 1 } })
    expect((await call('guarded', 'update', { id: 'new', data: {} })).error.code).toBe(403)
    expect((await call('closed', 'modify', { id: 'new', data: {} })).error.code).toBe(405)
    expect(await app.service('guarded').index()).toHaveLength(1)
  })
})
