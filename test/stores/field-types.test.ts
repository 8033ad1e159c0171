import { createApp, Field, Index, MapService, TypedService, Unique, type StoreOptions } from 'alula'
import { MongoService } from 'alula/mongo'
import fc from 'fast-check'
import { mingoCollection, mingoServer } from '../support/mingo'
import { eventually, serve } from '../support/serve'

@Unique('shop', 'price')
@Index('shop', 'createdAt')
@Unique('code')
class Offer {
  @Field({ type: String }) shop?: string
  @Field({ type: String }) code?: string
  @Field({ type: 'decimal' }) price?: string
  @Field({ type: 'day' }) until?: string
  @Field({ type: ['day'] }) holidays?: string[]
}

async function offers(make: (options: StoreOptions) => object = (options) => new MapService(options)) {
  const app = createApp().use('/offers', new TypedService<any>(Offer, make({ multi: true, timestamps: true })))
  const server = await serve(app)
  const found = async (query: string) => (await server.http('GET', `/offers?${query}`)).body.map(({ id }: any) => id)
  return { ...server, found, service: app.service('offers') }
}

describe.each<[string, (options: StoreOptions) => object]>([
  ['MapService', (options) => new MapService(options)],
  ['a mingo collection', (options) => new MongoService(mingoCollection('offers'), options)],
])('on %s', (_, make) => {
  test('decimals compare and sort as numbers, and days as days', async () => {
    const { service, found } = await offers(make)
    await service.create([
      { id: 'a', price: '10', until: '2024-02-29' },
      { id: 'b', price: '1.50', until: '2023-12-31' },
      { id: 'c', price: '-9.5' },
      { id: 'd', price: '9' },
      { id: 'e' },
    ])
    expect((await service.read('b')).price).toBe('1.50')
    expect(await found('price=1.5')).toEqual(['b'])
    expect(await found('price[$nin]=01.500&price[$nin]=null')).toEqual(['a', 'c', 'd'])
    expect(await found('price[$gt]=2')).toEqual(['a', 'd'])
    expect(await found('$sort[price]=1')).toEqual(['e', 'c', 'b', 'd', 'a'])
    expect(await found('until[$lt]=2024-01-01')).toEqual(['b'])
    expect(await found('until=null')).toEqual(['c', 'd', 'e'])
  })

  test('a repeat of a unique set of fields is a 409 that names them all', async () => {
    const { service } = await offers(make)
    const conflict = { code: 409, errors: [{ path: 'shop' }, { path: 'price' }] }
    await service.create({ id: 'a', shop: 'x', price: '1.50', code: 'A' })
    await service.create([{ id: 'b', shop: 'x' }, { shop: 'x' }, { price: '1.5' }, { shop: 'y', price: '1.5' }])
    await expect(service.create({ shop: 'x', price: '1.5' })).rejects.toMatchObject(conflict)
    await expect(service.modify('b', { price: '1.500' })).rejects.toMatchObject(conflict)
    await expect(service.create({ code: 'A' })).rejects.toMatchObject({ code: 409, errors: [{ path: 'code' }] })
    await service.modify('a', { price: null })
    await service.modify('b', { price: '1.5' })
    await service.remove('b')
    await service.create({ shop: 'x', price: '1.5' })
  })
})

test.each<[string, () => any]>([
  ['MapService', () => new MapService({ multi: true })],
  ['a mingo collection', () => new MongoService(mingoServer({ replicaSet: true }).collection('rows'), { multi: true })],
])('a bulk write on %s reaches 70,000 rows', async (_, make) => {
  const store = make()
  await store.create(Array.from({ length: 70_001 }, () => ({ n: 1 })))
  expect((await store.modify(null, { n: 2 }, { query: { n: 1, $limit: 70_000 } })).length).toBe(70_000)
  expect((await store.remove(null, { query: { n: 2 } })).length).toBe(70_000)
  expect(await store.index()).toMatchObject([{ n: 1 }])
})

