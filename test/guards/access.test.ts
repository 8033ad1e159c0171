import {
  Access,
  anyone,
  authenticated,
  createApp,
  MapService,
  NotFound,
  owner,
  Providers,
  role,
  Service,
  type Request,
} from 'alula'
import { loggedApp } from '../support/serve'
import { onEveryTransport } from '../support/transports'

function identify(req: Request) {
  const id = req.headers['x-user'] as string | undefined
  if (id) {
    req.serviceParams.user = { id, roles: id === 'root' ? ['admin'] : [] }
  }
  return true
}

@Access(owner('userId'))
class Stored extends MapService<any> {}

@Access(owner('userId'))
class HandWritten extends Service<any> {
  rows = new Map<string, any>()
  index() {
    return [...this.rows.values()]
  }
  read(id: string) {
    if (!this.rows.has(id)) {
      throw new NotFound()
    }
    return this.rows.get(id)
  }
  create(data: any) {
    return this.update(data.id, data)
  }
  modify(id: string, data: any) {
    return this.update(id, { ...this.read(id), ...data })
  }
  update(id: string, data: any) {
    return this.rows.set(id, { ...data, id }).get(id)
  }
  remove(id: string) {
    const row = this.read(id)
    this.rows.delete(id)
    return row
  }
}

onEveryTransport((start) => {
  test.each([Stored, HandWritten])('owner() confines the reads, writes and events of %p', async (Notes) => {
    const app = createApp()
      .use(identify)
      .use('/notes', Notes as typeof Stored)
    app.service('notes').hooks({ before: (context) => void (context.params = { ...context.params, query: {} }) })
    const { call, as, socket } = await start(app)
    const [ann, bob] = [await as({ 'x-user': 'ann' }), await as({ 'x-user': 'bob' })]
    const ears = [
      await socket({ headers: { 'x-user': 'ann' } }),
      await socket({ headers: { 'x-user': 'bob' } }),
      await socket(),
    ]
    const note = { id: '1', userId: 'ann' }

    expect(await ann('notes', 'create', { data: { id: '1' } })).toEqual({ data: note })
    expect((await call('notes', 'index')).error.code).toBe(401)
    expect(await bob('notes', 'index')).toEqual({ data: [] })
    for (const method of ['read', 'remove']) {
      expect((await bob('notes', method, { id: '1' })).error.code).toBe(404)
    }
    for (const method of ['modify', 'update']) {
      expect((await bob('notes', method, { id: '1', data: {} })).error.code).toBe(404)
    }
    expect((await bob('notes', 'create', { data: { id: '2', userId: 'ann' } })).error.code).toBe(403)
    expect((await ann('notes', 'modify', { id: '1', data: { userId: 'bob' } })).error.code).toBe(403)
    expect(await ann('notes', 'index')).toEqual({ data: [note] })
    expect(await app.service('notes').index()).toEqual([note])
    expect(await Promise.all(ears.map(({ heard }) => heard()))).toEqual([
      [{ eventName: 'notes::created', data: note }],
      [],
      [],
    ])
  })

  test('in a map the most specific key wins, and what it leaves out is closed', async () => {
    @Access({ read: anyone, create: authenticated, remove: role('admin') })
    class Posts extends MapService {}
    const { call, as } = await start(createApp().use(identify).use('/posts', Posts))
    const [ann, root] = [await as({ 'x-user': 'ann' }), await as({ 'x-user': 'root' })]
    expect((await call('posts', 'create', { data: {} })).error.code).toBe(401)
    await ann('posts', 'create', { data: { id: '1' } })
    expect(await call('posts', 'index')).toEqual({ data: [{ id: '1' }] })
    expect((await root('posts', 'modify', { id: '1', data: {} })).error.code).toBe(403)
    expect((await ann('posts', 'remove', { id: '1' })).error.code).toBe(403)
    expect(await root('posts', 'remove', { id: '1' })).toEqual({ data: { id: '1' } })
  })

  test.each(['before', 'around'])('a scope holds against a result that a %s hook sets', async (type) => {
    const app = createApp().use(identify).use('/notes', Stored)
    app
      .service('notes')
      .hooks({ [type]: (context: any) => void (context.result = [{ userId: 'ann' }, { userId: 'bob' }]) })
    const bob = await (await start(app)).as({ 'x-user': 'bob' })
    expect(await bob('notes', 'index')).toEqual({ data: [{ userId: 'bob' }] })
  })

  test('a page that nothing scoped, and a rule that gives nothing, fail with the cure in the log', async () => {
    @Access(owner('userId'))
    class Paged extends Service {
      index() {
        return { total: 9, limit: 1, skip: 0, data: [] }
      }
      @Access((() => {}) as any)
      read() {
        return {}
      }
    }
    const { app, logs } = loggedApp()
    const ann = await (await start(app.use(identify).use('/x', Paged))).as({ 'x-user': 'ann' })
    expect((await ann('x', 'index')).error.code).toBe(500)
    expect((await ann('x', 'read', { id: '1' })).error.code).toBe(500)
    expect(JSON.stringify(logs)).toMatch(/Paged\.index.*@AppliesScope\(\).*Return true, false or a query/)
  })
})

test("passed-on params act for the client, without the outer call's scope", async () => {
  const app = createApp().use('/notes', Stored).use('/tags', new MapService())
  await app.service('notes').create({ id: '1', userId: 'ann' })
  await app.service('tags').create({ id: 't' })
  const params = { provider: Providers.rest, user: { id: 'bob' }, scope: { userId: 'ann' } }
  await expect(app.service('notes').readMany(['1'], params)).rejects.toMatchObject({ code: 404 })
  expect(await app.service('tags').index(params)).toEqual([{ id: 't' }])
})
