import {
  Access,
  Action,
  anyone,
  authenticated,
  createApp,
  Field,
  MapService,
  Middleware,
  Model,
  owner,
  role,
  Service,
  TypedService,
  type App,
  type Params,
} from 'alula'
import { authentication } from 'alula/auth'
import { loggedApp, serve } from '../support/serve'
import { onEveryStore } from '../support/stores'
import { onEveryTransport } from '../support/transports'

const secret = 's'.repeat(32)
const named = (id: string) => ({ 'x-user': id })

/** Takes each socket's user from a header. */
function withUsers(app: App) {
  return app.on('connection', (connection) => {
    const id = connection.headers['x-user'] as string | undefined
    connection.user = id ? { id, roles: [id] } : undefined
  })
}

/** The name and the data of each event, in any protocol's form. */
async function heardBy(call: any) {
  const events: any[] = await call.heard()
  return events.map((event) => {
    const [name, data] = Array.isArray(event) ? event : [event.eventName, event.data]
    return [name.replace(/::| /, ' ').replace('patched', 'modified'), data]
  })
}

onEveryTransport((start, provider) => {
  if (provider === 'rest') {
    return
  }

  test('with nothing to read, the guards of the writing method decide who hears', async () => {
    class Keys extends Service {
      events = ['progress']
      @Access(authenticated) create() {
        return { key: 'secret' }
      }
      @Middleware((req) => req.headers['x-user'] === 'admin') remove(id: string) {
        return { id }
      }
    }
    class Pings extends Service {
      events = ['progress']
      create() {
        return { ping: 1 }
      }
      @Access(role('admin')) @Action() reset() {}
    }
    const app = withUsers(createApp()).use('/keys', Keys).use('/pings', Pings)
    const { as } = await start(app)
    const clients = [await as({}), await as(named('ann')), await as(named('admin'))]
    for (const service of [app.service('keys'), app.service('pings')] as any[]) {
      await service.create({})
      service.emit('progress', 1)
    }
    await (app.service('keys') as any).remove('k')
    const names = await Promise.all(clients.map(async (client) => (await heardBy(client)).map(([name]) => name)))
    const open = ['pings created', 'pings progress']
    const guarded = ['keys created', 'keys progress']
    expect(names).toEqual([open, [...guarded, ...open], [...guarded, ...open, 'keys removed']])
  })

  test('broadcast: false sends clients nothing, even with a publisher, and listeners still hear', async () => {
    const app = createApp().use('/quiet', new MapService(), { broadcast: false })
    app.on('connection', (connection) => app.channel('all').join(connection)).publish(() => app.channel('all'))
    const listener = jest.fn()
    app.service('quiet').on('created', listener)
    const { call } = await start(app)
    expect((await call('quiet', 'create', { data: { id: '1' } })).data).toEqual({ id: '1' })
    expect([await heardBy(call), listener.mock.calls.length]).toEqual([[], 1])
    expect(app.describe().services[0]!.strangersMayHear).toBe('no')
  })

  const rows = new Map<string, any>()
  const handWritten = {
    find: () => [...rows.values()],
    get: (id: string) => rows.get(id),
    create: (data: any) => rows.set(data.id, data).get(data.id),
    patch: (id: string, data: any) => Object.assign(rows.get(id), data),
  }
  const byOwner = { modified: (record: any, { user }: Params) => record.userId === user?.id }
  test.each<[string, (app: App) => object]>([
    ['a scope on a store', () => new Tasks(Task, new MapService())],
    ['a scope on a hand-written service', () => new Tasks(Task, handWritten)],
    ['a filter method', () => Object.assign(new MapService(), byOwner)],
    [
      'a publisher',
      (app) => {
        app.on('connection', (connection) => app.channel(String(connection.user?.id)).join(connection))
        app.publish(async ({ userId }) => app.channel(String(userId)))
        return new MapService()
      },
    ],
  ])('announceExits tells those who lose a record through %s, with only its id', async (_, make) => {
    const app = withUsers(createApp())
    const tasks: any = app.use('/tasks', make(app), { announceExits: true }).service('tasks')
    await tasks.create({ id: 't', userId: 'ann', text: 'old' })
    const { as } = await start(app)
    const [ann, bob, eve] = [await as(named('ann')), await as(named('bob')), await as(named('eve'))]
    await tasks.modify('t', { text: 'kept' })
    await tasks.modify('t', { userId: 'bob', text: 'new' })
    expect(await heardBy(ann)).toEqual([
      ['tasks modified', { id: 't', userId: 'ann', text: 'kept' }],
      ['tasks removed', { id: 't' }],
    ])
    expect(await heardBy(bob)).toEqual([['tasks modified', { id: 't', userId: 'bob', text: 'new' }]])
    expect(await heardBy(eve)).toEqual([])
  })
})

