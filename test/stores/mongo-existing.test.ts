import { createApp, Field, Index, TypedService, Unique, type StoreOptions } from 'alula'
import { MongoService } from 'alula/mongo'
import { storeSuite } from 'alula/testing'
import { IsDateString, IsOptional } from 'class-validator'
import { Decimal128, Double, Int32, Long, ObjectId, UUID } from 'mongodb'
import { layoutOf } from '../../src/stores/layout'
import { MongoStorage } from '../../src/stores/mongo/mongo-storage'
import { ResultTooLarge } from '../../src/stores/storage'
import { mingoCollection, mingoServer } from '../support/mingo'
import { serve } from '../support/serve'

class Person {
  @Field({ type: String, unique: true }) email?: string
  @Field({ type: String }) name?: string
  @Field({ type: String }) owner?: string
  @Field({ type: Number }) score?: number
  @Field({ type: 'decimal' }) price?: string
  @IsOptional() @IsDateString() at?: Date
}

class Counted {
  @Field({ type: Number }) id!: number
}

class Big {
  @Field({ type: BigInt }) id!: bigint
}

async function holding(documents: object[]) {
  const collection = mingoCollection('items')
  await collection.insertMany(documents)
  return collection
}

async function mounted(collection: any, model?: new () => object, options: StoreOptions = {}): Promise<any> {
  const store = new MongoService(collection, { multi: true, ...options })
  const app = createApp({ logger: false }).use('/items', model ? new TypedService<any>(model, store) : store)
  await serve(app)
  return app.service('items')
}

const idsOf = async (service: any, query: object) => (await service.index({ query })).map(({ id }: any) => id)
const rawOf = (collection: any, _id: unknown) => collection.findOne({ _id }, { promoteValues: false })
const namesOf = async (collection: any) => (await collection.indexes()).slice(1).map(({ name }: any) => name)

describe('on a replica set', () => {
  storeSuite(test, (options) => new MongoService(mingoServer({ replicaSet: true }).collection('items'), options))
})

describe('indexes', () => {
  test.each([
    [{ email: 1 }, { unique: true }, ['email_1']],
    [{ email: -1 }, { unique: true, name: 'by email' }, ['by email']],
    [{ email: 1 }, { unique: true, partialFilterExpression: { email: { $type: 'string' } } }, ['email_1']],
    [{ email: 1 }, {}, ['email_1', 'email_1_alula']],
    [{ email: 1 }, { unique: true, partialFilterExpression: { active: true } }, ['email_1', 'email_1_alula']],
  ])('beside an index on %j with %j, a repeat is a 409', async (keys, options, names) => {
    const collection = await holding([{ _id: 'a', email: 'a' }])
    await collection.createIndex(keys, options)
    await mounted(collection, Person)
    const people = await mounted(collection, Person)
    expect(await namesOf(collection)).toEqual(names)
    await expect(people.create({ email: 'a' })).rejects.toMatchObject({ code: 409, errors: [{ path: 'email' }] })
  })

  test('stored nulls are not repeats, but real repeats stop the start', async () => {
    const people = await mounted(await holding(['a', 'b'].map((_id) => ({ _id, email: null }))), Person)
    await people.modify('a', { email: 'a' })
    await expect(people.modify('b', { email: 'a' })).rejects.toMatchObject({ code: 409 })
    await expect(mounted(await holding(['a', 'b'].map((_id) => ({ _id, email: 'a' }))), Person)).rejects.toThrow('dup')
  })

  test('those of the class are made', async () => {
    @Index('name', 'id')
    @Unique('owner', 'name')
    class Indexed extends Person {}
    const collection = mingoCollection('items')
    await mounted(collection, Indexed)
    expect(await namesOf(collection)).toEqual(['email_1', 'name_1__id_1', 'owner_1_name_1'])
  })
})