test('a value that is no day or no exact decimal is a 400', async () => {
  const { http } = await offers()
  const days = ['2023-02-29', '2024-1-1', '2024-01-01T00:00:00Z', '0000-01-01', '', 20240101]
  const prices = ['1e3', '1,5', '.', '', ' 1', 'NaN', 0.1, 2 ** 53, '1'.repeat(1001)]
  for (const sent of [...days.map((until) => ({ until })), ...prices.map((price) => ({ price }))]) {
    expect((await http('POST', '/offers', sent)).body).toMatchObject({ errors: [{ path: Object.keys(sent)[0] }] })
  }
  expect((await http('POST', '/offers', { holidays: ['soon'] })).body.errors[0].path).toBe('holidays.0')
  for (const query of ['until=soon', 'price[$gt]=cheap', 'price[$like]=1%25', 'until[$like]=2024%25']) {
    expect((await http('GET', `/offers?${query}`)).status).toBe(400)
  }
})

test.each([
  ['+007.50', '7.50'],
  ['.5', '0.5'],
  ['-0.0', '0.0'],
  [12, '12'],
])('the decimal %p is kept as %p', async (price, kept) => {
  expect((await (await offers()).http('POST', '/offers', { price })).body.price).toBe(kept)
})

test("a form's empty inputs are no day and no decimal", async () => {
  const { http } = await offers()
  const headers = { 'content-type': 'application/x-www-form-urlencoded' }
  const { body } = await http('POST', '/offers', 'price=null&until=&holidays=&holidays=2024-12-25', headers)
  expect([body.price, body.until, body.holidays]).toEqual([undefined, undefined, ['2024-12-25']])
})

test('decimals of any length sort as their exact values do', async () => {
  const { service } = await offers()
  const scaled = fc.sample(fc.oneof(fc.bigInt(), fc.bigInt(-3000n, 3000n)), { seed: 5, numRuns: 400 })
  const textOf = (value: bigint) => {
    const digits = String(value < 0n ? -value : value).padStart(4, '0')
    return `${value < 0n ? '-' : ''}${digits.slice(0, -3)}.${digits.slice(-3)}`
  }
  await service.create(scaled.map((value) => ({ price: textOf(value) })))
  const sorted = await service.index({ query: { $sort: { price: 1 } } })
  expect(sorted.map(({ price }: any) => price)).toEqual(scaled.sort((a, b) => Number(a - b)).map(textOf))
})

test('a live list hears of a decimal in another spelling', async () => {
  const { client, service } = await offers()
  const query = { price: '1.5' }
  const list = client().service('offers').live({ query })
  list.subscribe(() => {})
  await eventually(() => expect(list.getStatus()).toBe('live'))
  await service.create({ id: 'a', price: '1.50' })
  await eventually(() => expect(list.getSnapshot()).toMatchObject([{ id: 'a' }]))
})

describe('a mistake stops the start', () => {
  const start = async (model: new () => object) =>
    serve(createApp({ logger: false }).use('/rows', new TypedService<any>(model, new MapService())))

  test.each([
    ['cost', /@Index on Wrong names 'cost', which is not one of its fields: id, tags/],
    ['createdAt', /names 'createdAt', which is not one/],
    ['tags', /names 'tags', which holds a list or an object/],
  ])('an index on %s', async (name, message) => {
    @Index('id', name)
    class Wrong {
      @Field({ type: [String] }) tags?: string[]
    }
    await expect(start(Wrong)).rejects.toMatchObject({
      code: 'ALULA_BAD_INDEX',
      message: expect.stringMatching(message),
    })
  })

  test('an index that repeats a field, or is on a property', () => {
    expect(() => Unique('a', 'a')(Offer)).toThrow('each once')
    expect(() => Index('a')(Offer.prototype as never)).toThrow('Move it to the class')
  })

  test('a decimal id', async () => {
    class Wrong {
      @Field({ type: 'decimal' }) id!: string
    }
    await expect(start(Wrong)).rejects.toMatchObject({ code: 'ALULA_DECIMAL_ID' })
  })
})
