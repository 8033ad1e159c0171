import assert from 'node:assert/strict'
import { IsOptional, IsString } from 'class-validator'
import { createApp } from '../app/app'
import type { HookedService } from '../call/hooked-service'
import { Field } from '../model/field'
import type { StoreOptions } from '../service/options'
import { Providers } from '../service/params'
import { TypedService } from '../service/typed-service'
import type { Fields } from '../values/records'

class Item {
  @Field({ type: String }) id!: string
  @IsString() name!: string
  @IsOptional() @Field({ type: String, unique: true }) code?: string
  @IsOptional() @Field({ type: Number, index: true }) size?: number
  @IsOptional() @Field({ type: Boolean }) done?: boolean
  @IsOptional() @Field({ type: Date }) at?: Date
  @IsOptional() @Field({ type: BigInt }) big?: bigint
  @IsOptional() @Field({ type: Object }) extra?: object
  @IsOptional() @Field({ type: String, hidden: true }) secret?: string
}

class Counted {
  @Field({ type: Number }) id!: number
  @IsOptional() @Field({ type: String }) name?: string
}

type Case = (items: HookedService) => Promise<void>

const plain = (record: unknown): Fields => ({ ...(record as Fields) })
const namesOf = async (rows: Promise<unknown>): Promise<unknown[]> =>
  Array.from((await rows) as Fields[], ({ name }) => name)

