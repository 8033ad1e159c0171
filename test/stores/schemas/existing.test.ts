import type { FieldOptions } from 'alula'
import { connect } from 'alula/sql'
import { CamelCasePlugin } from 'kysely'
import { atEnd, serve } from '../../support/serve'
import { onEveryDatabase } from '../../support/stores'
import { appOn, dialectIn, installCitext, modelOf, run } from './support'

const readonly = true
const person: Record<string, FieldOptions> = {
  email: { type: String, unique: true },
  role: { type: String },
  active: { type: Boolean },
  balance: { type: 'decimal' },
  settings: { type: Object },
  createdAt: { type: Date, readonly },
}

/** One table as each tool writes it. `{t}` stands for its name. */
const schemas: Record<
  string,
  { id: FieldOptions['type']; snakeCase?: true; sqlite: string[]; postgres: string[]; mysql: string[] }
> = {
  Prisma: {
    id: String,
    sqlite: [
      `CREATE TABLE "{t}" ("id" TEXT NOT NULL PRIMARY KEY, "email" TEXT NOT NULL, "role" TEXT NOT NULL DEFAULT 'user',
        "active" BOOLEAN NOT NULL DEFAULT true, "balance" DECIMAL NOT NULL DEFAULT 0, "settings" JSONB,
        "createdAt" DATETIME NOT NULL DEFAULT CURRENT_TIMESTAMP)`,
      'CREATE UNIQUE INDEX "{t}_email_key" ON "{t}"("email")',
    ],
    postgres: [
      `CREATE TYPE "{t}_Role" AS ENUM ('user', 'admin')`,
      `CREATE TABLE "{t}" ("id" TEXT NOT NULL, "email" TEXT NOT NULL, "role" "{t}_Role" NOT NULL DEFAULT 'user',
        "active" BOOLEAN NOT NULL DEFAULT true, "balance" DECIMAL(65,30) NOT NULL DEFAULT 0, "settings" JSONB, "tags" TEXT[],
        "createdAt" TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP, CONSTRAINT "{t}_pkey" PRIMARY KEY ("id"))`,
      'CREATE UNIQUE INDEX "{t}_email_key" ON "{t}"("email")',
    ],
    mysql: [
      `CREATE TABLE {t} (id VARCHAR(191) NOT NULL, email VARCHAR(191) NOT NULL, role ENUM('user', 'admin') NOT NULL DEFAULT 'user',
        active BOOLEAN NOT NULL DEFAULT true, balance DECIMAL(65, 30) NOT NULL DEFAULT 0, settings JSON NULL,
        createdAt DATETIME(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3), UNIQUE INDEX {t}_email_key(email), PRIMARY KEY (id))
        DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`,
    ],
  },
  TypeORM: {
    id: String,
    sqlite: [
      `CREATE TABLE "{t}" ("id" varchar PRIMARY KEY NOT NULL, "email" varchar NOT NULL,
        "role" varchar CHECK( "role" IN ('user','admin') ) NOT NULL DEFAULT ('user'), "active" boolean NOT NULL DEFAULT (1),
        "balance" decimal(10,2) NOT NULL DEFAULT (0), "settings" text, "createdAt" datetime NOT NULL DEFAULT (datetime('now')),
        CONSTRAINT "UQ_{t}" UNIQUE ("email"))`,
    ],
    postgres: [
      `CREATE TYPE "public"."{t}_Role" AS ENUM('user', 'admin')`,
      `CREATE TABLE "{t}" ("id" uuid NOT NULL DEFAULT gen_random_uuid(), "email" character varying NOT NULL,
        "role" "public"."{t}_Role" NOT NULL DEFAULT 'user', "active" boolean NOT NULL DEFAULT true,
        "balance" numeric(10,2) NOT NULL DEFAULT '0', "settings" text, "createdAt" TIMESTAMP NOT NULL DEFAULT now(),
        CONSTRAINT "UQ_{t}" UNIQUE ("email"), CONSTRAINT "PK_{t}" PRIMARY KEY ("id"))`,
    ],
    mysql: [
      `CREATE TABLE {t} (id uuid NOT NULL, email varchar(255) NOT NULL, role enum ('user', 'admin') NOT NULL DEFAULT 'user',
        active tinyint NOT NULL DEFAULT 1, balance decimal(10,2) NOT NULL DEFAULT '0.00', settings text NULL,
        createdAt datetime(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6), UNIQUE INDEX IDX_{t} (email), PRIMARY KEY (id)) ENGINE=InnoDB`,
    ],
  },
  Knex: {
    id: Number,
    snakeCase: true,
    sqlite: [
      `create table {t} (id integer not null primary key autoincrement, email varchar(255) not null,
        role text check (role in ('user', 'admin')) default 'user', active boolean default '1', balance float default '0',
        settings json, created_at datetime not null default CURRENT_TIMESTAMP)`,
      'create unique index {t}_email_unique on {t} (email)',
    ],
    postgres: [
      `create table {t} (id serial primary key, email varchar(255) not null,
        role text check (role in ('user', 'admin')) default 'user', active boolean default '1', balance decimal(8, 2) default '0',
        settings json, created_at timestamptz not null default CURRENT_TIMESTAMP)`,
      'alter table {t} add constraint {t}_email_unique unique (email)',
    ],
    mysql: [
      `create table {t} (id int unsigned not null auto_increment primary key, email varchar(255) not null,
        role enum('user', 'admin') default 'user', active boolean default '1', balance decimal(8, 2) default '0',
        settings json, created_at timestamp not null default CURRENT_TIMESTAMP) default character set utf8`,
      'alter table {t} add unique {t}_email_unique(email)',
    ],
  },
  Rails: {
    id: BigInt,
    snakeCase: true,
    sqlite: [
      `CREATE TABLE "{t}" ("id" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "email" varchar NOT NULL, "role" varchar DEFAULT 'user',
        "active" boolean DEFAULT 't', "balance" decimal(10,2) DEFAULT 0.0, "settings" json,
        "created_at" datetime(6) DEFAULT CURRENT_TIMESTAMP NOT NULL)`,
      'CREATE UNIQUE INDEX "index_{t}_on_email" ON "{t}" ("email")',
    ],
    postgres: [
      `CREATE TABLE "{t}" ("id" bigserial primary key, "email" character varying NOT NULL, "role" character varying DEFAULT 'user',
        "active" boolean DEFAULT TRUE, "balance" decimal(10,2) DEFAULT 0.0, "settings" jsonb,
        "created_at" timestamp(6) DEFAULT CURRENT_TIMESTAMP NOT NULL)`,
      'CREATE UNIQUE INDEX "index_{t}_on_email" ON "{t}" ("email")',
    ],
    mysql: [
      `CREATE TABLE {t} (id bigint NOT NULL AUTO_INCREMENT PRIMARY KEY, email varchar(255) NOT NULL, role varchar(255) DEFAULT 'user',
        active tinyint(1) DEFAULT TRUE, balance decimal(10,2) DEFAULT 0.0, settings json,
        created_at datetime(6) DEFAULT CURRENT_TIMESTAMP(6) NOT NULL, UNIQUE INDEX index_{t}_on_email (email))`,
    ],
  },
  'a DBA': {
    id: Number,
    snakeCase: true,
    sqlite: [
      `CREATE TABLE {t} (ID INTEGER PRIMARY KEY, Email TEXT COLLATE NOCASE NOT NULL UNIQUE, Role TEXT NOT NULL DEFAULT 'user',
        Active INT NOT NULL DEFAULT 1, Balance TEXT NOT NULL DEFAULT '0', Settings TEXT,
        Created_At INTEGER NOT NULL DEFAULT (unixepoch() * 1000), Handle TEXT NOT NULL AS (lower(Email))) STRICT`,
      'CREATE INDEX {t}_active ON {t} (Role, Created_At DESC) WHERE Active',
    ],
    postgres: [
      installCitext,
      `create domain "{t}_Role" as varchar(10) not null default 'user' check (value <> '')`,
      `create table {t} (id integer generated always as identity primary key, email citext not null unique, role "{t}_Role",
        active bit(1) not null default B'1', balance numeric not null default 0, settings jsonb, gone text,
        created_at timestamptz not null default now(), handle text not null generated always as (lower(email)) stored)`,
      'alter table {t} drop column gone',
      `create index on {t} (role, created_at desc) include (balance) where active = B'1'`,
      'create index on {t} using gin (settings)',
      'create unique index on {t} (lower(handle))',
    ],
    mysql: [
      `create table {t} (ID mediumint unsigned zerofill auto_increment primary key, Email varchar(100) charset latin1 not null unique,
        Role char(10) not null default 'user', Active bit(1) not null default 1, Balance decimal(12, 2) not null default 0,
        Settings mediumtext, Created_At timestamp(6) not null default current_timestamp(6),
        Handle varchar(100) as (lower(Email)) stored, key (Role, Created_At desc), fulltext (Settings))`,
    ],
  },
}

