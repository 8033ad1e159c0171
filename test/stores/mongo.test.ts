import { MongoService } from 'alula/mongo'
import { Decimal128, ObjectId } from 'mongodb'
import { mingoCollection } from '../support/mingo'

test("another program's document keeps its values through a write", async () => {
  const collection = mingoCollection('items')
  const owner = new ObjectId()
  await collection.insertMany([{ _id: 'a', id: 'theirs', owner, price: new Decimal128('1.50'), 2024: true }])
  const modified = await new MongoService(collection).modify('a', { nested: { gone: undefined } })
  expect(JSON.parse(JSON.stringify(modified))).toEqual({
    id: 'a',
    owner: owner.toHexString(),
    price: { $numberDecimal: '1.50' },
    2024: true,
    nested: {},
  })
  await collection.insertMany([{ _id: 'b', count: 5n }])
  expect(await new MongoService(collection).read('b')).toEqual({ id: 'b', count: 5 })
  const stored = await collection.findOne({})
  expect([stored.id, Object.keys(stored.nested)]).toEqual(['theirs', []])
})

test.each([[{ n: 2n ** 64n }], [{ a: { _bsontype: 'Long' } }], [{ _bsontype: 'Long' }], [{ a: [{ '\0': 1 }] }]])(
  '%p, which the driver would change or choke on, is a 400',
  async (data) => {
    await expect(new MongoService(mingoCollection('items')).create(data)).rejects.toMatchObject({ code: 400 })
  },
)

test('a connection that is lost during a write is a 503', async () => {
  const lost = Object.assign(new Error('closed'), {
    name: 'MongoBulkWriteError',
    errorResponse: { name: 'MongoNetworkError' },
  })
  const collection = { ...mingoCollection('items'), insertMany: () => Promise.reject(lost) }
  await expect(new MongoService(collection).create({})).rejects.toMatchObject({ code: 503 })
})
