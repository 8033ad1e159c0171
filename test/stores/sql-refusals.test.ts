import { createApp, Field, TypedService } from 'alula'
import { connect, SqlService, transaction } from 'alula/sql'
import { IsOptional } from 'class-validator'
import { sql } from 'kysely'
import { atEnd, loggedApp, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

class Person {
  @Field({ type: Number }) id!: number
  @IsOptional() @Field({ type: String }) fullName?: string
  @IsOptional() @Field({ type: String }) role?: string
  @IsOptional() @Field({ type: 'integer' }) age?: number
  @IsOptional() @Field({ type: 'integer' }) twice?: number
}

onEveryDatabase('what a table refuses', ({ url, db, table }) => {
  const database = (['sqlite', 'postgres', 'mysql'] as const).find((name) => url.startsWith(name))!
  const run = (statement: string) => sql.raw(statement).execute(db)
  const appOn = (name: string, on = db) =>
    createApp({ logger: false }).use(
      '/people',
      new TypedService<any, any>(Person, new SqlService({ db: on, table: name, columns: 'snake_case', multi: true })),
    )
  const naming = (path: string) => ({ code: 400, errors: [{ path }] })

  test('is a 400 that names the field', async () => {
    const name = table()
    const columns = {
      sqlite: `id integer primary key, full_name text not null, role text check (role in ('age', 'user'))`,
      postgres: `id serial primary key, full_name text not null, role text check (role in ('age', 'user'))`,
      mysql: `id int auto_increment primary key, full_name varchar(9) charset utf8mb3 not null, role enum('age', 'user')`,
    }
    await run(`create table ${name} (${columns[database]}, age integer, twice integer generated always as (age * 2) stored,
      constraint ${name}_adult check (age >= 18))`)
    const { http } = await serve(appOn(name))
    const good = { fullName: 'Ann', role: 'user', age: 20 }
    await http('POST', '/people', good)
    const refused: [string, unknown][] = [
      ['fullName', null],
      ['role', 'boss'],
      ['twice', 1],
    ]
    if (database === 'mysql') {
      refused.push(['fullName', '😀'], ['fullName', 'far too long a name'], ['age', 2 ** 40])
    }
    // SQLite has no catalogue of which columns a named CHECK is on.
    if (database !== 'sqlite') {
      refused.push(['age', 17])
    }
    for (const [field, value] of refused) {
      const bad = { ...good, [field]: value }
      for (const [method, path, data] of [
        ['POST', '/people', bad],
        ['POST', '/people', [good, bad]],
        ['PATCH', '/people/1', bad],
        ['PUT', '/people/1', bad],
      ] as const) {
        expect([method, field, (await http(method, path, data)).body]).toMatchObject([method, field, naming(field)])
      }
    }
    expect((await http('POST', '/people', { ...good, age: 17 })).status).toBe(400)
    expect((await http('GET', '/people')).body).toEqual([{ id: 1, ...good, twice: 40 }])
  })

  if (database === 'postgres') {
    test('a chosen id for a key that is generated always is a 400, and does not move the counter', async () => {
      const name = table()
      await run(`create table ${name} (id integer generated always as identity primary key)`)
      const { http } = await serve(appOn(name))
      expect((await http('POST', '/people', { id: 50 })).body).toMatchObject(naming('id'))
      expect((await http('PUT', '/people/50', {})).body).toMatchObject(naming('id'))
      expect((await http('POST', '/people', [{}, {}])).body).toEqual([{ id: 1 }, { id: 2 }])
      expect((await http('PUT', '/people/1', { id: 1, age: 3 })).body).toEqual({ id: 1, age: 3 })
    })
  }

  if (database === 'mysql') {
    test("a write to a row that changed after the transaction's snapshot is a 409, and ends the transaction", async () => {
      const name = table()
      const strict = connect<any>(url, { pool: 1 })
      atEnd(() => strict.destroy())
      const people = appOn(name, strict).service('people')
      await people.create({ age: 1 })
      await sql`set innodb_snapshot_isolation = on`.execute(strict)
      const clashing = transaction(strict, async () => {
        await people.read(1)
        await run(`update ${name} set age = 2`)
        await expect(people.modify(1, { age: 3 })).rejects.toMatchObject({ code: 409 })
        await people.create({})
      })
      await expect(clashing).rejects.toMatchObject({ code: 409 })
      expect(await people.index()).toEqual([{ id: 1, age: 2 }])
    })
  }

  test('a counter that was left past the exact numbers gives out no id, and the log has the cure', async () => {
    const name = table()
    const { app, logs } = loggedApp()
    const { http } = await serve(
      app.use('/people', new TypedService(Person, new SqlService({ db, table: name, multi: true }))),
    )
    await run(`insert into ${name} (id) values (9007199254740990)`)
    if (database === 'postgres') {
      await run(`select setval(pg_get_serial_sequence('${name}', 'id'), 9007199254740990)`)
    }
    for (const data of [[{}, {}], {}]) {
      expect((await http('POST', '/people', data)).status).toBe(500)
    }
    expect(logs.at(-1).err.message).toContain('Widen the key')
    expect((await http('GET', '/people')).body).toEqual([{ id: 9007199254740990 }])
  })
})