class Task {
  @Field({ type: String }) id!: string
  @Field({ type: String }) userId!: string
  @Field({ type: String }) text?: string
}

@Access(owner('userId'))
class Tasks extends TypedService<Task> {}

onEveryStore('exits', (make) => {
  test('follow a bulk modify and an update, are caught up on, and are off by default', async () => {
    const store = make({ multi: true })
    const app = withUsers(createApp())
      .use('/tasks', new Tasks(Task, store), { announceExits: true })
      .use('/plain', new Tasks(Task, store))
    const { socket } = await serve(app)
    const tasks: any = app.service('tasks')
    await tasks.create([...'abcd'].map((id) => ({ id, userId: id === 'c' ? 'eve' : 'ann' })))
    const ann = await socket({ headers: named('ann') })
    const { cursor } = (await ann.call({ type: 'listen' })).data
    await tasks.modify(null, { userId: 'bob' }, { query: { id: { $in: ['a', 'c'] } } })
    await tasks.update('b', { userId: 'bob' })
    await app.service('plain').modify('d', { userId: 'bob' })
    const exits = ['a', 'b'].map((id) => ({ eventName: 'tasks::removed', data: { id }, cursor: expect.any(String) }))
    expect(await ann.heard()).toEqual(exits)
    const later = await socket({ headers: named('ann') })
    await later.call({ type: 'listen', cursor })
    expect(await later.heard()).toEqual(exits)
  })
})

test.each([
  ['with a model', () => new TypedService(Task, { create: (data: any) => data, find: () => [] })],
  ['with no model', () => ({ create: (data: any) => data, find: () => [] })],
])('a setting that middleware puts in the query stays a filter %s, and is logged once', async (_, make) => {
  const { app, logs } = loggedApp()
  app.use((req) => ((req.queryParameters.foo = 'bar'), true)).use('/tasks', make())
  const { socket } = await serve(app)
  const sockets = [await socket(), await socket()]
  for (const id of ['1', '2']) {
    await app.service('tasks').create({ id })
  }
  expect(await Promise.all(sockets.map(({ heard }) => heard()))).toEqual([[], []])
  expect(logs).toEqual([expect.objectContaining({ key: 'foo', msg: expect.stringContaining('req.serviceParams') })])
})

describe('with log-in, the start warns', () => {
  class User {
    @Field({ type: String }) email!: string
    @Field({ type: String }) password!: string
  }
  class Safe extends User {
    @Field({ type: [String], readonly: true }) roles!: string[]
  }
  class Unsafe extends User {
    @Field({ type: [String] }) roles!: string[]
  }
  async function warningsOf(model: any, write: any, more = (app: App): unknown => app) {
    @Access({ read: owner('id'), write })
    class Users extends MapService {}
    if (model) {
      Model(model)(Users)
    }
    const { app, logs } = loggedApp()
    more(app.configure(authentication({ secret })).use('/users', Users))
    await serve(app)
    return logs
  }

  test('once, of the services that strangers can hear', async () => {
    const logs = await warningsOf(Safe, anyone, (app) =>
      app
        .use('/open', new MapService())
        .use('/invites', { create: () => ({}) })
        .use('/meant', new MapService(), { broadcast: true })
        .use('/quiet', new MapService(), { broadcast: false })
        .use('/tasks', new Tasks(Task, new MapService())),
    )
    expect(logs).toEqual([expect.objectContaining({ paths: ['open', 'invites'] })])
  })

  test.each([
    ['no model', undefined, anyone, 1],
    ['a model whose roles are writable', Unsafe, owner('id'), 1],
    ['a model whose roles are readonly', Safe, anyone, 0],
    ['a model with no roles', User, anyone, 0],
    ['writes that only admins make', Unsafe, role('admin'), 0],
  ])('of writable roles, given %s', async (_, model, write, count) => {
    const logs = await warningsOf(model, write)
    expect(logs.map(({ msg }) => msg)).toEqual(Array(count).fill(expect.stringContaining('any role')))
  })
})
