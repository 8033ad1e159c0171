import {
  Access,
  createApp,
  Field,
  Forbidden,
  health,
  MapService,
  Middleware,
  Model,
  nobody,
  owner,
  rateLimit,
  TypedService,
  type User,
} from 'alula'
import { definePlugin, type Change, type ChangeLog, type PluginHost, type StartingApp } from 'alula/plugin'
import { connect, SqlService, transaction } from 'alula/sql'
import { atEnd, eventually, gate, loggedApp, serve, until } from '../support/serve'

class Note {
  @Field({ type: String }) id!: string
  @Field({ type: String }) text?: string
  @Field({ type: String }) userId?: string
  @Field({ type: String, hidden: true }) secret?: string
}

@Model(Note)
class Notes extends MapService<Note> {}

@Access(owner('userId'))
class OwnNotes extends Notes {}

const plugin = (attach: (host: PluginHost) => void, name = 'mine') => definePlugin(name, attach)
const idleLog = (): ChangeLog => ({ isInOrder: true, start() {}, append() {}, close() {} })

function sqlite() {
  const db = connect('sqlite::memory:')
  atEnd(() => db.destroy())
  return db
}

describe('start and close steps', () => {
  function recorded(failing?: string) {
    const order: string[] = []
    const step = (name: string) => async () => {
      await Promise.resolve()
      order.push(name)
      if (name === failing) {
        throw new Error(`${name} failed`)
      }
    }
    const app = createApp()
    for (const name of ['a', 'b']) {
      app.configure(
        plugin((host) => {
          host.onStart(step(`start ${name}`))
          host.onClose(step(`close ${name}`))
        }, name),
      )
    }
    app.use('/x', { setup: step('setup'), teardown: step('teardown') })
    return { app, order }
  }

  test("run around the services' own, in order and then in reverse", async () => {
    const { app, order } = recorded()
    await serve(app)
    await app.close()
    await app.close()
    expect(order).toEqual(['start a', 'start b', 'setup', 'teardown', 'close b', 'close a'])
  })

  test.each([
    ['start a', ['start a']],
    ['setup', ['start a', 'start b', 'setup']],
  ])('every close step runs once after a failure in %s', async (failing, started) => {
    const { app, order } = recorded(failing)
    await expect(app.listen(0)).rejects.toThrow(`${failing} failed`)
    await app.close()
    expect(order).toEqual([...started, 'close b', 'close a'])
  })

  test('a close step that fails is reported, and the others still run', async () => {
    const { app, order } = recorded('close b')
    await app.listen(0)
    await expect(app.close()).rejects.toThrow('close b failed')
    expect(order.slice(-2)).toEqual(['close b', 'close a'])
  })

  test('a start step gets the services, and routes of its own that pass no middleware', async () => {
    let given!: StartingApp
    const app = createApp({ limits: { bodyBytes: 5000 } })
      .use(() => false)
      .configure(
        plugin((host) => {
          host.app.use('/added', new MapService())
          host.onStart((starting) => {
            given = starting
            starting.fastify.get('/limit', () => ({ bytes: host.limits.bodyBytes }))
          })
        }),
      )
      .use('/notes', Notes)
    const { http } = await serve(app)
    expect(given.services.map(({ path }) => path)).toEqual(['added', 'notes'])
    expect((await http('GET', '/limit')).body).toEqual({ bytes: 5000 })
    expect((await http('GET', '/added')).status).toBe(403)
    expect(given.isClosing).toBe(false)
    await app.close()
    expect(given.isClosing).toBe(true)
  })
})

test('a check that fails makes the app degraded', async () => {
  const check = jest.fn()
  const { app } = loggedApp()
  const { http } = await serve(app.configure(health()).configure(plugin((host) => host.addCheck('mail', check))))
  expect((await http('GET', '/health')).body).toEqual({ status: 'ok', services: {}, mail: 'ok' })
  check.mockRejectedValue(new Error('No mail'))
  expect((await http('GET', '/health')).body).toEqual({ status: 'degraded', services: {}, mail: 'down' })
})

test.each(['status', 'services'])("a check named '%s' does not replace that part of the report", async (name) => {
  const app = loggedApp()
    .app.configure(health())
    .configure(plugin((host) => host.addCheck(name, () => Promise.reject(new Error('Away')))))
  const { status, body } = await (await serve(app.use('/notes', Notes))).http('GET', '/health')
  expect([status, body]).toEqual([200, { status: 'degraded', services: { notes: 'ok' } }])
})