onEveryDatabase('an existing schema', ({ url, db, table }) => {
  const dialect = dialectIn(url)
  const text = 'varchar(50)'
  const quote = (name: string) => (dialect === 'mysql' ? `\`${name}\`` : `"${name}"`)
  const named = modelOf({ id: { type: String }, firstName: { type: String } })
  const columnsOf = async (name: string) => {
    await run(db, `insert into ${name} (id, first_name) values ('probe', 'x')`)
    return Object.keys((await run(db, `select * from ${name}`))[0])
  }

  test.each(Object.entries(schemas))('of %s is served as it is', async (_tool, schema) => {
    const name = table()
    await run(db, ...schema[dialect].map((statement) => statement.replaceAll('{t}', name)))
    if (dialect === 'postgres') {
      atEnd(() => run(db, `drop type if exists "${name}_Role" cascade`))
    }
    const model = modelOf({ id: { type: schema.id }, ...person })
    const { app } = appOn(model, { db, table: name, columns: schema.snakeCase && 'snake_case', migrate: false })
    const { http } = await serve(app)

    const made = (await http('POST', '/rows', { email: 'Ann@x.org' })).body
    expect(made).toMatchObject({ email: 'Ann@x.org', role: 'user', active: true })
    expect([Number(made.balance), Date.parse(made.createdAt) > 1.7e12]).toEqual([0, true])
    const change = { role: 'admin', active: false, balance: '19.95', settings: { theme: ['dark'] } }
    const changed = (await http('PATCH', `/rows/${made.id}`, change)).body
    expect({ ...changed, balance: Number(changed.balance) }).toEqual({ ...made, ...change, balance: 19.95 })
    const filter = `role=admin&active=false&balance=19.950&createdAt=${made.createdAt}&$sort[createdAt]=-1&$limit=5`
    expect((await http('GET', `/rows?email=Ann@x.org&${filter}`)).body).toEqual([changed])
    expect((await http('GET', '/rows?email=ann@x.org')).body).toEqual([])
    expect((await http('POST', '/rows', { email: 'Ann@x.org' })).body).toMatchObject({
      code: 409,
      errors: [{ path: 'email' }],
    })
    expect((await http('DELETE', `/rows/${made.id}`)).body).toEqual(changed)
    expect((await http('GET', `/rows/${made.id}`)).status).toBe(404)
  })

  test('is read past the plugins of a Kysely', async () => {
    const name = table()
    await run(db, `create table ${name} (id ${text} primary key, first_name ${text})`)
    const { rows } = appOn(named, { db: db.withPlugin(new CamelCasePlugin()), table: name, columns: 'snake_case' })
    expect(await rows.create({ id: 'a', firstName: 'Ann' })).toEqual({ id: 'a', firstName: 'Ann' })
  })

  test('with a view is served, and the view is never altered', async () => {
    const name = table()
    await run(
      db,
      `create table ${name} (id ${text} primary key, first_name ${text} not null)`,
      `insert into ${name} values ('a', 'Ann')`,
      `create view ${name}_view as select id, upper(first_name) as ${quote('firstName')} from ${name}`,
    )
    atEnd(() => run(db, `drop view ${name}_view`))
    const indexed = modelOf({ id: { type: String }, firstName: { type: String, unique: true } })
    const { rows, logs } = appOn(indexed, { db, table: `${name}_view` })
    expect([await rows.index({ query: { firstName: 'ANN' } }), logs]).toEqual([[{ id: 'a', firstName: 'ANN' }], []])
    const wider = modelOf({ id: { type: String }, age: { type: Number } })
    await expect(appOn(wider, { db, table: `${name}_view` }).prepare()).rejects.toThrow("add the column 'age'")
  })

  test('has its table found by a name with a dot, unless a table has that very name', async () => {
    const name = table()
    // A user of MariaDB may have rights on one database only.
    const schema = dialect === 'mysql' ? new URL(url).pathname.slice(1) : `App_${name}`
    if (dialect !== 'mysql') {
      await run(db, dialect === 'sqlite' ? `attach ':memory:' as ${schema}` : `create schema "${schema}"`)
      atEnd(() => run(db, dialect === 'sqlite' ? `detach ${schema}` : `drop schema "${schema}" cascade`))
    }
    const inSchema = `${quote(schema)}.${name}`
    await run(
      db,
      `create table ${inSchema} (id ${text} primary key)`,
      `insert into ${inSchema} values ('in the schema')`,
    )
    const model = modelOf({ id: { type: String }, rank: { type: Number, index: true } })
    const { rows } = appOn(model, { db, table: `${schema}.${name}` })
    await rows.modify('in the schema', { rank: 1 })
    expect(await rows.index({ query: { $sort: { rank: -1 }, $limit: 5 } })).toEqual([{ id: 'in the schema', rank: 1 }])

    const dotted = quote(`${schema}.${name}`)
    await run(db, `create table ${dotted} (id ${text} primary key)`, `insert into ${dotted} values ('dotted')`)
    atEnd(() => run(db, `drop table ${dotted}`))
    expect(await appOn(model, { db, table: `${schema}.${name}` }).rows.index()).toEqual([{ id: 'dotted' }])
  })

  test('with no schema of the name before a dot gets a table of the whole name, and a warning', async () => {
    const name = `nowhere.${table()}`
    const { rows, warnings } = appOn(named, { db, table: name })
    await rows.create({ id: 'a' })
    atEnd(() => run(db, `drop table ${quote(name)}`))
    expect(await run(db, `select id from ${quote(name)}`)).toEqual([{ id: 'a' }])
    expect(warnings()).toEqual([expect.stringContaining("no schema 'nowhere'")])
  })

  test('with a required column that the model lacks stops the start before any change, where creates are offered', async () => {
    const name = table()
    await run(db, `create table ${name} (id ${text} primary key, first_name ${text} not null)`)
    await expect(appOn(named, { db, table: name }).app.listen(0)).rejects.toMatchObject({
      code: 'ALULA_COLUMN_WITHOUT_FIELD',
      message: expect.stringContaining("for 'first_name', give SqlService the option columns: 'snake_case'"),
    })
    expect(await columnsOf(name)).toEqual(['id', 'first_name'])

    const reading = appOn(named, { db, table: name }, { methods: ['index', 'read'] })
    await serve(reading.app)
    expect(reading.logs[0].msg).toMatch(/'first_name'.*columns: \{ firstName: 'first_name' \}/)
  })

  test('that cannot be served says how to declare the field, or to take it out', async () => {
    const name = table()
    const bytes = dialect === 'postgres' ? 'bytea' : 'blob'
    await run(db, `create table ${name} (id integer primary key, photo ${bytes})`)
    await expect(appOn(modelOf({ photo: { type: String } }), { db, table: name }).prepare()).rejects.toThrow(
      /or declare the field as @Field\(\{ type: Number \}\) id; change the column 'photo' .* take the field 'photo' out/,
    )
  })

  test('never has a value rounded, or shown wrongly, in silence', async () => {
    const name = table()
    await run(
      db,
      `create table ${name} (id integer primary key, amount integer, price decimal(30, 2), views bigint, seen ${text})`,
      `insert into ${name} (id, views, seen) values (1, 9007199254740993, 'last week')`,
    )
    const fields = {
      amount: { type: Number },
      price: { type: 'decimal' },
      views: { type: Number },
      seen: { type: Date },
    } as const
    const { rows, warnings } = appOn(modelOf({ id: { type: Number }, ...fields }), { db, table: name })
    for (const [path, value] of Object.entries({ amount: 1.5, price: '1234567890123456.789' })) {
      await expect(rows.modify(1, { [path]: value })).rejects.toMatchObject({ code: 400, errors: [{ path }] })
    }
    expect(await rows.index()).toMatchObject([{ seen: 'last week' }])
    expect(await rows.index({ query: { seen: { $lt: new Date() } } })).toEqual([])
    await rows.read(1)
    expect(warnings()).toEqual([expect.stringMatching(/'views'.*BigInt/), expect.stringMatching(/'seen'.*ISO 8601/)])
  })

  if (dialect === 'sqlite') {
    test("with dates of SQLite's own clock, or in milliseconds, loses no row to a remove by an earlier time", async () => {
      const name = table()
      const noon = new Date('2024-05-06T12:00:00Z')
      await run(
        db,
        `create table ${name} (id integer primary key, at datetime)`,
        `insert into ${name} values (1, '2024-05-06 12:00:00'), (2, ${Number(noon)}), (3, '2024-05-06 08:00:00')`,
      )
      const { rows } = appOn(modelOf({ id: { type: Number }, at: { type: Date } }), { db, table: name })
      expect(await rows.remove(null, { query: { at: { $lt: '2024-05-06T09:00:00Z' } } })).toMatchObject([{ id: 3 }])
      expect(await rows.index()).toEqual([1, 2].map((id) => ({ id, at: noon })))
    })

    test('with dates as numbers gets new ones as numbers, and is refused where they count seconds', async () => {
      const [inMilliseconds, inSeconds] = [table(), table()]
      const model = modelOf({ id: { type: Number }, at: { type: Date } })
      await run(
        db,
        `create table ${inMilliseconds} (id integer primary key, at datetime)`,
        `insert into ${inMilliseconds} values (1, 1714996800000)`,
        `create table ${inSeconds} (id integer primary key, at integer)`,
        `insert into ${inSeconds} values (1, 1714996800)`,
      )
      await appOn(model, { db, table: inMilliseconds }).rows.create({ id: 2, at: new Date(1714996800001) })
      expect(await run(db, `select at from ${inMilliseconds} where id = 2`)).toEqual([{ at: 1714996800001 }])
      await expect(appOn(model, { db, table: inSeconds }).prepare()).rejects.toThrow(/seconds.*update .* \* 1000/)
    })
    return
  }

  test('finds a UUID that is given in capitals, and no row for other text', async () => {
    const name = table()
    await run(db, `create table ${name} (id uuid primary key, ${quote('firstName')} ${text})`)
    const { http } = await serve(appOn(named, { db, table: name }).app)
    const id = 'ABCDEF01-2345-4789-8BCD-EF0123456789'
    const stored = { id: id.toLowerCase(), firstName: 'Ann' }
    expect(await http('POST', '/rows', { id, firstName: 'Ann' })).toMatchObject({ status: 201, body: stored })
    expect((await http('GET', `/rows/${id}`)).body).toEqual(stored)
    expect((await http('PATCH', `/rows/${id}`, { firstName: 'Bo' })).body).toEqual({ ...stored, firstName: 'Bo' })
    expect((await http('PUT', `/rows/${id}`, stored)).body).toEqual(stored)
    expect((await http('PATCH', `/rows/${stored.id}`, { id })).body).toEqual(stored)
    expect((await http('PUT', `/rows/${id}`, { ...stored, id: id.replace('A', 'B') })).status).toBe(400)
    expect((await http('GET', '/rows/nope')).status).toBe(404)
    expect((await http('DELETE', `/rows/${id}`)).status).toBe(200)
  })

  test('has no column with a name that the database would cut short', async () => {
    const model = modelOf({ ['x'.repeat(70)]: { type: String } })
    await expect(appOn(model, { db, table: table() }).app.listen(0)).rejects.toMatchObject({
      code: 'ALULA_COLUMN_NAME_TOO_LONG',
    })
  })

  test('has its timestamps read and written as instants, whatever the zone of the session', async () => {
    const name = table()
    const local = connect<any>(url, { pool: 1 })
    atEnd(() => local.destroy())
    await run(
      local,
      `create table ${name} (id integer primary key, at ${dialect === 'mysql' ? 'timestamp(6) null' : 'timestamptz'})`,
      dialect === 'mysql' ? "set time_zone = '+05:30'" : "set time zone 'Asia/Kolkata'",
      `insert into ${name} values (1, '2024-05-06 17:30:00')`,
    )
    const at = new Date('2024-05-06T12:00:00Z')
    const { rows } = appOn(modelOf({ id: { type: Number }, at: { type: Date } }), { db: local, table: name })
    await rows.create({ id: 2, at })
    expect(await rows.index({ query: { at } })).toEqual([1, 2].map((id) => ({ id, at })))
    expect(await run(local, `select id from ${name} where at = '2024-05-06 17:30:00'`)).toHaveLength(2)
  })

  if (dialect === 'mysql') {
    test('serves an unsigned id from 2⁶³', async () => {
      const name = table()
      await run(
        db,
        `create table ${name} (id bigint unsigned auto_increment primary key)`,
        `insert into ${name} values (${2n ** 63n})`,
      )
      const { http } = await serve(appOn(modelOf({ id: { type: BigInt } }), { db, table: name }).app)
      expect((await http('GET', `/rows/${2n ** 63n}`)).body).toEqual({ id: String(2n ** 63n) })
      expect((await http('POST', '/rows', {})).body).toEqual({ id: String(2n ** 63n + 1n) })
    })

    test('has only the row locked that a write by a text key names', async () => {
      const name = table()
      await run(
        db,
        `create table ${name} (id ${text} primary key, firstName ${text})`,
        `insert into ${name} (id) values ('a'), ('b')`,
      )
      const { rows, prepare } = appOn(named, { db, table: name })
      await prepare()
      await db.transaction().execute(async (holder) => {
        await run(holder, `select * from ${name} where id = 'a' for update`)
        expect(await rows.modify('b', { firstName: 'Bo' })).toEqual({ id: 'b', firstName: 'Bo' })
      })
    })
  }

  if (dialect === 'postgres') {
    test('with a partitioned table is served, and is told of the index that it lacks', async () => {
      const name = table()
      await run(
        db,
        `create table ${name} (id bigserial, day date, rank integer, primary key (id, day)) partition by range (day)`,
        `create table ${name}_rest partition of ${name} default`,
      )
      const model = modelOf({ id: { type: Number }, day: { type: 'day' }, rank: { type: 'integer', index: true } })
      const { rows, warnings } = appOn(model, { db, table: name })
      expect(await rows.create({ day: '2024-05-06' })).toEqual({ id: 1, day: '2024-05-06' })
      expect(warnings()).toEqual([expect.stringMatching(/Run: create index "/)])
    })

    test('may fill a required column by a trigger', async () => {
      const name = table()
      await run(
        db,
        `create table ${name} (id text primary key, slug text not null)`,
        `create function ${name}() returns trigger language plpgsql as 'begin new.slug = new.id; return new; end'`,
        `create trigger fill before insert on ${name} for each row execute function ${name}()`,
      )
      atEnd(() => run(db, `drop function ${name} cascade`))
      expect(await appOn(named, { db, table: name }).rows.create({ id: 'a' })).toEqual({ id: 'a' })
    })
  }
})
