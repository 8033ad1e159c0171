import {
  Access,
  Action,
  anyone,
  authenticated,
  createApp,
  Hook,
  MapService,
  Middleware,
  Model,
  owner,
  rateLimit,
  role,
  type App,
} from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { Transactional } from 'alula/sql'
import { IsString } from 'class-validator'
import { serve } from '../support/serve'

test('lists the steps in the order that they run, and the app can still be added to and started', async () => {
  const ran: string[] = []
  const step = (name: string): any =>
    ({ [name]: (_: unknown, next: any = undefined) => (ran.push(name), typeof next === 'function' ? next() : true) })[
      name
    ]
  class Note {
    @IsString() text!: string
  }
  class Audit {
    run() {
      ran.push('Audit')
    }
  }
  @Model(Note)
  @Middleware(step('onClass'))
  @Access(step('rule'))
  @Hook('after', Audit)
  @Transactional()
  class Notes extends MapService {
    @Hook('before', step('onMethod'))
    create(data: any) {
      ran.push('Notes.create')
      return data
    }
    @Action({ method: 'GET', path: '/:id/stats' }) stats() {}
  }
  const app = createApp()
    .configure(graphql())
    .use(step('onApp') as () => true)
    .use('/notes', Notes, { methods: ['create', 'stats'] })
    .get('/time', () => 1)
  app.hooks({ before: step('appBefore'), after: step('appAfter'), around: step('appAround'), error: step('appError') })
  const { services, routes } = app.describe()
  const [index, create, stats] = ['index', 'create', 'stats'].map((name) =>
    services[0]!.methods.find((method) => method.name === name)!,
  )
  expect(services[0]).toMatchObject({
    path: 'notes',
    name: 'Notes',
    model: 'Note',
    transports: ['rest', 'websocket', 'graphql'],
  })
  expect([index, create, stats]).toMatchObject([
    { exposed: false, routes: [], strangersMayCall: 'no' },
    { routes: ['POST /notes'], writes: true, strangersMayCall: 'maybe' },
    { routes: ['GET /notes/:id/stats'], writes: false },
  ])
  expect(routes).toEqual([{ verbs: ['GET'], path: '/time', middleware: ['onApp'] }])
  await (await serve(app.use('/later', new MapService()))).http('POST', '/notes', { text: 'a' })
  expect(create!.steps.map(({ name }) => name)).toEqual([
    ...ran.slice(0, 2),
    'Transactional',
    ran[2],
    'Note',
    ...ran.slice(3),
    'appError',
  ])
})

const guarded = (decorator: (target: object) => void) => {
  class Guarded extends MapService {}
  decorator(Guarded)
  return (app: App) => app.use('/things', Guarded)
}

test.each<[string, (app: App) => unknown, string, string]>([
  ['no guard', (app) => app.use('/things', new MapService()), 'yes', 'yes'],
  ['a rate limit', guarded(Middleware(rateLimit({ max: 9 }))), 'yes', 'yes'],
  ['owner', guarded(Access(owner('userId'))), 'no', 'no'],
  ['open reading', guarded(Access({ read: anyone, write: role('admin') })), 'no', 'yes'],
  ['open writing', guarded(Access({ read: authenticated, write: anyone })), 'yes', 'no'],
  ['own middleware', guarded(Middleware(() => true)), 'maybe', 'maybe'],
  ['a publisher', (app) => app.publish(() => []).use('/things', new MapService()), 'yes', 'maybe'],
  ['REST alone', (app) => app.use('/things', new MapService(), { transports: ['rest'] }), 'yes', 'no'],
  ['no reading', (app) => app.use('/things', new MapService(), { methods: ['create'] }), 'yes', 'no'],
])('with %s, says whether strangers may write and hear, as they then can', async (_, mount, write, hear) => {
  const app = createApp()
  mount(app)
  const [{ methods, strangersMayHear }] = app.describe().services as any
  expect([methods.find(({ name }: any) => name === 'create').strangersMayCall, strangersMayHear]).toEqual([write, hear])
  const { http, socket } = await serve(app)
  const { heard } = await socket()
  await app.service('things').create({})
  if (hear !== 'maybe') {
    expect((await heard()).length).toBe(hear === 'yes' ? 1 : 0)
  }
  if (write !== 'maybe') {
    expect((await http('POST', '/things', {})).status).toBe(write === 'yes' ? 201 : 401)
  }
})

test('nobody hears a log-in', () => {
  const app = createApp()
    .configure(authentication({ secret: 's'.repeat(32) }))
    .use('/users', new MapService())
  expect(app.describe().services[0]).toMatchObject({ path: 'authentication', strangersMayHear: 'no' })
})