describe.each([
  ['a UUID', () => new UUID()],
  ['an ObjectId', () => new ObjectId()],
])('%s', (_, make) => {
  test('as an id is shown, found and written as text, and never doubled', async () => {
    const _id = make()
    const id = _id.toHexString()
    const collection = await holding([{ _id, name: 'a' }])
    const people = await mounted(collection, Person)
    expect(await people.index()).toEqual([{ id, name: 'a' }])
    expect(await people.modify(id, { name: 'b' })).toEqual({ id, name: 'b' })
    expect(await people.update(id, { name: 'c' })).toEqual({ id, name: 'c' })
    await expect(people.create({ id })).rejects.toMatchObject({ code: 409 })
    expect(await collection.find({}).toArray()).toEqual([{ _id, name: 'c' }])
    await people.remove(id)
    expect(await people.index()).toEqual([])
  })

  test.each([Person, undefined])('in a field is found by its text, with the model %p', async (model) => {
    const [owner, other] = [make(), make()]
    const text = owner.toHexString()
    const collection = await holding([
      { _id: 'a', owner },
      { _id: 'b', owner: text },
      { _id: 'c', owner: other },
    ])
    const people = await mounted(collection, model)
    expect(await idsOf(people, { owner: text })).toEqual(['a', 'b'])
    expect(await idsOf(people, { owner: { $nin: [text] } })).toEqual(['c'])
    expect(await people.modify('a', { name: 'x' }, { scope: { owner: text } })).toMatchObject({ name: 'x' })
    await people.modify('c', { owner: text })
    expect((await rawOf(collection, 'c')).owner).toEqual(owner)
  })
})

describe('counted ids', () => {
  test('go on after those that other programs stored', async () => {
    const collection = await holding([{ _id: 1 }, { _id: new Double(2) }, { _id: 3n }, { _id: 'text' }])
    const rows = await mounted(collection, Counted)
    expect(await rows.create([{}, {}])).toEqual([{ id: 4 }, { id: 5 }])
    await collection.insertMany([{ _id: 6 }])
    const made = await Promise.all([rows.create({}), rows.create({}), rows.create({})])
    expect(made.map(({ id }) => id).sort()).toEqual([7, 8, 9])
  })

  test('are exact past 2^53', async () => {
    const rows = await mounted(await holding([{ _id: 2n ** 59n + 1n }]), Big)
    expect(await rows.create({})).toEqual({ id: 2n ** 59n + 2n })
    await rows.create({ id: 2n ** 60n })
    expect(await rows.create([{}, {}])).toEqual([{ id: 2n ** 60n + 1n }, { id: 2n ** 60n + 2n }])
  })

  test('are never rounded, and end with an error that stores nothing', async () => {
    const collection = await holding([{ _id: Number.MAX_SAFE_INTEGER - 1 }, { _id: 2n ** 60n + 1n }])
    const rows = await mounted(collection, Counted)
    expect(await rows.create({})).toEqual({ id: Number.MAX_SAFE_INTEGER })
    await expect(rows.create({})).rejects.toThrow('has passed the largest id')
    expect(await idsOf(rows, {})).toEqual([Number.MAX_SAFE_INTEGER - 1, Number.MAX_SAFE_INTEGER, 2n ** 60n + 1n])
  })
})

describe('modify', () => {
  test.each([Person, undefined])('touches only its fields, with the model %p', async (model) => {
    const others = {
      score: new Double(5),
      small: Long.fromNumber(7),
      count: new Int32(1),
      price: new Double(0.1),
      owner: null,
      at: '2024-05-06',
      nested: { ratio: new Double(1), none: null },
      'dotted.name': true,
    }
    const collection = await holding([{ _id: 'a', name: 'a', ...others }])
    await (await mounted(collection, model)).modify('a', { name: 'b' })
    expect(await rawOf(collection, 'a')).toEqual({ _id: 'a', name: 'b', ...others })
  })

  test('keeps what concurrent calls wrote to other fields', async () => {
    const items = await mounted(await holding([{ _id: 'a' }]))
    const results = await Promise.all([...'bcdefghi'].map((field) => items.modify('a', { [field]: 1 })))
    expect(results.map((result) => Object.keys(result).length).sort()).toEqual([2, 3, 4, 5, 6, 7, 8, 9])
  })

  test('works on a 9 MB document, and refuses one that no server could hold', async () => {
    const large = (letter: string) => letter.repeat(9_000_000)
    const items = await mounted(await holding([{ _id: 'a', text: large('a') }]))
    await items.modify('a', { name: 'b' })
    await items.modify('a', { text: large('b') })
    await expect(items.modify('a', { more: large('c') })).rejects.toMatchObject({ code: 400 })
    await expect(items.create({ text: large('a'), more: large('b') })).rejects.toMatchObject({ code: 400 })
    const { text, ...rest } = await items.remove('a')
    expect([text === large('b'), rest]).toEqual([true, { id: 'a', name: 'b' }])
  })
})

