import { createApp, Field, TypedService } from 'alula'
import { connect, SqlService, transaction } from 'alula/sql'
import Sqlite from 'better-sqlite3'
import { IsOptional } from 'class-validator'
import { Kysely, MysqlDialect, PostgresDialect, sql, SqliteDialect, type Dialect } from 'kysely'
import { createPool } from 'mysql2'
import type { Socket } from 'node:net'
import { Pool } from 'pg'
import { proxyTo } from '../support/proxy'
import { atEnd, eventually, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

class Note {
  @Field({ type: Number }) id!: number
  @IsOptional() @Field({ type: String }) text?: string
}

const appOn = (db: Kysely<any>, table: string, options = {}) =>
  createApp({ logger: false, ...options }).use(
    '/notes',
    new TypedService<any, any>(Note, new SqlService({ db, table, multi: true })),
  )

function ownKysely(url: string) {
  let dialect: Dialect
  if (url.startsWith('postgres')) {
    dialect = new PostgresDialect({ pool: new Pool({ connectionString: url }) })
  } else if (url.startsWith('mysql')) {
    dialect = new MysqlDialect({ pool: createPool(url) as any })
  } else {
    dialect = new SqliteDialect({ database: new Sqlite(':memory:') })
  }
  const db = new Kysely<any>({ dialect })
  atEnd(() => db.destroy())
  return db
}

onEveryDatabase('a Kysely', ({ url, db, table }) => {
  test("from connect answers queries just as Kysely's own driver does", async () => {
    async function answersOf(on: Kysely<any>) {
      const name = table()
      await appOn(on, name).service('notes').index()
      const insert = (into: Kysely<any>, text: string) => into.insertInto(name).values({ text }).execute()
      const streamed = async () => {
        const rows = []
        for await (const row of on.selectFrom(name).select('text').stream()) {
          rows.push(row)
        }
        return rows
      }
      return [
        await insert(on, 'a'),
        await on.updateTable(name).set({ text: 'a' }).execute(),
        await on.transaction().execute((trx) => Promise.all([insert(trx, 'b'), insert(trx, 'c')])),
        await on
          .transaction()
          .execute((trx) => insert(trx, 'd').then(() => Promise.reject(new Error('no'))))
          .catch(String),
        // PostgreSQL turns this commit into a rollback.
        await on
          .transaction()
          .execute((trx) => sql`select nothing from nowhere`.execute(trx).then(String, () => 'caught'))
          .catch(String),
        await on.deleteFrom(name).where('text', '=', 'b').execute(),
        await on.selectFrom(name).selectAll().orderBy('id').execute(),
        await streamed().catch((error) => error.message.includes('cursor')),
      ]
    }
    expect(await answersOf(db)).toEqual(await answersOf(ownKysely(url)))
  })

  test.each([
    ['from connect', () => db],
    ['of your own', () => ownKysely(url)],
  ])('%s tells live lists of a row as it was and as it is', async (_kind, open) => {
    const app = appOn(open(), table())
    const notes = app.service('notes')
    const client = (await serve(app)).client()
    await notes.create([{ text: 'a' }, { text: 'a' }])
    const lists = ['a', 'b'].map((text) => client.service('notes').live({ query: { text } }))
    lists.forEach((list) => list.subscribe(() => {}))
    const expectIds = (...ids: number[][]) =>
      eventually(() => expect(lists.map((list) => list.getSnapshot().map((row: Note) => row.id))).toEqual(ids), 3000)
    await expectIds([1, 2], [])
    await notes.modify(1, { text: 'b' })
    await expectIds([2], [1])
    await notes.modify(null, { text: 'b' })
    await expectIds([], [1, 2])
    await notes.remove(2)
    await expectIds([], [1])
  })

  test('of your own lets concurrent transactions begin with upserts of different ids', async () => {
    const own = ownKysely(url)
    const notes = appOn(own, table()).service('notes')
    await notes.index()
    for (const from of [0, 10]) {
      await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map((id) => transaction(own, () => notes.update(from + id, {}))))
    }
    expect(await notes.index()).toHaveLength(16)
  })

  test("from connect stops reading a client's result at resultBytes", async () => {
    const links: Socket[] = []
    const isSqlite = url.startsWith('sqlite')
    const watched = connect<any>(isSqlite ? url : (await proxyTo(url, (near) => links.push(near))).url)
    atEnd(() => watched.destroy())
    const name = table()
    const app = appOn(watched, name, { limits: { resultBytes: 1_000_000 } })
    const { http } = await serve(app)
    await app.service('notes').create(Array(200).fill({}))
    await watched
      .updateTable(name)
      .set({ text: 'x'.repeat(250_000) })
      .execute()

    let rowsRead = 0
    if (isSqlite) {
      const iterator = Object.getPrototypeOf(new Sqlite(':memory:').prepare('select 1').iterate())
      const { next } = iterator
      const spy = jest.spyOn(iterator, 'next').mockImplementation(function (this: unknown) {
        rowsRead++
        return next.call(this)
      })
      atEnd(() => spy.mockRestore())
    }
    expect((await http('GET', '/notes')).body.message).toContain('resultBytes')
    // Of 50 MB. The relay also counts what it had put into the buffers of its socket.
    const bytesRead = rowsRead * 250_000 + links.reduce((sum, link) => sum + link.bytesWritten, 0)
    expect(bytesRead).toBeGreaterThanOrEqual(1_000_000)
    expect(bytesRead).toBeLessThan(15_000_000)
    expect((await http('GET', '/notes?$limit=3')).body).toHaveLength(3)
  })
})
