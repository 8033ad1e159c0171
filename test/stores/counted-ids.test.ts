import { createApp, Field, MapService, TypedService } from 'alula'
import { SqlService } from 'alula/sql'
import { serve } from '../support/serve'
import { onEveryDatabase, onEveryStore } from '../support/stores'

class Counted {
  @Field({ type: Number }) id!: number
}

class Big {
  @Field({ type: BigInt }) id!: bigint
}

/** `last` is the end of the key's range, and `reserved` how many ids before it only the counter gives. */
async function expectCounterKept(store: object, model: new () => object, last: bigint, reserved = 2n ** 40n) {
  const asSent = (id: bigint) => (model === Big ? String(id) : Number(id))
  const app = createApp({ logger: false }).use('/rows', new TypedService<any>(model, store))
  const { http } = await serve(app)
  const largest = last - reserved
  for (const id of [last, last - 1n, largest + 1n].map(asSent)) {
    for (const { body } of [
      await http('PUT', `/rows/${id}`, {}),
      await http('PATCH', `/rows/${id}`, {}),
      await http('POST', '/rows', { id }),
      await http('POST', '/rows', [{}, { id }]),
    ]) {
      expect(body).toMatchObject({ code: 400, errors: [{ path: 'id' }] })
    }
    await expect(app.service('rows').create({ id })).rejects.toMatchObject({ code: 400 })
  }
  expect((await http('POST', '/rows', {})).body).toEqual({ id: asSent(1n) })

  expect((await http('PUT', `/rows/${largest}`, {})).body).toEqual({ id: asSent(largest) })
  for (const id of [largest + 1n, largest + 2n]) {
    expect((await http('POST', '/rows', {})).body).toEqual({ id: asSent(id) })
    expect((await http('PUT', `/rows/${id}`, {})).body).toEqual({ id: asSent(id) })
  }
  expect((await http('GET', `/rows/${last + 1n}`)).status).toBe(404)
}

onEveryStore('counted ids', (make) => {
  test('no chosen number uses up the counter', () => expectCounterKept(make({ multi: true }), Counted, 2n ** 53n - 1n))
})

// Not on every store, since mingo cannot filter by a bigint.
test('no chosen bigint uses up the counter of a MapService', () =>
  expectCounterKept(new MapService({ multi: true }), Big, 2n ** 63n - 1n))

onEveryDatabase('counted ids', ({ db, table }) => {
  test('no chosen bigint uses up the counter', () =>
    expectCounterKept(new SqlService({ db, table: table(), multi: true }), Big, 2n ** 63n - 1n))
})