test('the first plugin to give a user wins, and one that throws refuses the call', async () => {
  const asked: string[] = []
  const byHeader = (header: string) =>
    plugin((host) => {
      host.identify(async ({ request, transport }, path) => {
        asked.push(`${header} ${transport} ${path}`)
        const id = request.headers[header] as string | undefined
        if (id === 'banned') {
          throw new Forbidden()
        }
        return id ? { id } : undefined
      })
    }, header)
  const app = createApp()
    .configure(byHeader('first'))
    .configure(byHeader('second'))
    .use('/me', { index: ({ user }: any) => ({ user }) })
  const { http } = await serve(app)
  const me = (headers: Record<string, string>) => http('GET', '/me', undefined, headers)
  expect((await me({ first: 'ann', second: 'bo' })).body).toEqual({ user: { id: 'ann' } })
  expect(asked.splice(0)).toEqual(['first rest me'])
  expect((await me({ second: 'bo' })).body).toEqual({ user: { id: 'bo' } })
  expect(asked.splice(0)).toEqual(['first rest me', 'second rest me'])
  expect((await me({})).body).toEqual({})
  expect((await me({ first: 'banned', second: 'bo' })).status).toBe(403)
})

test("recheck judges a socket's events and lists by the user that identify now gives", async () => {
  let user: User = { id: 'ann' }
  const rechecks: (() => void)[] = []
  const app = createApp()
    .use('/notes', OwnNotes)
    .configure(
      plugin((host) => {
        host.identify(() => user)
        host.app.on('connection', (connection) => rechecks.push(() => host.recheck(connection)))
      }),
    )
  const { client, socket } = await serve(app)
  const create = (id: string, userId: string) => app.service('notes').create({ id, userId })
  await create('1', 'ann')
  await create('2', 'bo')
  const { heard } = await socket()
  const list = client().service('notes').live()
  await eventually(() => expect(list.getSnapshot()).toEqual([{ id: '1', userId: 'ann' }]))

  user = { id: 'bo' }
  rechecks.forEach((recheck) => recheck())
  await eventually(() => expect(list.getSnapshot()).toEqual([{ id: '2', userId: 'bo' }]))
  await create('3', 'ann')
  await create('4', 'bo')
  expect((await heard()).map(({ data }) => data.id)).toEqual(['4'])
})

test('redactors clean answers and events in order, and leave what is stored', async () => {
  const app = createApp()
    .configure(plugin((host) => host.redact((text) => text.replace(/sk_\w+/g, 'KEY'))))
    .configure(plugin((host) => host.redact((text, field) => (field === 'drop' ? undefined : text.toLowerCase()))))
    .use('/rows', new MapService())
  const { http, socket } = await serve(app)
  const { heard } = await socket()
  const row = { id: '1', nested: { list: ['use sk_123'] }, drop: 'x' }
  const cleaned = { id: '1', nested: { list: ['use key'] } }
  expect((await http('POST', '/rows', row)).body).toEqual(cleaned)
  expect((await heard()).map(({ data }) => data)).toEqual([cleaned])
  expect(await app.service('rows').read('1')).toEqual(row)
})

test('describe gives what a service declares, and callUnhooked passes all of it by', async () => {
  @Access(nobody)
  class Closed extends Notes {}
  let host!: PluginHost
  const app = createApp()
    .configure(plugin((given) => (host = given)))
    .use('/notes', Closed, { methods: ['index'] })
    .use('/empty', { setup() {} })
  const ran = jest.fn()
  app.service('notes').hooks({ before: ran }).on('created', ran)
  await serve(app)

  const { path, model, methods, isStore } = host.describe('/notes/')
  expect([path, isStore, model?.type, model?.hides('secret')]).toEqual(['notes', true, Note, true])
  expect(methods.get('index')).toMatchObject({ exposed: true, rules: ['nobody'], strangersMayCall: 'no' })
  expect(methods.get('create')).toMatchObject({ exposed: false, takesData: true, event: 'created' })
  expect(() => host.describe('missing')).toThrow(/The plugin mine.*missing/)

  const row = { id: '1', secret: 's' }
  expect(await host.callUnhooked('notes', 'create', row, {})).toEqual(row)
  expect(await host.callUnhooked('notes', 'read', '1', {})).toEqual(row)
  expect(ran).not.toHaveBeenCalled()
  await expect(host.callUnhooked('empty', 'read', '1', {})).rejects.toMatchObject({ code: 405 })
})

