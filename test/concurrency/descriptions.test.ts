import Ajv from 'ajv/dist/2020'
import { createApp, Field, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { connect, idempotency, SqlService } from 'alula/sql'
import { IsInt, Min } from 'class-validator'
import { atEnd, serve } from '../support/serve'

class Item {
  @IsInt() @Min(0) @Field({ atomic: true }) stock = 0
  @Field({ type: [String], atomic: true }) tags: string[] = []
  @Field({ version: true }) version!: number
}

async function shop() {
  const db = connect('sqlite::memory:')
  atEnd(() => db.destroy())
  const store = new SqlService({ db, table: 'items', multi: true, paginate: { max: 1, cursor: true, total: false } })
  const app = createApp({ logger: false })
    .use('/items', new TypedService(Item, store))
    .configure(idempotency({ db }))
    .configure(graphql())
    .configure(openapi())
  const { http } = await serve(app)
  await http('POST', '/items', [{ id: 'a' }, { id: 'b' }])
  const run = async (query: string, headers = {}) => (await http('POST', '/graphql', { query }, headers)).body
  return { http, run }
}

describe('over GraphQL', () => {
  test('operators are arguments, and a version is a field of the data', async () => {
    const { run } = await shop()
    const modify = (args: string) => run(`mutation { modifyItem(id: "a", ${args}) { stock tags version } }`)
    expect((await modify('inc: { stock: 2 }, add: { tags: ["x", "y"] }')).data.modifyItem).toEqual({
      stock: 2,
      tags: ['x', 'y'],
      version: 2,
    })
    expect((await modify('data: { version: 2 }, remove: { tags: "x" }')).data.modifyItem.tags).toEqual(['y'])
    for (const [args, code] of [
      ['data: { version: 2 }', 409],
      ['inc: { stock: -3 }', 400],
      ['inc: { stock: null }', 400],
      ['data: { stock: 1 }, inc: { stock: 1 }', 400],
    ] as const) {
      expect((await modify(args)).errors[0].extensions).toMatchObject({ code })
    }
    const { data } = await run('mutation { modifyItems(filter: { stock: { gte: 0 } }, inc: { stock: 1 }) { stock } }')
    expect(data.modifyItems).toEqual([{ stock: 3 }, { stock: 1 }])
  })

  test('a page has next, for after', async () => {
    const { run } = await shop()
    const page = async (after: string | null) =>
      (await run(`{ items(after: ${JSON.stringify(after)}) { total next data { id } } }`)).data.items
    const { next, data } = await page(null)
    expect([data, await page(next)]).toEqual([[{ id: 'a' }], { total: null, next: null, data: [{ id: 'b' }] }])
  })

  test('a key is an argument, or a header that covers each field of the request', async () => {
    const { run } = await shop()
    const addOne = (more = '') => `modifyItem(id: "a", inc: { stock: 1 } ${more}) { stock }`
    for (let round = 0; round < 2; round++) {
      expect((await run(`mutation { ${addOne('idempotencyKey: "k"')} }`)).data).toEqual({ modifyItem: { stock: 1 } })
      const both = await run(`mutation { one: ${addOne()} two: ${addOne()} }`, { 'idempotency-key': 'both' })
      expect(both.data).toEqual({ one: { stock: 2 }, two: { stock: 3 } })
    }
  })
})

test('OpenAPI describes operators, conditions, keys and cursors', async () => {
  const { http } = await shop()
  const { paths, components } = (await http('GET', '/openapi.json')).body
  const fits = (schema: object, value: unknown) => new Ajv({ strict: false }).validate({ ...schema, components }, value)
  const json = (part: any) => part.content['application/json'].schema
  const namesIn = ({ parameters }: any) => parameters.map(({ name }: any) => name)
  const { get, patch, put } = paths['/items/{id}']

  const operators = { stock: { $inc: -1 }, tags: { $add: ['x'] }, version: 1 }
  expect(fits(json(patch.requestBody), operators)).toBe(true)
  expect(fits(json(patch.requestBody), { stock: { $add: [1] } })).toBe(false)
  expect(fits(json(put.requestBody), operators)).toBe(false)

  expect(namesIn(patch)).toEqual(expect.arrayContaining(['If-Match', 'Idempotency-Key']))
  expect(Object.keys(patch.responses)).toEqual(expect.arrayContaining(['409', '410', '412', '422']))
  expect(namesIn(get)).toEqual(['id', '$select', 'If-None-Match'])
  expect(get.responses).toMatchObject({ 200: { headers: { ETag: {} } }, 304: {} })

  const index = paths['/items'].get
  expect(namesIn(index)).toContain('$after')
  expect(json(index.responses[200]).properties).toHaveProperty('next')
  expect(fits(json(index.responses[200]), (await http('GET', '/items')).body)).toBe(true)
})