const cases: [name: string, options: StoreOptions, run: Case, model?: typeof Counted][] = [
  [
    'gives every kind of value back as it went in',
    {},
    async (items) => {
      const extra = { list: [1, 'two', null, { deep: true }], text: '"\\\0' }
      for (const name of ['00420', '9007199254740993', 'bolt-2024', "'; --\\ %_ 😀\0\x01\x01 \n", '']) {
        const data = {
          name,
          size: 0.1 + 0.2,
          done: false,
          at: new Date('1969-07-20T20:17:40.123Z'),
          big: -(2n ** 63n) + 1n,
          extra,
        }
        const { id } = await items.create(data)
        assert.deepEqual(structuredClone(await items.read(id as string)), structuredClone({ id, ...data }))
      }
    },
  ],
  [
    'merges on modify, replaces on update, and gives what remove took',
    {},
    async (items) => {
      await items.create({ id: 'a', name: 'one', size: 1, done: true })
      assert.deepEqual(plain(await items.modify('a', { size: 2, done: null })), { id: 'a', name: 'one', size: 2 })
      assert.deepEqual(plain(await items.update('a', { name: 'two' })), { id: 'a', name: 'two' })
      assert.deepEqual(plain(await items.remove('a')), { id: 'a', name: 'two' })
      await assert.rejects(items.read('a'), { code: 404 })
    },
  ],
  [
    'shares no record with a caller',
    {},
    async (items) => {
      const extra = { n: 1 }
      const made = await items.create({ id: 'a', name: 'x', extra })
      for (const held of [extra, made.extra, (await items.read('a')).extra]) {
        Object.assign(held as object, { n: 2 })
      }
      assert.equal(JSON.stringify((await items.read('a')).extra), '{"n":1}')
    },
  ],
  [
    'refuses a taken id or unique value by its field, and tells letter cases apart',
    {},
    async (items) => {
      for (const [id, code] of [['a', 'k'], ['A', 'K'], ['a ', 'k '], ['b'], ['c']]) {
        await items.create({ id, name: 'x', code })
      }
      const conflict = (path: string) => (error: { code: number; errors: { path: string }[] }) =>
        error.code === 409 && error.errors[0]?.path === path
      await assert.rejects(items.create({ id: 'a', name: 'x' }), conflict('id'))
      await assert.rejects(items.create({ name: 'x', code: 'k' }), conflict('code'))
      await assert.rejects(items.modify('b', { code: 'k' }), conflict('code'))
      await assert.rejects(items.modify('new', { name: 'x', code: 'k' }), conflict('code'))
    },
  ],
  [
    'treats null, patterns and order in one way',
    { multi: true },
    async (items) => {
      await items.create([{ name: 'b', size: 2 }, { name: 'É%', size: 1 }, { name: 'B' }])
      const find = (query: Fields): Promise<unknown[]> => namesOf(items.index({ query }))
      assert.deepEqual(await find({}), ['b', 'É%', 'B'])
      assert.deepEqual(await find({ size: { $ne: 2 }, $sort: { size: 1 } }), ['B', 'É%'])
      assert.deepEqual(await find({ size: { $in: [null, 2] }, $sort: { name: 1 } }), ['B', 'b'])
      assert.deepEqual(await find({ $or: [{ size: { $lt: 2 } }, { id: { $in: [] } }] }), ['É%'])
      assert.deepEqual(await find({ name: { $like: 'b%' } }), ['b'])
      assert.deepEqual(await find({ name: { $ilike: '%é\\%%' } }), ['É%'])
      for (const query of [
        { colour: 1 },
        { name: undefined },
        { name: { $regex: 'b' } },
        { $sort: { 'lower(name)': 1 } },
      ]) {
        await assert.rejects(find(query), { code: 400 })
      }
    },
  ],
  [
    'gives pages, and reads many in the order asked',
    { multi: true, paginate: { default: 2, max: 3 } },
    async (items) => {
      await items.create([...'abcde'].map((id) => ({ id, name: id })))
      const { data, ...page } = plain(await items.index({ query: { $skip: 1, $select: ['name'] } }))
      assert.deepEqual([page, await namesOf(Promise.resolve(data))], [{ total: 5, limit: 2, skip: 1 }, ['b', 'c']])
      assert.deepEqual(await namesOf(items.readMany(['e', 'a', 'c', 'b'])), ['e', 'a', 'c', 'b'])
      await assert.rejects(items.readMany(['a', 'z']), { code: 404 })
      assert.equal((await items.findOne({ query: { $sort: { name: -1 } } })).name, 'e')
    },
  ],
  [
    'writes nothing where the query beside an id does not match',
    {},
    async (items) => {
      await items.create({ id: 'a', name: 'x' })
      const params = { query: { name: 'y' } }
      for (const id of ['a', 'new']) {
        await assert.rejects(items.modify(id, { name: 'y' }, params), { code: 404 })
      }
      await assert.rejects(items.remove('a', params), { code: 404 })
      assert.deepEqual(await namesOf(items.index()), ['x'])
    },
  ],
  [
    'upserts one whole record under concurrency, and keeps concurrent changes to different fields',
    {},
    async (items) => {
      await assert.rejects(items.modify('a', { size: 1 }), { code: 400 })
      await Promise.all(
        [{ size: 1 }, { done: true }, { code: 'k' }].map((data) => items.modify('a', { name: 'x', ...data })),
      )
      await Promise.all([items.modify('a', { name: 'y' }), items.modify('a', { size: 2 })])
      assert.deepEqual(Array.from(await items.index({ paginate: false }), plain), [
        { id: 'a', name: 'y', size: 2, done: true, code: 'k' },
      ])
    },
  ],
  [
    'counts ids up, past any that was chosen, and never reuses one',
    {},
    async (items) => {
      assert.equal((await items.create({})).id, 1)
      await items.update('5', { name: 'chosen' })
      assert.equal((await items.create({})).id, 6)
      await items.remove(6)
      assert.equal((await items.create({})).id, 7)
      await assert.rejects(items.modify('5x', { name: 'x' }), { code: 404 })
    },
    Counted,
  ],
  [
    'refuses a chosen id that would use up the counter',
    {},
    async (items) => {
      await assert.rejects(items.create({ id: Number.MAX_SAFE_INTEGER }), { code: 400 })
      await assert.rejects(items.update(Number.MAX_SAFE_INTEGER, {}), { code: 400 })
      assert.equal((await items.create({})).id, 1)
    },
    Counted,
  ],
  [
    "keeps timestamps, and the hidden fields that a client's update leaves out",
    { timestamps: true },
    async (items) => {
      const { createdAt } = await items.create({ id: 'a', name: 'x', secret: 's' })
      const updated = await items.update('a', { name: 'y' }, { provider: Providers.rest })
      assert.deepEqual([updated.secret, Number(updated.createdAt)], ['s', Number(createdAt)])
      assert.ok(Number(updated.updatedAt) >= Number(createdAt))
    },
  ],
  [
    'keeps to a scope',
    { paginate: { default: 9 }, multi: true },
    async (items) => {
      await items.create([
        { id: 'a', name: 'mine' },
        { id: 'b', name: 'theirs' },
      ])
      const store = items.inner
      const params = { scope: { name: 'mine' } }
      assert.equal(plain(await store.index({ ...params, query: { $or: [{ id: 'a' }, { id: 'b' }] } })).total, 1)
      await assert.rejects(async () => store.update('b', { name: 'mine' }, params), { code: 404 })
      await assert.rejects(async () => store.modify('a', { name: 'theirs' }, params), { code: 403 })
      await assert.rejects(async () => store.update('c', { name: 'theirs' }, params), { code: 403 })
      assert.deepEqual(await namesOf(Promise.resolve(store.remove(null, params))), ['mine'])
    },
  ],
]

/**
 * Declares the tests that every store must pass. `makeStore` gives a new, empty store with the options.
 *
 * @example
 * storeSuite(test, (options) => new MapService(options))
 */
export function storeSuite(
  test: (name: string, run: () => Promise<void>) => unknown,
  makeStore: (options: StoreOptions) => object | Promise<object>,
): void {
  for (const [name, options, run, model = Item] of cases) {
    test(name, async () => {
      const app = createApp({ logger: false, websocket: false })
      app.use('/items', new TypedService<object>(model, await makeStore({ ...options })))
      await app.listen(0)
      try {
        await run(app.service('items'))
      } finally {
        await app.close()
      }
    })
  }
}
