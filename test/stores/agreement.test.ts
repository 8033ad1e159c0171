import { createApp, Field, MapService, TypedService } from 'alula'
import { SqlService } from 'alula/sql'
import { IsOptional } from 'class-validator'
import fc from 'fast-check'
import { onEveryDatabase } from '../support/stores'

class Row {
  @Field({ type: String }) id!: string
  @IsOptional() @Field({ type: String }) text?: string
  @IsOptional() @Field({ type: Number }) size?: number
  @IsOptional() @Field({ type: Boolean }) done?: boolean
  @IsOptional() @Field({ type: Date }) at?: Date
  @IsOptional() @Field({ type: BigInt }) big?: bigint
}

const textOf = (units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 3 })
const values = {
  text: textOf([...'aAbéÉ %_\\*[!.\n😀\ufffd']),
  size: fc.constantFrom(-1, 0, 0.1, 2, 1e15),
  done: fc.boolean(),
  at: fc.constantFrom(-1, 0, 1, 1_700_000_000_123).map((ms) => new Date(ms)),
  big: fc.constantFrom(-1n, 2n ** 53n, 2n ** 53n + 1n),
}
const fields = Object.keys(values) as (keyof typeof values)[]
const comparison = fc.constantFrom(...fields).chain((field) => {
  const value = fc.option<unknown>(values[field])
  return fc
    .oneof(
      value,
      fc
        .tuple(fc.constantFrom('$ne', '$lt', '$lte', '$gt', '$gte'), values[field] as fc.Arbitrary<unknown>)
        .map(([op, bound]) => ({ [op]: bound })),
      fc.tuple(fc.constantFrom('$in', '$nin'), fc.array(value, { maxLength: 3 })).map(([op, list]) => ({ [op]: list })),
    )
    .map((test) => ({ [field]: test }))
})
const pattern = fc
  .tuple(fc.constantFrom('$like', '$ilike'), textOf([...'aAéÉ %%%_*[!.😀', '\\%', '\\_', '\\\\']))
  .map(([op, text]) => ({ text: { [op]: text } }))
const leaf = fc.oneof(comparison, pattern)
const filter = fc.oneof(
  leaf,
  fc
    .tuple(fc.constantFrom('$or', '$and'), fc.array(leaf, { minLength: 1, maxLength: 3 }))
    .map(([op, parts]) => ({ [op]: parts })),
)
const window = fc.record(
  {
    $sort: fc.dictionary(fc.constantFrom(...fields), fc.constantFrom(1, -1), { maxKeys: 2, noNullPrototype: true }),
    $limit: fc.nat(40),
    $skip: fc.nat(3),
  },
  { requiredKeys: [] },
)

onEveryDatabase('agreement with MapService', ({ db, table }) => {
  test('random queries give the same rows in the same order', async () => {
    const app = createApp()
      .use('/map', new TypedService(Row, new MapService({ multi: true })))
      .use('/sql', new TypedService(Row, new SqlService({ db, table: table(), multi: true })))
    const records = fc
      .sample(fc.record(values, { requiredKeys: [] }), { seed: 7, numRuns: 120 })
      .map((record, at) => ({ ...record, id: `${'aB'[at % 2]}${at}` }))
    await Promise.all([app.service('map').create(records), app.service('sql').create(records)])
    await fc.assert(
      fc.asyncProperty(filter, window, async (where, rest) => {
        const params = { query: { ...where, ...rest } }
        expect(await app.service('sql').index(params)).toEqual(await app.service('map').index(params))
      }),
      { seed: 7, numRuns: 400 },
    )
  })
})
