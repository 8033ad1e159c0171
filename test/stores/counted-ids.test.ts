import { createApp, Field, MapService, TypedService } from 'alula'
import { SqlService } from 'alula/sql'
import { sql } from 'kysely'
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

onEveryDatabase('counted ids', ({ url, db, table }) => {
  test('no chosen bigint uses up the counter', () =>
    expectCounterKept(new SqlService({ db, table: table(), multi: true }), Big, 2n ** 63n - 1n))

  const narrowKeys: [string, bigint, bigint][] = []
  if (url.startsWith('postgres')) {
    narrowKeys.push(['serial', 2n ** 31n - 1n, 2n ** 27n], ['smallserial', 2n ** 15n - 1n, 2n ** 11n])
  } else if (url.startsWith('mysql')) {
    narrowKeys.push(['int auto_increment', 2n ** 31n - 1n, 2n ** 27n])
    narrowKeys.push(['int unsigned auto_increment', 2n ** 32n - 1n, 2n ** 28n])
  }
  async function storeWithKey(type: string) {
    const name = table()
    await sql.raw(`create table ${name} (id ${type} primary key)`).execute(db)
    return new SqlService({ db, table: name, multi: true })
  }
  for (const [type, last, reserved] of narrowKeys) {
    test(`no chosen id uses up the counter of an existing ${type} key`, async () =>
      expectCounterKept(await storeWithKey(type), Counted, last, reserved))
  }
  if (url.startsWith('mysql')) {
    test('an unsigned bigint key has its whole range', async () =>
      expectCounterKept(await storeWithKey('bigint unsigned auto_increment'), Big, 2n ** 64n - 1n))
  }
})