test('extensions add up in order, and hold for every service on the table, by its own names', async () => {
  class Renamed {
    @Field({ type: String }) id!: string
    @Field({ type: String }) label?: string
  }
  const order: string[] = []
  const steps = (name: string) => ({
    beforeModel: () => void order.push(`${name} before the model`),
    beforeMethod: () => void order.push(`${name} before the method`),
  })
  const db = sqlite()
  const app = createApp()
    .configure(
      plugin((host) => host.extendService('notes', (_, fieldFor) => ({ hidden: [fieldFor('text')!], ...steps('a') }))),
    )
    .configure(
      plugin((host) =>
        host.extendService('notes', (_, fieldFor) => ({
          readonly: fieldFor('userId') ? ['userId'] : [],
          ...steps('b'),
        })),
      ),
    )
    .use('/notes', new TypedService(Note, new SqlService({ db, table: 'notes' })))
    .use('/labels', new TypedService(Renamed, new SqlService({ db, table: 'notes', columns: { label: 'text' } })))
  app.service('notes').hooks({ before: { create: () => void order.push('hook') } })
  const { http } = await serve(app)

  expect((await http('POST', '/notes', { id: '1', text: 'Hi', userId: 'ann' })).body).toEqual({ id: '1' })
  expect(order).toEqual([
    'a before the model',
    'b before the model',
    'hook',
    'a before the method',
    'b before the method',
  ])
  expect(await app.service('notes').read('1')).toEqual({ id: '1', text: 'Hi' })
  expect((await http('GET', '/labels')).body).toEqual([{ id: '1' }])
  expect((await http('GET', '/labels?label=Hi')).status).toBe(400)
})

describe('followers', () => {
  test('get each committed change, through any service on the table, and one that fails harms nothing', async () => {
    const changes: Change[] = []
    const db = sqlite()
    const store = () => new TypedService(Note, new SqlService({ db, table: 'notes' }))
    const { app: bare, logs } = loggedApp()
    const app = bare
      .configure(plugin((host) => host.follow('notes', () => Promise.reject(new Error('Failed')))))
      .configure(plugin((host) => host.follow('notes', (change) => void changes.push(change))))
      .use('/notes', store())
      .use('/admin', store())
    await serve(app)
    const [before, after] = [
      { id: '1', secret: 'a' },
      { id: '1', secret: 'b' },
    ]
    await app.service('notes').create(before)
    await app.service('admin').modify('1', { secret: 'b' })
    const undone = transaction(db, async () => {
      await app.service('notes').create({ id: '2' })
      throw new Error('Undone')
    })
    await expect(undone).rejects.toThrow('Undone')
    await app.service('notes').remove('1')

    expect(changes).toEqual([
      { source: 'notes', op: 'create', id: '1', before: undefined, after: before },
      { source: 'notes', op: 'change', id: '1', before, after },
      { source: 'notes', op: 'remove', id: '1', before: after, after: undefined },
    ])
    await until(() => logs.length === 3)
    expect(logs[0].msg).toBe('A follower of changes failed')
  })

  test('are waited for by publishers', async () => {
    const { opened, open } = gate()
    const app = createApp()
      .use('/notes', Notes)
      .configure(plugin((host) => host.follow('notes', () => opened)))
    const publisher = jest.fn(() => app.channel('all'))
    app.on('connection', (connection) => app.channel('all').join(connection)).publish(publisher)
    const { events } = await (await serve(app)).socket()
    await app.service('notes').create({ id: '1' })
    await new Promise((resolve) => setImmediate(resolve))
    expect(publisher).not.toHaveBeenCalled()
    open()
    await until(() => events.length === 1)
  })
})

test('watchReads tells once of a write to what was read, and nothing after close', async () => {
  let host!: PluginHost
  const app = createApp()
    .configure(plugin((given) => (host = given)))
    .use('/notes', Notes)
  await serve(app)
  const notes = app.service('notes')
  const [onChange, afterClose] = [jest.fn(), jest.fn()]
  const [kept, closed] = [host.watchReads(onChange), host.watchReads(afterClose)]
  for (const reads of [kept, closed]) {
    await reads.record(() => notes.index({ query: { userId: 'ann' } }))
  }
  closed.close()
  await notes.create({ userId: 'bo' })
  expect(onChange).not.toHaveBeenCalled()
  await notes.create({ userId: 'ann' })
  await notes.create({ userId: 'ann' })
  expect([onChange.mock.calls.length, afterClose.mock.calls.length]).toEqual([1, 0])
})

