import { Access, MapService, Middleware, type App } from 'alula'
import { loggedApp, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'

const cycle: any = { message: 'round', stack: 1 }
cycle.cause = cycle
const failures = [new Error('no'), 'text', null, undefined, Symbol('odd'), 5n, Object.create(null), cycle].flatMap(
  (thrown) => [
    () => {
      throw thrown
    },
    () => Promise.reject(thrown),
  ],
)

/** Where code can fail, whether the call survives that, and whether the event does. */
const places: [string, (app: App, run: () => any) => unknown, boolean, boolean][] = [
  [
    'middleware',
    (app, run) => app.use('/todos', decorated(Middleware(({ action }) => action !== 'create' || run()))),
    false,
    false,
  ],
  ['a rule', (app, run) => app.use('/todos', decorated(Access({ read: () => true, create: run }))), false, false],
  ['a before hook', (app, run) => app.service('todos', new MapService()).hooks({ before: run }), false, false],
  [
    'an around hook',
    (app, run) => app.service('todos', new MapService()).hooks({ around: async (_, next) => (await run(), next()) }),
    false,
    false,
  ],
  [
    'an after hook, and then an error hook',
    (app, run) => app.service('todos', new MapService()).hooks({ after: run, error: run }),
    false,
    false,
  ],
  ['a listener', (app, run) => app.service('todos', new MapService()).on('created', run), true, true],
  ['a filter', (app, run) => app.use('/todos', Object.assign(new MapService(), { created: run })), true, false],
  [
    'a publisher',
    (app, run) =>
      app.use('/todos', new MapService()).publish(() => Promise.resolve(run()).then(() => app.channel('all'))),
    true,
    false,
  ],
]

function decorated(decorator: (target: object) => void) {
  class Todos extends MapService {}
  decorator(Todos)
  return Todos
}

onEveryTransport((start) => {
  test.each(places)(
    'whatever %s throws or rejects with costs only that call or delivery',
    async (_, place, callLives, eventLives) => {
      const { app, logs } = loggedApp()
      let behave: () => unknown
      place(
        app.on('connection', (connection) => app.channel('all').join(connection)),
        () => behave(),
      )
      const { call, socket } = await start(app)
      const listener = await socket()
      for (const failure of failures) {
        behave = failure
        expect((await call('todos', 'create', { data: {} })).error?.code).toBe(callLives ? undefined : 500)
        await until(() => logs.splice(0).length > 0)
        expect(await listener.heard()).toHaveLength(eventLives ? 1 : 0)
        behave = () => true
        expect((await call('todos', 'create', { data: {} })).error).toBeUndefined()
        expect(await listener.heard()).toHaveLength(1)
      }
    },
  )

  test('a result with a cycle ends the one live list that it is in', async () => {
    const { app } = loggedApp()
    app
      .service('todos', new MapService())
      .hooks({ after: { index: ({ params, result }) => void (params.query?.$limit && (result as any).push(cycle)) } })
    const { client, call } = await start(app)
    const todos = client().service('todos')
    const [broken, sound] = [todos.live({ query: { $limit: 5 } }), todos.live()]
    await call('todos', 'create', { data: {} })
    await until(() => broken.error?.code === 500 && sound.getSnapshot().length === 1)
    expect(broken.getSnapshot()).toEqual([])
  })
})
