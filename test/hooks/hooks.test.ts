import { Action, AnonymousService, BadRequest, createApp, Hook, Service } from 'alula'

let log: string[]
beforeEach(() => (log = []))

const note = (name: string) => () => void log.push(name)
const wrap = (name: string) => async (_: unknown, next: () => Promise<void>) => {
  log.push(`${name} in`)
  await next()
  log.push(`${name} out`)
}
const fail = (message: string) => () => Promise.reject(new BadRequest(message))

function echo() {
  const app = createApp().use(
    '/x',
    new AnonymousService<any>({ create: (data) => (log.push('method'), data), read: (id) => ({ id }) }),
  )
  return { app, service: (app.service('x') as any).on('created', note('event')) }
}

test('hooks run in the documented order', async () => {
  class Built {
    run() {
      log.push('built')
    }
  }
  @Hook('before', note('base class'))
  class Base extends Service {
    @Hook('before', note('base method'))
    create(_data: unknown): unknown {
      return null
    }
  }
  @Hook('before', note('class 1'))
  @Hook('before', { create: [Built], read: note('never') })
  class Sub extends Base {
    @Hook('before', note('method 1'))
    @Hook('before', note('method 2'))
    @Hook('after', note('after'))
    @Hook('around', wrap('around'))
    create(data: unknown) {
      return (log.push('METHOD'), data)
    }
  }
  const app = createApp().use('/x', Sub)
  await app.service('x').create({})
  app
    .service('x')
    .hooks({ before: { create: note('named'), all: note('all') } })
    .hooks({ before: [note('again')] })
  app.hooks({ before: note('app before'), after: note('app after'), around: wrap('app') })
  log = []
  await app.service('x').create({})
  expect(log.join(', ')).toBe(
    'app in, around in, app before, base class, class 1, built, base method, method 1, method 2, all, named, again, METHOD, after, app after, around out, app out',
  )
})

test('one context serves the call, with read-only facts', async () => {
  const { app, service } = echo()
  const seen: any[] = []
  const params = { query: {} }
  service.hooks({
    before: (context: any) => {
      seen.push(context, context.type)
      expect(() => (context.path = 'other')).toThrow(TypeError)
      context.params.query.added = 1
      return { ...context, id: 'changed', own: true }
    },
    after: (context: any) => void seen.push(context, context.type),
  })
  expect(await service.get('1', params)).toEqual({ id: 'changed' })
  const [context, before, same, after] = seen
  expect([same === context, before, after, params]).toEqual([true, 'before', 'after', { query: {} }])
  expect([
    context.app === app,
    context.service === service,
    context.path,
    context.action,
    context.method,
    context.data,
    context.own,
  ]).toEqual([true, true, 'x', 'read', 'get', undefined, true])
})

test('a result set in a before hook skips only the method', async () => {
  const { service } = echo()
  service.hooks({
    before: [(context: any) => void (context.result = { cached: true }), note('before')],
    after: note('after'),
  })
  expect([await service.create({}), log]).toEqual([{ cached: true }, ['before', 'after', 'event']])
})

test("a throw leaves only the error hooks; one that throws replaces the error, and the app's still run", async () => {
  const { app, service } = echo()
  service.hooks({
    before: [fail('first'), note('never')],
    after: note('never'),
    error: [fail('second'), note('never')],
  })
  app.hooks({ error: ({ error }: any) => void log.push(error.message) })
  await expect(service.create({})).rejects.toThrow('second')
  expect(log).toEqual(['second'])
})

test('a result set in an error hook swallows the error, with no event', async () => {
  const { service } = echo()
  service.hooks({
    after: [fail('late'), note('never')],
    error: (context: any) => void (context.result = { saved: true }),
  })
  expect([await service.create({}), log]).toEqual([{ saved: true }, ['method']])
})

test('server callers get the result and not the dispatch, and a null event sends none', async () => {
  const { service } = echo()
  service.hooks({ after: (context: any) => void Object.assign(context, { dispatch: {}, event: null }) })
  expect([await service.create({ a: 1 }), log]).toEqual([{ a: 1 }, ['method']])
})

test('an around hook may retry, and one that does not await next still waits for it', async () => {
  const { service } = echo()
  let tries = 0
  service.hooks({
    around: [(_: unknown, next: any) => void next(), (_: unknown, next: any) => next().catch(next)],
    before: () => (++tries === 1 ? fail('once')() : undefined),
  })
  expect([await service.create({ a: 1 }), tries]).toEqual([{ a: 1 }, 2])
})

test('exposed methods take hooks', async () => {
  class Jobs extends Service {
    @Action() @Hook('before', note('decorator')) archive(data: unknown) {
      return data
    }
  }
  const jobs = createApp()
    .service('jobs', Jobs)
    .hooks({ after: { archive: ({ action, method }) => void log.push(action, method) } })
  expect([await jobs.archive(1), log]).toEqual([1, ['decorator', 'archive', 'archive']])
})
