import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { transformSync } from '@swc/core'
import { Access, createApp, Field, MapService, Model, owner, type AppOptions } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { WebSocket } from 'ws'
import { atEnd, eventually, loggedApp, serve, until } from '../support/serve'

/** Runs the page's code blocks as they stand, and gives all that they export. */
function examplesOf(page: string): any {
  const exported = {}
  for (const [, source] of readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)) {
    const { code } = transformSync(source!, {
      jsc: {
        parser: { syntax: 'typescript', decorators: true },
        transform: { legacyDecorator: true },
        target: 'es2022',
      },
      module: { type: 'commonjs' },
    })
    new Function('require', 'exports', code)(require, exported)
  }
  return exported
}

const {
  apiKeys,
  cachedPrices,
  Notes: NotesWithText,
  tagged,
  rpc,
  memoryLog,
  ...untested
} = examplesOf('docs/plugins.md')

class Note {
  @Field({ type: String }) id!: string
  @Field({ type: String }) text?: string
  @Field({ type: String }) userId?: string
  @Field({ type: String, hidden: true }) secret?: string
}

@Model(Note)
@Access(owner('userId'))
class Notes extends MapService<Note> {}

const keys = () => apiKeys(new Map(['ann', 'bo'].map((id) => [`key of ${id}`, { id }])))
const as = (id: string) => ({ 'x-api-key': `key of ${id}` })
const notesApp = (options?: AppOptions) => createApp(options).configure(keys()).use('/notes', Notes)
const note = { id: '1', text: 'Hi', userId: 'ann' }

test('each example on the page is run here', () => {
  expect(untested).toEqual({})
})

test('the API key plugin says who calls and who hears', async () => {
  const { app, logs } = loggedApp({}, 'info')
  const { http, socket } = await serve(app.configure(keys()).use('/notes', Notes))
  expect(logs.map(({ msg }) => msg)).toContain('2 API keys can call 1 services')
  const [ann, bo] = [await socket({ headers: as('ann') }), await socket({ headers: as('bo') })]

  expect((await http('POST', '/notes', { id: '1', text: 'Hi' }, as('ann'))).body).toEqual(note)
  expect((await http('GET', '/notes', undefined, as('bo'))).body).toEqual([])
  expect((await http('GET', '/notes')).status).toBe(401)
  expect((await http('GET', '/notes', undefined, as('eve'))).body.message).toBe('This API key is not known')
  expect([await ann.heard(), await bo.heard()]).toEqual([[{ eventName: 'notes::created', data: note }], []])
})

test('the cache reads once, keeps a live list current, and does not keep a failure', async () => {
  const app = loggedApp().app.use('/prices', new MapService()).configure(cachedPrices)
  const read = jest.fn().mockRejectedValueOnce(new Error('Away'))
  app.service('prices').hooks({ before: { index: () => read() } })
  const { http, client } = await serve(app)
  expect((await http('GET', '/price-list')).status).toBe(500)
  expect((await http('GET', '/price-list')).body).toEqual([])
  const list = client().service('price-list').live()
  await until(() => list.getStatus() === 'live')
  expect(read).toHaveBeenCalledTimes(2)

  await app.service('prices').create({ id: 'tea' })
  await eventually(() => expect(list.getSnapshot()).toEqual([{ id: 'tea' }]))
  expect((await http('GET', '/price-list')).body).toEqual([{ id: 'tea' }])
  expect(read).toHaveBeenCalledTimes(3)
})

test('the service that brings a plugin gets its route, behind the rules of read', async () => {
  const { http } = await serve(createApp().configure(keys()).use('/notes', NotesWithText))
  await http('POST', '/notes', note, as('ann'))
  expect(JSON.parse((await http('GET', '/notes/1/text', undefined, as('ann'))).body)).toEqual(note)
  expect((await http('GET', '/notes/1/text', undefined, as('bo'))).status).toBe(404)
  expect((await http('GET', '/notes/1/text')).status).toBe(401)
})