test('afterTransaction waits for a commit or a rollback, and runs at once outside of a transaction', async () => {
  let host!: PluginHost
  await serve(createApp().configure(plugin((given) => (host = given))))
  const order: string[] = []
  const later = (name: string) => host.afterTransaction((isInDoubt) => void order.push(`${name} ${isInDoubt}`))
  const db = sqlite()
  later('outside')
  await transaction(db, async () => {
    later('committed')
    order.push('first')
  })
  const undone = transaction(db, async () => {
    later('undone')
    order.push('second')
    throw new Error('Undone')
  })
  await expect(undone).rejects.toThrow('Undone')
  expect(order).toEqual(['outside false', 'first', 'committed false', 'second', 'undone false'])
})

test("a rate counter decides, and each instance's own count does while it gives none", async () => {
  @Middleware(rateLimit({ max: 2, windowMs: 50_000 }))
  class Limited extends Notes {}
  const counter = jest.fn().mockResolvedValueOnce({ count: 3, leftMs: 7000 })
  const app = createApp().configure(plugin((host) => host.setRateCounter(counter)))
  const { http } = await serve(app.use('/notes', Limited))
  expect((await http('GET', '/notes')).body).toMatchObject({ code: 429, data: { retryAfter: 7 } })
  expect(counter).toHaveBeenCalledWith(expect.stringContaining('127.0.0.1'), 50_000)
  expect([(await http('GET', '/notes')).status, (await http('GET', '/notes')).status]).toEqual([200, 429])
})

test('a change log that cannot start stops the start, and is closed', async () => {
  const close = jest.fn()
  const log = { ...idleLog(), start: () => Promise.reject(new Error('No log')), close }
  const app = createApp().configure(plugin((host) => host.setChangeLog(log)))
  await expect(app.listen(0)).rejects.toThrow('No log')
  expect(close).toHaveBeenCalledTimes(1)
})

describe('wiring mistakes', () => {
  const transport = (name: string) => ({ name, start() {}, close() {} })
  const single: Record<string, (host: PluginHost) => void> = {
    addCheck: (host) => host.addCheck('mail', () => {}),
    addTransport: (host) => host.addTransport(transport('mail')),
    setChangeLog: (host) => host.setChangeLog(idleLog()),
    setChangeTracker: (host) => host.setChangeTracker({} as never),
    setRateCounter: (host) => host.setRateCounter(() => undefined),
  }
  const onService: typeof single = {
    extendService: (host) => host.extendService('notes', () => ({})),
    follow: (host) => host.follow('notes', () => {}),
  }
  const attaching: typeof single = {
    ...single,
    ...onService,
    onStart: (host) => host.onStart(() => {}),
    onClose: (host) => host.onClose(() => {}),
    identify: (host) => host.identify(() => undefined),
    redact: (host) => host.redact((text) => text),
  }

  test.each(Object.entries(single))('a second %s names both plugins', (_, use) => {
    const app = createApp().configure(plugin(use, 'early'))
    expect(() => app.configure(plugin(use, 'late'))).toThrow(/late.*early.*ALULA_PLUGIN_CLASH/)
  })

  test.each(['rest', 'websocket'])("a transport cannot take the name of Alula's %s", (name) => {
    expect(() => createApp().configure(plugin((host) => host.addTransport(transport(name))))).toThrow(
      'ALULA_PLUGIN_CLASH',
    )
  })

  test.each(Object.entries(onService))('%s of a path with no service stops the start', async (_, use) => {
    await expect(createApp().configure(plugin(use)).listen(0)).rejects.toThrow(/The plugin mine.*notes/)
  })

  test.each(Object.entries(attaching))('%s is refused after the start', async (_, use) => {
    let host!: PluginHost
    const app = createApp().configure(plugin((given) => (host = given)))
    await serve(app.use('/notes', Notes))
    expect(() => use(host)).toThrow(/The plugin mine.*ALULA_/)
  })
})
