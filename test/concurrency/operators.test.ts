import { Access, createApp, Field, MapService, Model, Service, TypedService, type Params } from 'alula'
import { SqlService, transaction } from 'alula/sql'
import { Transform } from 'class-transformer'
import {
  ArrayMaxSize,
  IsInt,
  IsOptional,
  IsString,
  MaxLength,
  Min,
  Validate,
  ValidatorConstraint,
} from 'class-validator'
import { statementsOf } from '../stores/schemas/explain'
import { serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'
import { onAllStores, serveRows, statusOf, times } from './support'

class Item {
  @IsInt() @Min(0) @Field({ atomic: true }) stock = 0
  @IsOptional() @Field({ type: 'decimal', atomic: true }) price?: string
  @IsOptional() @Field({ type: BigInt, atomic: true }) views?: bigint
  @Field({ type: [Date], atomic: true }) days?: Date[]
  @Transform(({ value }) => value.map((tag: any) => tag.toLowerCase?.() ?? tag))
  @IsString({ each: true })
  @MaxLength(5, { each: true })
  @ArrayMaxSize(60)
  @Field({ atomic: true })
  tags: string[] = []
  @Field({ type: 'integer' }) plain?: number
  @Field({ type: 'integer', atomic: true, hidden: true }) secret?: number
  @Field({ type: 'integer', atomic: true, readonly: true }) score?: number
}

@ValidatorConstraint()
class WithinCapacity {
  async validate(seats: number, { object }: any) {
    await new Promise(setImmediate)
    return seats <= object.capacity
  }
}

class Room {
  @Field() capacity = 20
  @Validate(WithinCapacity, { message: 'The room is full' }) @Field({ atomic: true }) seats = 0
}

onAllStores('operators', (make) => {
  test('fifty callers that each add one and an item lose none', async () => {
    const { rows } = await serveRows(Item, make({}))
    await rows.create({ id: 'a' })
    const results = await times(50, (at) => rows.modify('a', { stock: { $inc: 1 }, tags: { $add: [`t${at}`, 'ALL'] } }))
    expect(new Set(results.map(({ stock }: any) => stock)).size).toBe(50)
    expect((await rows.read('a')).tags).toHaveLength(51)
    await times(50, (at) => rows.modify('a', { tags: { $remove: [`t${at}`, 'none'] } }))
    expect(await rows.read('a')).toEqual({ id: 'a', stock: 50, tags: ['all'] })
  })

  test('only outcomes that pass the validators are stored', async () => {
    const { rows } = await serveRows(Item, make({}))
    await rows.create({ id: 'a', stock: 10 })
    const statuses = await times(30, () => statusOf(rows.modify('a', { stock: { $inc: -1 } })))
    expect(statuses.sort()).toEqual([...Array(10).fill(200), ...Array(20).fill(400)])
    await expect(rows.modify('a', { plain: 1, tags: { $add: ['too long'] } })).rejects.toMatchObject({
      errors: [{ path: 'tags' }],
    })
    expect(await rows.read('a')).toEqual({ id: 'a', stock: 0, tags: [] })
  })

  test('an async validator sees the whole outcome, while other writes go on', async () => {
    const { rows } = await serveRows(Room, make({ multi: true }))
    await rows.create([{ id: 'a' }, { id: 'b' }].map((room) => ({ ...room, capacity: 20 })))
    // Writes by a filter do not queue with those by id, so the two kinds collide.
    const book = (at: number) =>
      at % 2
        ? rows.modify('a', { seats: { $inc: 1 } })
        : rows.modify(null, { seats: { $inc: 1 } }, { query: { id: 'a' } })
    const statuses = await times(30, (at) => statusOf(book(at)))
    expect(statuses.sort()).toEqual([...Array(20).fill(200), ...Array(10).fill(400)])
    await expect(rows.modify(null, { seats: { $inc: 1 } })).rejects.toThrow('The room is full')
    expect((await rows.index()).map(({ seats }: any) => seats)).toEqual([20, 0])
  })

  test('decimals and bigints are exact, and an empty field counts as nothing', async () => {
    const { rows, http } = await serveRows(Item, make({}))
    await rows.create({ id: 'a' })
    const day = '2024-01-01T00:00:00.000Z'
    const step = { price: { $inc: '0.1' }, views: { $inc: '3002399751580331' }, days: { $add: [day] } }
    await times(3, () => http('PATCH', '/rows/a', step))
    expect((await http('GET', '/rows/a')).body).toMatchObject({ price: '0.3', views: '9007199254740993', days: [day] })
    const { body } = await http('PATCH', '/rows/a', {
      price: { $inc: '-0.35' },
      days: { $remove: '2024-01-01T01:00+01:00' },
    })
    expect(body).toMatchObject({ price: '-0.05', days: [] })
  })

  test('a bulk write changes each row by its own value, or changes none', async () => {
    const { rows } = await serveRows(Item, make({ multi: true }))
    await rows.create([3, 2, 1].map((stock, at) => ({ id: `r${at}`, stock, price: `${at}.5`, tags: [`t${at}`] })))
    await expect(rows.modify(null, { stock: { $inc: -2 } })).rejects.toMatchObject({ code: 400 })
    await rows.modify(null, { stock: { $inc: -1 }, price: { $inc: '0.25' }, tags: { $add: ['x'] }, plain: 7 })
    expect(await rows.index()).toEqual(
      [2, 1, 0].map((stock, at) => ({ id: `r${at}`, stock, price: `${at}.75`, tags: [`t${at}`, 'x'], plain: 7 })),
    )
  })

  test('an operator never upserts, and its outcome must be inside the scope', async () => {
    const { rows } = await serveRows(Item, make({}))
    await rows.create({ id: 'a', stock: 5 })
    const inc = (id: string, $inc: number, scope?: object) =>
      statusOf(Promise.resolve().then(() => rows.inner.modify(id, { stock: { $inc } }, { scope })))
    expect(await inc('new', 1)).toBe(404)
    expect(await inc('a', -9, { stock: { $gt: 5 } })).toBe(404)
    expect(await inc('a', 5, { stock: { $lt: 10 } })).toBe(403)
    expect(await inc('a', 4, { stock: { $lt: 10 } })).toBe(200)
    expect(await rows.index()).toMatchObject([{ id: 'a', stock: 9 }])
  })
})

onEveryDatabase('operators', ({ db: pooled, table }) => {
  const db = pooled.withoutPlugins()

  test('a bulk write takes a few statements, though each row gets another value', async () => {
    const { rows } = await serveRows(Item, new SqlService({ db, table: table(), multi: true }))
    const count = 1200
    await rows.create(Array.from({ length: count }, (_, stock) => ({ stock, views: 2n ** 60n + BigInt(stock) })))
    const statements = await statementsOf(db, () => rows.modify(null, { stock: { $inc: 1 }, views: { $inc: 1 } }))
    expect(statements.filter(({ sql }) => sql.startsWith('update'))).toHaveLength(5)
    const stored = await rows.index({ query: { $sort: { stock: 1 } } })
    expect(stored.map(({ stock, views }: any) => [stock, Number(views - 2n ** 60n)])).toEqual(
      Array.from({ length: count }, (_, at) => [at + 1, at + 1]),
    )
  })

  test('an integer past 64 bits is a 400', async () => {
    const { rows } = await serveRows(Item, new SqlService({ db, table: table() }))
    await rows.create({ id: 'a', views: 2n ** 63n - 1n })
    expect(await statusOf(rows.modify('a', { views: { $inc: 1 } }))).toBe(400)
  })

  test('an async validator holds in transactions that have read before', async () => {
    const { rows } = await serveRows(Room, new SqlService({ db, table: table() }))
    await rows.create({ id: 'a', capacity: 20 })
    const book = async () => {
      await rows.read('a')
      await rows.modify('a', { seats: { $inc: 1 } })
    }
    const statuses = await times(25, () => statusOf(transaction(db, book)))
    expect(statuses.sort()).toEqual([...Array(20).fill(200), ...Array(5).fill(400)])
  })
})

onEveryTransport((start) => {
  test('a client sends operators, hooks see them, and events carry the outcome', async () => {
    const seen: unknown[] = []
    const app = createApp({ logger: false }).use('/rows', new TypedService(Item, new MapService()))
    app.service('rows').hooks({ before: { modify: ({ data }) => void seen.push(data) } })
    app.service('rows').on('modified', ({ stock }) => seen.push(stock))
    const { call } = await start(app)
    await call('rows', 'create', { data: { id: 'a', stock: 1 } })
    const answer = await call('rows', 'modify', { id: 'a', data: { stock: { $inc: 2 }, score: { $inc: 9 } } })
    expect(answer).toEqual({ data: { id: 'a', stock: 3, tags: [] } })
    expect(seen).toEqual([{ stock: { $inc: 2 } }, 3])
  })
})

test.each([
  [{ stock: { $inc: null } }, 'stock has an operator with no value'],
  [{ stock: { $inc: '1' } }, 'stock.$inc must be an integer number'],
  [{ stock: { $inc: 0.5 } }, 'stock.$inc must be an integer number'],
  [{ stock: { $inc: { $inc: 1 } } }, 'stock.$inc must be an integer number'],
  [{ stock: { $inc: Number.MAX_SAFE_INTEGER } }, 'stock must be within ±9007199254740991'],
  [{ stock: { $inc: 1, $mul: 2 } }, 'stock takes one operator, $inc'],
  [{ stock: { $add: [1] } }, 'stock takes one operator, $inc'],
  [{ stock: {} }, 'stock must be an integer number'],
  [{ price: { $inc: 0.1 } }, 'price.$inc must be a decimal number written as text'],
  [{ tags: { $inc: 1 } }, 'tags takes one operator, $add or $remove'],
  [{ tags: { $add: ['a'], $remove: ['b'] } }, 'tags takes one operator, $add or $remove'],
  [{ tags: { $add: [7] } }, 'tags.0 must be a string'],
  [{ plain: { $inc: 1 } }, 'plain must be an integer number'],
])('%j is a 400 that changes nothing', async (data, message) => {
  const { rows, http } = await serveRows(Item, new MapService())
  const before = await rows.create({ id: 'a', stock: 1 })
  const { status, body } = await http('PATCH', '/rows/a', data)
  expect([status, body.message]).toEqual([400, expect.stringContaining(message)])
  expect(await rows.read('a')).toEqual(before)
})

test('only the modify of a store takes an operator, and no client may use one on a hidden field', async () => {
  @Model(Item)
  class ByHand extends Service {
    modify(_id: string, data: unknown) {
      return data
    }
  }
  const app = createApp({ logger: false })
    .use('/rows', new TypedService(Item, new MapService()))
    .use('/own', new ByHand())
  const { http } = await serve(app)
  await http('POST', '/rows', { id: 'a' })
  const data = { stock: { $inc: 1 } }
  expect((await http('POST', '/rows', data)).status).toBe(400)
  expect((await http('PUT', '/rows/a', data)).status).toBe(400)
  expect((await http('PATCH', '/own/a', data)).status).toBe(400)
  expect((await http('PATCH', '/rows/a', { secret: { $inc: 1 } })).status).toBe(403)
  expect(await app.service('rows').modify('a', { secret: { $inc: 1 } })).toMatchObject({ secret: 1 })
})

test('a form spells operators with brackets', async () => {
  const { rows, http } = await serveRows(Item, new MapService())
  await rows.create({ id: 'a' })
  const send = (form: string) => http('PATCH', '/rows/a', form, { 'content-type': 'application/x-www-form-urlencoded' })
  expect((await send('stock[$inc]=2&tags[$add]=New')).body).toEqual({ id: 'a', stock: 2, tags: ['new'] })
  expect((await send('stock[$inc]=')).status).toBe(400)
  expect((await send('stock[$inc]=two')).status).toBe(400)
})

test('a scope judges the outcome where modify is overridden', async () => {
  @Model(Item)
  @Access(() => ({ stock: { $lt: 5 } }))
  class Items extends MapService<Item> {
    modify(id: string, data: Partial<Item>, _params?: Params) {
      return super.modify(id, data)
    }
  }
  const { http } = await serve(createApp({ logger: false }).use('/rows', new Items()))
  await http('POST', '/rows', { id: 'a' })
  expect((await http('PATCH', '/rows/a', { stock: { $inc: 4 } })).status).toBe(200)
  expect((await http('PATCH', '/rows/a', { stock: { $inc: 1 } })).status).toBe(403)
})

test('an atomic field of a type with no operator stops the start', () => {
  class Note {
    @Field({ atomic: true }) text = ''
  }
  expect(() => createApp().use('/notes', new TypedService(Note, new MapService()))).toThrow(
    /Note.text.*BAD_ATOMIC_FIELD/,
  )
})