describe('the socket transport', () => {
  async function open(url: string, headers: Record<string, string>) {
    const ws = new WebSocket(`${url}/tagged`, { headers })
    const frames: any[] = []
    ws.on('message', (bytes) => frames.push(JSON.parse(String(bytes))))
    await once(ws, 'open')
    atEnd(() => ws.terminate())
    async function send(frame: object | string) {
      ws.send(typeof frame === 'string' ? frame : JSON.stringify(frame))
      await until(() => frames.some((received) => 'tag' in received))
      return frames.splice(0)
    }
    return { ws, send }
  }

  test('serves calls and events under the rules, with no hidden field', async () => {
    const { url } = await serve(notesApp().configure(tagged))
    const [ann, bo] = [await open(url, as('ann')), await open(url, as('bo'))]
    const created = await ann.send({ tag: 1, path: 'notes', method: 'create', data: { ...note, secret: 's' } })
    const heard = [...created, ...(await ann.send({ tag: 2, path: 'notes', method: 'find' }))]
    expect(heard).toHaveLength(3)
    expect(heard).toEqual(
      expect.arrayContaining([
        { tag: 1, data: note },
        { event: 'notes created', data: note },
        { tag: 2, data: [note] },
      ]),
    )
    expect(await bo.send({ tag: 3, path: 'notes', method: 'read', id: '1' })).toMatchObject([
      { tag: 3, error: { code: 404 } },
    ])
  })

  test.each(['{', 'null', '[]', '{"path":1,"method":"read"}'])('answers the frame %s with a 400', async (frame) => {
    const { send } = await open((await serve(notesApp().configure(tagged))).url, as('ann'))
    expect(await send(frame)).toMatchObject([{ tag: 0, error: { code: 400 } }])
  })

  test('refuses a foreign origin, tells the app who has left, and closes with it', async () => {
    const left = jest.fn()
    const app = notesApp().configure(tagged).on('disconnect', left)
    const { url } = await serve(app)
    await expect(open(url, { origin: 'https://other.example' })).rejects.toThrow('403')
    const [first, second] = [await open(url, {}), await open(url, {})]
    first.ws.close()
    await until(() => left.mock.calls.length === 1)
    const [[code]] = await Promise.all([once(second.ws, 'close'), app.close()])
    expect(code).toBe(1001)
  })
})

describe('the HTTP transport', () => {
  test('serves calls under the rules, and words each failure as REST does', async () => {
    const { http } = await serve(notesApp().configure(rpc))
    const created = await http('POST', '/rpc/notes/create', { data: { ...note, secret: 's' } }, as('ann'))
    expect([created.status, created.body]).toEqual([200, note])
    expect((await http('POST', '/rpc/notes/index', undefined, as('ann'))).body).toEqual([note])

    const stranger = await http('POST', '/rpc/notes/index', {})
    expect([stranger.status, stranger.body]).toEqual([401, (await http('GET', '/notes')).body])
    expect(stranger.headers.get('www-authenticate')).toBe((await http('GET', '/notes')).headers.get('www-authenticate'))
    for (const [path, body, headers, code] of [
      ['notes/read', { id: '1' }, as('bo'), 404],
      ['notes/read', { id: { $ne: null } }, as('ann'), 400],
      ['notes/read', '{', as('ann'), 400],
      ['notes/teardown', {}, as('ann'), 405],
      ['nothing/read', {}, as('ann'), 404],
      ['notes/index', {}, { ...as('ann'), origin: 'https://other.example' }, 403],
    ] as const) {
      expect(await http('POST', `/rpc/${path}`, body, headers)).toMatchObject({ status: code, body: { code } })
    }
  })

  test('has a name that a transports option takes', async () => {
    const app = createApp()
      .configure(rpc)
      .use('/here', new MapService(), { transports: ['rpc'] })
      .use('/elsewhere', new MapService(), { transports: ['rest'] })
    const { http } = await serve(app)
    expect((await http('POST', '/rpc/here/index')).status).toBe(200)
    expect((await http('GET', '/here')).status).toBe(404)
    expect((await http('POST', '/rpc/elsewhere/index')).status).toBe(404)
  })
})

test('the change log keeps lists and events current on two apps, and a client resumes on the other', async () => {
  @Model(Note)
  class Stored extends SqlService<Note> {}
  const [log, db] = [memoryLog(), connect('sqlite::memory:')]
  atEnd(() => db.destroy())
  const start = () =>
    serve(
      createApp()
        .configure(log)
        .use('/notes', new Stored({ db, table: 'notes' })),
    )
  const [first, second] = [await start(), await start()]
  const lists = [first, second].map(({ client }) => client().service('notes').live())
  const sockets = [await first.socket(), await second.socket()]
  await until(() => lists.every((list) => list.getStatus() === 'live'))
  const { cursor } = (await sockets[0]!.call({ type: 'listen' })).data

  await first.http('POST', '/notes', { id: 'a', secret: 's' })
  await second.http('POST', '/notes', { id: 'b' })
  const both = [{ id: 'a' }, { id: 'b' }]
  await eventually(() => expect(lists.map((list) => list.getSnapshot())).toEqual([both, both]))
  for (const { heard } of sockets) {
    expect((await heard()).map(({ data }) => data)).toEqual(both)
  }

  const back = await second.socket()
  expect((await back.call({ type: 'listen', cursor })).data.resumed).toBe(true)
  expect((await back.heard()).map(({ data }) => data)).toEqual(both)
})
