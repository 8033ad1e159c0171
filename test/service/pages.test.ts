import { createApp, MapService, pageOf, rowsOf, type StoreOptions } from 'alula'
import * as browser from 'alula/client'
import { serve } from '../support/serve'

const [a, b, c] = ['a', 'b', 'c'].map((text) => expect.objectContaining({ text }))

describe.each(['the server', 'websocket', 'rest'] as const)('from %s', (from) => {
  const helpers = from === 'the server' ? { pageOf, rowsOf } : browser
  const start = async (options: StoreOptions) => {
    const app = createApp().use('/notes', new MapService({ multi: true, ...options }))
    await app.service('notes').create([{ text: 'a' }, { text: 'b' }, { text: 'c' }])
    return (from === 'the server' ? app : (await serve(app)).client({ transport: from })).service('notes')
  }

  test('a list has rows, and is no page', async () => {
    const result = await (await start({})).index()
    expect(helpers.rowsOf(result)).toEqual([a, b, c])
    expect(() => helpers.pageOf(result)).toThrow('Give the service the paginate option')
  })

  test('a page has rows and a total', async () => {
    const result = await (await start({ paginate: { default: 2 } })).index()
    expect(helpers.rowsOf(result)).toEqual([a, b])
    expect(helpers.pageOf(result)).toEqual({ data: [a, b], total: 3, limit: 2, skip: 0 })
  })

  test('a page that is not counted has no total, and its cursor leads on', async () => {
    const notes = await start({ paginate: { default: 2, total: false, cursor: true } })
    const query = { $sort: { text: 1 } }
    const first = helpers.pageOf(await notes.index({ query }))
    expect(first).toEqual({ data: [a, b], limit: 2, skip: 0, next: expect.any(String) })
    expect(helpers.rowsOf(await notes.index({ query: { ...query, $after: first.next } }))).toEqual([c])
  })
})

test.each([[undefined], [null], ['text'], [{ text: 'a' }], [{ data: 'a' }], [Promise.resolve([])]])(
  'what is neither a list nor a page is refused: %p',
  (value: any) => {
    expect(() => rowsOf(value)).toThrow('rowsOf needs the awaited result of index')
    expect(() => pageOf(value)).toThrow('pageOf needs the awaited result of index')
  },
)

test('server code counts in a store that does not paginate', async () => {
  const notes = createApp()
    .use('/notes', new MapService({ multi: true }))
    .service('notes')
  await notes.create([{ text: 'a' }, { text: 'a' }, { text: 'b' }])
  const page = pageOf(await notes.index({ query: { text: 'a' }, paginate: { max: 0 } }))
  expect(page).toMatchObject({ total: 2, data: [] })
})
