import { Access, createApp, Field, MapService, Model, rest, TypedService, type App } from 'alula'
import { MongoService } from 'alula/mongo'
import { SqlService } from 'alula/sql'
import { run } from '../stores/schemas/support'
import { mingoCollection } from '../support/mingo'
import { serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'
import { onAllStores, serveRows, statusOf, times } from './support'

class Plain {
  @Field() text = ''
}

class Doc extends Plain {
  @Field({ version: true }) version!: number
}

onAllStores('versions', (make) => {
  test('it starts at 1 and counts each write, beside timestamps', async () => {
    const { rows } = await serveRows(Doc, make({ timestamps: true, multi: true }))
    const { createdAt, version } = await rows.create({ id: 'a', version: 7 })
    expect(version).toBe(1)
    expect(await rows.modify('a', {})).toMatchObject({ version: 2 })
    expect(await rows.update('a', { text: 'x' })).toMatchObject({ version: 3, createdAt })
    expect(await rows.update('b', { text: 'x' })).toMatchObject({ version: 1 })
    expect(await rows.modify(null, { text: 'y' })).toMatchObject([{ version: 4 }, { version: 2 }])
  })

  test('of fifty writes that send one version, one is stored', async () => {
    const { rows } = await serveRows(Doc, make({}))
    await rows.create({ id: 'a' })
    const statuses = await times(50, (at) =>
      statusOf(rows[at % 2 ? 'modify' : 'update']('a', { text: `${at}`, version: 1 })),
    )
    expect(statuses.toSorted()).toEqual([200, ...Array(49).fill(409)])
    expect(await rows.read('a')).toEqual({ id: 'a', text: `${statuses.indexOf(200)}`, version: 2 })
  })

  test('a bulk write with a version changes nothing unless every row has it', async () => {
    const { rows } = await serveRows(Doc, make({ multi: true }))
    await rows.create([{ id: 'a' }, { id: 'b' }])
    await rows.modify('b', {})
    expect(await statusOf(rows.modify(null, { text: 'x', version: 1 }))).toBe(409)
    expect(await rows.index({ query: { text: '' } })).toMatchObject([{ version: 1 }, { version: 2 }])
  })

  test('the conditions of a write over REST', async () => {
    const { http, rows } = await serveRows(Doc, make({ multi: true }))
    const outcome = async (method: string, path: string, headers: Record<string, string>, data: object = {}) => {
      const { status, headers: answered } = await http(method, path, method === 'DELETE' ? undefined : data, headers)
      return [status, answered.get('etag')]
    }
    expect(await outcome('PUT', '/rows/a', { 'if-match': '*' })).toEqual([404, null])
    expect(await outcome('PUT', '/rows/a', {}, { version: 1 })).toEqual([404, null])
    expect(await outcome('PUT', '/rows/a', { 'if-none-match': '*' })).toEqual([200, '"1"'])
    expect(await outcome('PUT', '/rows/a', { 'if-none-match': '*' })).toEqual([412, null])
    expect(await outcome('PATCH', '/rows/a', { 'if-match': '"7", "1"' })).toEqual([200, '"2"'])
    for (const tag of ['"1"', 'W/"2"', '2', '', '"two"']) {
      expect(await outcome('PATCH', '/rows/a', { 'if-match': tag })).toEqual([412, null])
    }
    expect(await outcome('PATCH', '/rows/a', { 'if-match': '"2"' }, { version: 1 })).toEqual([409, null])
    expect(await outcome('PATCH', '/rows?text=', { 'if-match': '"2"' })).toEqual([400, null])
    expect(await outcome('DELETE', '/rows/a', { 'if-match': '"1"' })).toEqual([412, null])
    expect(await rows.read('a')).toMatchObject({ version: 2 })
    expect(await outcome('DELETE', '/rows/a', { 'if-match': '"2"' })).toEqual([200, null])
    expect(await outcome('DELETE', '/rows/a', { 'if-match': '"2"' })).toEqual([404, null])
  })
})

/** `make` gives stores on one table or collection. */
function sharingSuite(open: () => () => object) {
  test('rows from before the field count as 1', async () => {
    const make = open()
    const before = await serveRows(Plain, make())
    await before.rows.create({ id: 'a' })
    const { rows, http } = await serveRows(Doc, make())
    await before.rows.create({ id: 'b' })
    const first = [{ version: 1 }, { version: 1 }]
    expect(await rows.index({ query: { version: 1 } })).toMatchObject(first)
    expect(await rows.index({ query: { version: { $ne: 1 } } })).toEqual([])
    expect(await rows.modify('a', { version: 1 })).toMatchObject({ version: 2 })
    expect((await http('DELETE', '/rows/b', undefined, { 'if-match': '"1"' })).status).toBe(200)
  })

  test('a store on the same table counts its writes, though its model has no version', async () => {
    const make = open()
    const app = createApp({ logger: false })
      .use('/plain', new TypedService(Plain, make()))
      .use('/docs', new TypedService(Doc, make()))
    const { http } = await serve(app)
    await http('POST', '/plain', { id: 'a' })
    await http('PATCH', '/plain/a', { text: 'x' })
    expect((await http('PUT', '/plain/a', { text: 'y' })).body).toEqual({ id: 'a', text: 'y' })
    expect((await http('PATCH', '/docs/a', { version: 1 })).status).toBe(409)
    expect((await http('GET', '/docs/a')).body.version).toBe(3)
  })
}

onEveryDatabase('versions', ({ db, table }) => {
  sharingSuite(() => {
    const name = table()
    return () => new SqlService({ db, table: name })
  })

  test('null in an existing column counts as 1', async () => {
    const name = table()
    const { rows } = await serveRows(Doc, new SqlService({ db, table: name }))
    await run(db, `insert into ${name} (id) values ('a')`)
    expect(await rows.index({ query: { version: { $lt: 2 } } })).toEqual([{ id: 'a', version: 1 }])
    expect(await rows.modify('a', { version: 1 })).toMatchObject({ version: 2 })
  })
})

describe('versions on a mingo collection', () =>
  sharingSuite(() => {
    const collection = mingoCollection('docs')
    return () => new MongoService(collection)
  }))

onEveryTransport((start) => {
  test('a stale version is a 409, an odd one a 400, and a row outside the scope a 404', async () => {
    @Model(Doc)
    @Access(() => ({ text: { $ne: 'private' } }))
    class Docs extends MapService<Doc> {}
    const app = createApp({ logger: false }).use('/rows', new Docs())
    const { call } = await start(app)
    await app.service('rows').update('b', { text: 'private' })
    const { data } = await call('rows', 'create', { data: { id: 'a' } })
    const send = async (id: string, sent: object) => (await call('rows', 'update', { id, data: sent })).error?.code
    expect(await send('a', data)).toBeUndefined()
    expect(await send('a', data)).toBe(409)
    expect(await send('a', { version: null })).toBe(400)
    expect(await send('a', { version: '2' })).toBe(400)
    expect(await send('b', { version: 9 })).toBe(404)
  })
})

describe('a read over REST', () => {
  async function reader(arrange: (app: App<any>) => void = () => {}) {
    const app = createApp({ logger: false, cors: true }).use('/rows', new TypedService(Doc, new MapService()))
    arrange(app)
    const { http } = await serve(app)
    await http('POST', '/rows', { id: 'a' })
    return { http, read: (tag: string, id = 'a') => http('GET', `/rows/${id}`, undefined, { 'if-none-match': tag }) }
  }

  test('is a 304 while the version matches, and other origins may see the tag', async () => {
    const { http, read } = await reader()
    for (const tag of ['"1"', 'W/"1"', '"5", "1"', '*']) {
      const { status, headers, body } = await read(tag)
      expect([status, headers.get('etag'), body]).toEqual([304, '"1"', ''])
    }
    const { headers } = await http('PATCH', '/rows/a', {}, { origin: 'https://example.com' })
    expect(headers.get('access-control-expose-headers')).toBe('ETag')
    expect((await read('"1"')).status).toBe(200)
    expect((await http('GET', '/rows')).headers.get('etag')).toBeNull()
  })

  const hook = (type: string, read: unknown) => (app: App<any>) =>
    (app.service('rows') as any).hooks({ [type]: { read } })
  test.each([
    ['an after hook', 'a', hook('after', () => {})],
    ['an around hook', 'a', hook('around', (_context: unknown, next: () => unknown) => next())],
    ['a hook that picks the record', 'me', hook('before', (context: any) => void (context.id = 'a'))],
    ['a hook that answers', 'a', hook('before', (context: any) => void (context.result = { id: 'a', version: 1 }))],
    ['a formatter', 'a', rest(() => undefined)],
  ])('is never a 304 with %s', async (_name, id, arrange) => {
    const { status, headers } = await (await reader(arrange)).read('"1"', id)
    expect([status, headers.get('etag')]).toEqual([200, '"1"'])
  })
})

test('a condition does not follow params into the writes of a hook or an override', async () => {
  @Model(Doc)
  class Docs extends MapService<Doc> {
    async modify(id: string, data: any, params: any) {
      await this.app.service('copies').modify(id, {}, params)
      return super.modify(id, data, params)
    }
  }
  const app = createApp({ logger: false })
    .use('/rows', new Docs())
    .use('/copies', new TypedService(Doc, new MapService()))
  const { http } = await serve(app)
  await http('POST', '/rows', { id: 'a' })
  expect((await http('PATCH', '/rows/a', {}, { 'if-match': '"1"' })).status).toBe(200)
  expect((await http('PATCH', '/rows/a', {}, { 'if-match': '"1"' })).status).toBe(412)
})

test('a version that cannot work stops the start', () => {
  class Text {
    @Field({ version: true }) version = ''
  }
  class Twice extends Doc {
    @Field({ version: true }) revision!: number
  }
  for (const model of [Text, Twice]) {
    expect(() => createApp().use('/rows', new TypedService<any>(model, new MapService()))).toThrow('BAD_VERSION_FIELD')
  }
})
