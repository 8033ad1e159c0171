import {
  Access,
  Action,
  AnonymousService,
  anyone,
  createApp,
  Hook,
  inject,
  InjectService,
  MapService,
  Middleware,
  Model,
  Service,
  WiringError,
} from 'alula'

const pass = () => true

/** A service class named Todos, with a decorator on it or on one of its methods. */
function todos(decorator: any, member?: string) {
  class Todos extends Service {
    index() {
      return []
    }
    helper() {}
    emit() {}
  }
  if (member) {
    decorator(Todos.prototype, member, Object.getOwnPropertyDescriptor(Todos.prototype, member))
  } else {
    decorator(Todos)
  }
  return Todos
}

class Needy extends Service {
  constructor(@InjectService('absent') readonly other: any) {
    super()
  }
}

class Unbuildable extends Service {
  constructor(@inject('token') readonly other: any) {
    super()
  }
}

test.each<[string, string, (app: any) => unknown]>([
  ['PATH_TAKEN', "'a'", (app) => app.use('/a', new MapService()).use('a/', new MapService())],
  ['BAD_PATH', "'a/*'", (app) => app.use('/a/*', new MapService())],
  ['BAD_USE', "app.use('/a')", (app) => app.use('/a', undefined)],
  ['ALREADY_STARTED', "app.use('/late')", (app) => app.use('/a', { setup: () => app.use('/late', new MapService()) })],
  ['UNKNOWN_OPTION', "'method'", (app) => app.use('/a', new MapService(), { method: ['index'] })],
  ['BAD_LIMIT', 'depth', () => createApp({ limits: { depth: 0 } })],
  ['CANNOT_BUILD', 'Unbuildable', (app) => app.use('/a', Unbuildable)],
  ['UNKNOWN_SERVICE', "Parameter 1 of Needy's", (app) => app.use('/a', Needy)],
  ['UNKNOWN_MIDDLEWARE', 'Todos.index', (app) => app.use('/a', todos(Middleware('absent'), 'index'))],
  [
    'MIDDLEWARE_WITH_NEXT',
    'Todos',
    (app) => app.use('/a', todos(Middleware(((_a: any, _b: any, _c: any) => true) as any))),
  ],
  ['IDLE_MIDDLEWARE', "app.all('/a/*')", (app) => app.use('/a', new MapService()).all('/a/*', [pass])],
  ['ROUTE_OVER_SERVICE', "'a'", (app) => app.all('/a/*', pass).use('/a', new MapService())],
  ['ROUTE_TAKEN', 'Todos.helper', (app) => app.use('/a', todos(Action({ method: 'GET', path: '/' }), 'helper'))],
  ['NOT_A_SERVICE', 'plain object', (app) => app.use('/a', { list() {} })],
  ['NOT_MOUNTED', 'MapService', () => new MapService().app],
  ['UNKNOWN_FUNCTION', "'get'", () => new AnonymousService({ get() {} } as any)],
  ['UNKNOWN_METHOD', '@Access on Todos', (app) => app.use('/a', todos(Access({ raed: anyone })))],
  ['UNKNOWN_METHOD', 'app.hooks()', (app) => app.hooks({ before: { craete: pass } })],
  ['UNREACHABLE_METHOD', 'Todos.helper', (app) => app.use('/a', todos(Middleware(pass), 'helper'))],
  ['RESERVED_NAME', 'Todos.emit', (app) => app.use('/a', todos(Action(), 'emit'))],
  ['MISPLACED_DECORATOR', 'Todos.index', () => todos(Model(Object), 'index')],
  ['BAD_DECORATOR_ARGUMENT', 'Todos', () => todos(Access(undefined as any))],
  [
    'STANDARD_DECORATORS',
    'experimentalDecorators',
    () => (Action() as any)(() => {}, { kind: 'method', name: 'archive' }),
  ],
  ['UNKNOWN_HOOK_TYPE', 'Todos.index', () => todos(Hook('during' as any, pass), 'index')],
  ['NOT_A_HOOK', 'Todos', () => todos(Hook('before', undefined as any))],
  ['AROUND_AS_PLAIN_HOOK', 'app.hooks()', (app) => app.hooks({ before: (_context: any, _next: any) => {} })],
  ['NOT_A_PUBLISHER', 'app.publish()', (app) => app.publish('created')],
  ['UNKNOWN_EVENT', "'craeted'", (app) => app.service('a', new MapService()).publish('craeted', pass)],
])('%s stops the start, and names %s', async (code, place, wire) => {
  const app = createApp()
  const error = await (async () => (wire(app), app.listen(0)))().catch((thrown) => thrown)
  await app.close()
  expect(error).toBeInstanceOf(WiringError)
  expect(error).toMatchObject({ code: `ALULA_${code}`, message: expect.stringContaining(place) })
})
