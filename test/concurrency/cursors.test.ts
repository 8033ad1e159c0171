import { createApp, Field, Index, MapService, TypedService, type StoreOptions } from 'alula'
import { MongoService } from 'alula/mongo'
import { ObjectId } from 'mongodb'
import { plainCursor } from '../../src/service/cursors'
import { mingoCollection } from '../support/mingo'
import { seeded } from '../support/random'
import { loggedApp, serve, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'
import { onAllStores, serveRows, statusOf } from './support'

@Index('team', 'rank')
class Row {
  @Field({ type: 'integer', index: true }) rank?: number
  @Field({ type: String, index: true }) team?: string
  @Field({ type: Date, index: true }) at?: Date
  @Field({ type: Boolean, index: true }) done?: boolean
  @Field({ type: 'decimal' }) price?: string
  @Field({ type: BigInt }) big?: bigint
  @Field({ type: String, hidden: true }) secret?: string
}

const paged: StoreOptions = { multi: true, paginate: { default: 7, max: 1000, cursor: true } }
const idsOf = (rows: any[]) => rows.map(({ id }) => id)

/** The ids on all pages. `between` runs after each page. */
async function walk(rows: any, query: object, between?: (page: any) => Promise<unknown>) {
  const ids: unknown[] = []
  let $after: string | undefined
  do {
    const page = await rows.index({ query: { ...query, $after } })
    ids.push(...idsOf(page.data))
    $after = page.next
    await between?.(page)
  } while ($after && ids.length < 1000)
  return ids
}

function randomRows(seed: number) {
  const { pick, below } = seeded(seed)
  return () => ({
    id: `r${below(1e9)}`,
    rank: pick([undefined, -1, 0, 1, 2]),
    team: pick([undefined, '', 'a', 'B', 'null', '😀']),
    at: pick([undefined, new Date(0), new Date(1), new Date(2e12)]),
    done: pick([undefined, true, false]),
    price: pick([undefined, '9.5', '10', '-0.25']),
    big: pick([undefined, 1n, -(2n ** 40n)]),
  })
}

onAllStores('cursors', (make) => {
  test('pages add up to the whole list, over ties and nulls, in every order', async () => {
    const { rows } = await serveRows(Row, make(paged))
    await rows.create(Array.from({ length: 45 }, randomRows(1)))
    const fields = ['id', 'rank', 'team', 'at', 'done', 'price', 'big']
    const { pick } = seeded(2)
    const key = () => [pick(fields), pick([1, -1])]
    const queries = [
      ...fields.flatMap((field) => [1, -1].map((direction) => ({ $sort: { [field]: direction } }))),
      ...Array.from({ length: 12 }, () => ({
        ...pick([{}, { team: 'a' }, { rank: null }, { rank: { $gte: 0 } }, { $select: ['id'] }]),
        $sort: Object.fromEntries([key(), key(), key()]),
      })),
    ]
    for (const query of queries) {
      const whole = idsOf(await rows.index({ query, paginate: false }))
      expect([query, await walk(rows, query)]).toEqual([query, whole])
    }
  })

  test('rows that come and go between pages, the last one too, make none slip or repeat', async () => {
    const { rows } = await serveRows(Row, make(paged))
    const row = randomRows(3)
    const query = { $sort: { rank: -1 } }
    await rows.create(Array.from({ length: 40 }, row))
    const original = idsOf(await rows.index({ query, paginate: false }))
    const ids = await walk(rows, query, async ({ data }) => {
      await rows.remove(null, { query: { id: { $in: idsOf(data.slice(-2)) } } })
      await rows.create([row(), row()])
    })
    expect(ids.filter((id) => original.includes(id))).toEqual(original)
    expect(new Set(ids).size).toBe(ids.length)
  })

  test('total counts all pages, unless it is off, and a full last page has no next', async () => {
    const { rows, http } = await serveRows(Row, make(paged))
    await rows.create([1, 2, 3, 4].map((rank) => ({ id: `r${rank}`, rank, secret: 'x' })))
    const { next } = (await http('GET', '/rows?$limit=2')).body
    const second = { limit: 2, skip: 0, data: [3, 4].map((rank) => ({ id: `r${rank}`, rank })) }
    expect((await http('GET', `/rows?$limit=2&$after=${next}`)).body).toEqual({ total: 4, ...second })
    expect(idsOf((await http('GET', `/rows?$skip=1&$after=${next}`)).body.data)).toEqual(['r4'])
    const uncounted = await rows.index({ query: { $after: next }, paginate: { max: 2, cursor: true, total: false } })
    expect(uncounted).toMatchObject({ ...second, total: undefined })
  })
})

test('a store with no model pages over values of mixed types', async () => {
  const rows = new MapService(paged)
  await rows.create(
    [1, 'b', new Date(5), undefined, 2, 'a', new Date(1), null].map((value, at) => ({
      id: at % 2 ? at : `r${at}`,
      value,
    })),
  )
  for (const $sort of [{ value: 1 }, { value: -1 }, { id: 1 }, { id: -1 }]) {
    const whole = idsOf((await rows.index({ query: { $sort }, paginate: false })) as any[])
    expect(await walk(rows, { $sort, $limit: 1 })).toEqual(whole)
  }
})

test('a collection with old ObjectIds and new text ids pages over both', async () => {
  const collection = mingoCollection('rows')
  await collection.insertMany([1, 2, 3].map(() => ({ _id: new ObjectId() })))
  const rows: any = new MongoService(collection, paged)
  await rows.create([{}, {}, { id: 'f'.repeat(24) }])
  for (const id of [1, -1]) {
    const whole = idsOf(await rows.index({ query: { $sort: { id } }, paginate: false }))
    expect(await walk(rows, { $sort: { id }, $limit: 1 })).toEqual(whole)
  }
})

onEveryTransport((start) => {
  test('a cursor leads on; a damaged one, one of another sort, and one on a write are 400', async () => {
    const store = new MapService({ multi: true, paginate: { max: 1, cursor: true, total: false } })
    const { call } = await start(createApp({ logger: false }).use('/rows', new TypedService(Row, store)))
    await call('rows', 'create', { data: [1, 2].map((rank) => ({ id: `r${rank}`, rank, secret: 'x' })) })
    const $sort = { rank: -1 }
    const { next } = (await call('rows', 'index', { query: { $sort } })).data
    expect(await call('rows', 'index', { query: { $sort, $after: next } })).toEqual({
      data: { limit: 1, skip: 0, data: [{ id: 'r1', rank: 1 }] },
    })
    const flipped = next.slice(0, 20) + (next[20] === 'A' ? 'B' : 'A') + next.slice(21)
    const wrongType = plainCursor([
      { field: 'rank', direction: -1, value: 'x' },
      { field: 'id', direction: 1, value: 'x' },
    ])
    for (const $after of [flipped, next.slice(0, -3), `${next}!`, '', 'Ag', 7, null, { $gt: '' }, wrongType]) {
      expect((await call('rows', 'index', { query: { $sort, $after } })).error).toMatchObject({
        errors: [{ path: '$after' }],
      })
    }
    for (const other of [{ rank: 1 }, { at: -1 }, { rank: -1, id: -1 }, undefined]) {
      expect((await call('rows', 'index', { query: { $sort: other, $after: next } })).error.message).toMatch(
        'another sort',
      )
    }
    const query = { rank: { $gt: 0 }, $sort, $after: next }
    expect((await call('rows', 'remove', { id: null, query })).error.message).toMatch('cannot narrow a write')
    expect((await call('rows', 'modify', { id: 'r1', data: {}, query })).error.code).toBe(400)
  })
})

describe('what a cursor tells', () => {
  const decoded = (cursor: string) => Buffer.from(cursor, 'base64url').toString('latin1')

  async function instance(cursor: any, field: string, after?: (context: any) => void) {
    const { app, logs } = loggedApp()
    const store = new MapService({ multi: true, allowQuery: false, paginate: { max: 1, cursor } })
    const rows: any = app.use('/rows', new TypedService(Row, store), { broadcast: false }).service('rows')
    rows.hooks({ before: { index: ({ params }: any) => void (params.query.$sort = { [field]: 1 }) } })
    if (after) {
      rows.hooks({ after: { index: after } })
    }
    const { http } = await serve(app)
    await rows.create([
      { id: 'first', [field]: 'alpha' },
      { id: 'second', [field]: 'omega' },
    ])
    const page = async ($after?: string) => (await http('GET', $after ? `/rows?$after=${$after}` : '/rows')).body
    return { page, warnings: () => logs.filter(({ msg }) => /cursor/.test(msg)) }
  }

  test('one of fields that the client sees works on any instance, with no secret', async () => {
    const [one, other] = [await instance(true, 'team', () => {}), await instance(true, 'team')]
    const { next } = await one.page()
    expect(next).toBe((await other.page()).next)
    expect(idsOf((await other.page(next)).data)).toEqual(['second'])
    expect(one.warnings()).toEqual([])
  })

  test.each([
    ['a hidden field', 'secret', undefined],
    ['a field that a hook takes out', 'team', ({ result }: any) => result.data.forEach((row: any) => delete row.team)],
    [
      'a row that a hook takes out',
      'team',
      ({ result }: any) => void (result.data = result.data.filter(({ id }: any) => id !== 'first')),
    ],
  ])('one of %s is sealed, and the log asks once for a secret', async (_name, field, after) => {
    const { page, warnings } = await instance(true, field, after)
    await page()
    const { next } = await page()
    expect(decoded(next)).not.toMatch(/alpha|first/)
    expect(idsOf((await page(next)).data)).toEqual(['second'])
    expect(warnings()).toHaveLength(1)
  })

  test('a client cannot search a hidden field with cursors of its own making', async () => {
    const { page } = await instance(true, 'secret')
    const forged = plainCursor([
      { field: 'secret', direction: 1, value: 'm' },
      { field: 'id', direction: 1, value: '' },
    ])
    expect((await page(forged)).code).toBe(400)
  })

  test('with a secret, just the instances that share it can read a cursor', async () => {
    const [secret, another] = ['s'.repeat(32), 't'.repeat(32)]
    const one = await instance({ secret }, 'secret')
    const { next } = await one.page()
    expect(idsOf((await (await instance({ secret }, 'secret')).page(next)).data)).toEqual(['second'])
    expect((await (await instance({ secret: another }, 'secret')).page(next)).code).toBe(400)
    expect(one.warnings()).toEqual([])
    await expect(instance({ secret: undefined }, 'team')).rejects.toThrow('ALULA_WEAK_CURSOR_SECRET')
  })
})

test('without the option, $after is a key for hooks, and a page has no next', async () => {
  const { rows } = await serveRows(Row, new MapService({ multi: true, paginate: { max: 1 } }))
  await rows.create([{}, {}])
  expect(await statusOf(rows.index({ query: { $after: 'mine' } }))).toBe(400)
  rows.hooks({ before: { index: ({ params }: any) => void delete params.query.$after } })
  expect(Object.keys(await rows.index({ query: { $after: 'mine' } }))).toEqual(['total', 'limit', 'skip', 'data'])
})

test('a live list with $after keeps its start, and follows the rows after it', async () => {
  const { rows, client } = await serveRows(
    Row,
    new MapService({ multi: true, paginate: { max: 2, cursor: true, total: false } }),
  )
  await rows.create([1, 2, 4, 5].map((rank) => ({ id: `r${rank}`, rank })))
  const remote = client().service('rows')
  const { next } = await remote.index({ query: { $sort: { rank: 1 }, $after: undefined } })
  const list = remote.live({ query: { $sort: { rank: 1 }, $after: next } })
  const shows = (ids: string) => until(() => String(idsOf(list.getSnapshot())) === ids)
  await shows('r4,r5')
  await rows.remove(null, { query: { rank: { $lt: 3 } } })
  await rows.create([0, 3].map((rank) => ({ id: `r${rank}`, rank })))
  await shows('r3,r4')
  expect(list.total).toBeUndefined()
})