test('dates that are stored as text compare as instants beside real dates', async () => {
  const collection = await holding([
    { _id: 'a', at: '2024-05-06T12:00:00+05:00' },
    { _id: 'b', at: new Date('2024-05-06T08:00:00Z') },
    { _id: 'c', at: '2024-05-06T09:00:00Z' },
    { _id: 'd' },
  ])
  const people = await mounted(collection, Person)
  expect(await idsOf(people, { at: { $lt: '2024-05-06T08:30:00Z' } })).toEqual(['a', 'b'])
  expect(await idsOf(people, { at: '2024-05-06T07:00:00Z' })).toEqual(['a'])
  expect(await idsOf(people, { at: { $nin: ['2024-05-06T07:00:00Z', null] } })).toEqual(['b', 'c'])
  expect(await people.index({ query: { $sort: { at: -1 }, $skip: 1, $limit: 2 } })).toEqual([
    { id: 'b', at: new Date('2024-05-06T08:00:00Z') },
    { id: 'a', at: new Date('2024-05-06T07:00:00Z') },
  ])
  await people.modify('a', { at: '2025-01-01' })
  expect((await rawOf(collection, 'a')).at).toBe('2025-01-01T00:00:00.000Z')
})

test('a decimal is stored as a Decimal128, and read from any type of number', async () => {
  const prices = [new Decimal128('1.5E-7'), new Decimal128('-1.5E+3'), 0.1, 7n]
  const collection = await holding(prices.map((price, at) => ({ _id: `${at}`, price, score: new Decimal128('2.5') })))
  const people = await mounted(collection, Person)
  const shown = ['0.00000015', '-1500', '0.1', '7']
  expect(await people.index()).toEqual(shown.map((price, at) => ({ id: `${at}`, price, score: 2.5 })))
  await people.create({ id: 'new', price: '1.50' })
  expect((await rawOf(collection, 'new')).price).toEqual(new Decimal128('1.50'))
  await expect(people.create({ price: '1'.repeat(35) })).rejects.toMatchObject({ code: 400 })
})

describe.each([false, true])('a bulk write, with transactions %p', (replicaSet) => {
  test('with a limit of 0 reaches no row', async () => {
    const items = await mounted(mingoServer({ replicaSet }).collection('items'))
    await items.create([{ n: 1 }, { n: 1 }])
    expect(await items.remove(null, { query: { n: 1, $limit: 0 } })).toEqual([])
    expect(await items.index()).toHaveLength(2)
  })
})

test('a bulk write that fails on a replica set changes nothing', async () => {
  const people = await mounted(mingoServer({ replicaSet: true }).collection('items'), Person)
  await people.create([{ name: 'a' }, { name: 'a' }])
  await expect(people.modify(null, { email: 'a' }, { query: { name: 'a' } })).rejects.toMatchObject({ code: 409 })
  expect(await idsOf(people, { email: 'a' })).toEqual([])
})

test('a select stops at its bound on bytes', async () => {
  const collection = await holding(['a', 'b', 'c'].map((_id) => ({ _id, text: 'x'.repeat(1000) })))
  const storage = new MongoStorage(collection, layoutOf(undefined, 'id', false))
  const query = {
    where: { op: 'and', conditions: [] },
    sort: [],
    skip: 0,
    limit: undefined,
    select: undefined,
  } as const
  expect(await storage.select(query, 4000)).toHaveLength(3)
  await expect(storage.select(query, 2500)).rejects.toBeInstanceOf(ResultTooLarge)
})
