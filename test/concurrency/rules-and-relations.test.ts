import { BelongsTo, CountOf, createApp, Field, MapService, TypedService, type Related } from 'alula'
import { SqlService } from 'alula/sql'
import { serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

const isEditor = ({ headers }: any) => headers['x-role'] === 'editor'

class Board {
  @Field() name = ''
  @Field({ version: true }) version!: number
  @CountOf('cards', 'boardId') cardCount?: Related<number>
}

class Card {
  @Field() boardId = ''
  @Field({ type: 'integer', atomic: true, read: isEditor }) score?: number
  @Field({ version: true }) version!: number
  @BelongsTo('boards', 'boardId', { onDelete: 'cascade' }) board?: Related<Board>
}

const options = { multi: true, paginate: { max: 1, cursor: true } }

async function boards(make: (options: any) => object = (given) => new MapService(given)) {
  const app = createApp({ logger: false })
    .use('/boards', new TypedService(Board, make(options)))
    .use('/cards', new TypedService(Card, make(options)))
  const { http } = await serve(app)
  await http('POST', '/boards', [{ id: 'a' }, { id: 'b', name: 'B' }])
  await http('POST', '/cards', [
    { id: 'c1', boardId: 'a', score: 7654321 },
    { id: 'c2', boardId: 'b', score: 1 },
    { id: 'c3', boardId: 'a', score: 2 },
  ])
  return { app, http }
}

function relationSuite(make: (options: any) => object) {
  test('a failed If-Match on a remove cascades to nothing', async () => {
    const { http } = await boards(make)
    expect((await http('DELETE', '/boards/a', undefined, { 'if-match': '"2"' })).status).toBe(412)
    expect((await http('GET', '/cards')).body.total).toBe(3)
    expect((await http('DELETE', '/boards/a', undefined, { 'if-match': '"1"' })).status).toBe(200)
    expect((await http('GET', '/cards')).body.total).toBe(1)
  })

  test('cursors go with relation filters and includes, but not with a sort through a relation', async () => {
    const { http } = await boards(make)
    const filtered = '/cards?board[$is][name]=&$include[board]=true&$sort[boardId]=1'
    const { next } = (await http('GET', filtered)).body
    expect((await http('GET', `${filtered}&$after=${next}`)).body.data).toMatchObject([
      { id: 'c3', board: { id: 'a' } },
    ])

    const { body } = await http('GET', '/boards?$sort[cardCount]=1')
    expect([body.data[0].id, body.next]).toEqual(['b', undefined])
    const cursor = (await http('GET', '/boards')).body.next
    const refused = await http('GET', `/boards?$sort[cardCount]=1&$after=${cursor}`)
    expect([refused.status, refused.body.message]).toEqual([400, expect.stringContaining('stored fields')])
  })
}

describe('beside relations in memory', () => relationSuite((given) => new MapService(given)))
onEveryDatabase('beside relations', ({ db, table }) =>
  relationSuite((given) => new SqlService({ db, table: table(), ...given })),
)

test('there is no 304 with an include or with field rules', async () => {
  const { http } = await boards()
  const statusOf = async (path: string) => (await http('GET', path, undefined, { 'if-none-match': '"1"' })).status
  expect(await statusOf('/boards/a')).toBe(304)
  expect(await statusOf('/boards/a?$include[cardCount]=true')).toBe(200)
  expect(await statusOf('/cards/c1')).toBe(200)
})

test('a field that a client may not read takes no operator from it, and shows in none of its cursors', async () => {
  const { app, http } = await boards()
  const addOne = async (role: string) =>
    (await http('PATCH', '/cards/c2', { score: { $inc: 1 } }, { 'x-role': role })).status
  expect([await addOne('guest'), await addOne('editor')]).toEqual([403, 200])

  app.service('cards').hooks({ before: { index: ({ params }: any) => void (params.query.$sort = { score: -1 }) } })
  const { next } = (await http('GET', '/cards')).body
  expect(Buffer.from(next, 'base64url').toString('latin1')).not.toMatch('7654321')
  expect((await http('GET', `/cards?$after=${next}`)).body.data).toEqual([{ id: 'c2', boardId: 'b', version: 2 }])
})
