import { spawnSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect, sqlEvents } from 'alula/sql'
import { run } from '../stores/schemas/support'
import { needs } from '../support/needs'
import { needsPostgresPrograms, ownPrimaryAndStandby } from '../support/postgres-servers'
import { atEnd, eventually, gate, serve } from '../support/serve'
import { cardFields, liveList, onBoth, removalSql, sandbox, type Fields } from './support'

const newerFields = { id: { type: String }, team: { type: String }, note: { type: String } }

onBoth('the triggers', (dialect) => {
  test('record the columns of both models during a rolling deploy, and then let the old column go', async () => {
    const { instance, outside, table, prefix } = sandbox(dialect)
    const log = { instanceTimeout: 100 }
    const [older, newer] = [instance({ log }), instance({ log, fields: newerFields })]
    const [ofOlder, ofNewer] = [older.follow(), newer.follow()]
    await serve(older.app)
    await serve(newer.app)
    await sleep(400)
    await outside(`insert into ${table} values ('a', 'red', 1, 'new')`)
    await eventually(() => {
      expect(ofOlder).toContainEqual(expect.objectContaining({ after: { id: 'a', team: 'red', rank: 1 } }))
      expect(ofNewer).toContainEqual(expect.objectContaining({ after: { id: 'a', team: 'red', note: 'new' } }))
    })

    await older.app.close()
    await eventually(async () => {
      await outside(`update ${table} set note = 'newer'`)
      await sleep(100)
      const [{ new_row }] = await outside(`select new_row from ${prefix}_log_changes order by number desc limit 1`)
      expect(new_row).not.toContain('rank')
    })
    await outside(`alter table ${table} drop column rank`, `insert into ${table} values ('b', 'red', 'last')`)
    await eventually(() =>
      expect(ofNewer).toContainEqual(expect.objectContaining({ after: { id: 'b', team: 'red', note: 'last' } })),
    )
  }, 20_000)

  test('come back after a migration has rebuilt the table, and lists catch up', async () => {
    const { instance, outside, table } = sandbox(dialect)
    const { ids } = await liveList((await serve(instance({ log: { instanceTimeout: 100 } }).app)).client())
    await outside(
      `create table ${table}_new (id text primary key, team text, rank bigint)`,
      `insert into ${table}_new values ('a', 'red', 1)`,
      `drop table ${table}`,
      `alter table ${table}_new rename to ${table}`,
    )
    await eventually(() => expect(ids()).toEqual(['a']))
    await outside(`insert into ${table} values ('b', 'red', 1)`)
    await eventually(() => expect(ids()).toEqual(['a', 'b']))
  })

  test('are only checked with migrate: false, and alula migrate installs them', async () => {
    const { instance, outside, url, table, prefix } = sandbox(dialect)
    await outside(`create table ${table} (id text primary key, team text, rank bigint, note text)`)
    const start = (fields: Fields = cardFields) => serve(instance({ fields, store: { migrate: false } }).app)
    const migrate = (...flags: string[]) =>
      spawnSync(
        process.execPath,
        ['--import', 'tsx', 'src/cli/main.ts', 'migrate', 'test/sql-events/entry.ts', ...flags],
        {
          encoding: 'utf8',
          env: { ...process.env, DATABASE_URL: url, TABLE: table, LOG_PREFIX: prefix },
        },
      )
    const dry = migrate('--dry-run')
    expect(dry).toMatchObject({ status: 0, stdout: expect.stringContaining('create trigger') })
    await expect(start()).rejects.toMatchObject({ code: 'ALULA_LOG_NOT_INSTALLED' })
    expect(migrate()).toMatchObject({ status: 0, stdout: dry.stdout })

    const { ids } = await liveList((await start()).client())
    await outside(`insert into ${table} (id) values ('a')`)
    await eventually(() => expect(ids()).toEqual(['a']))
    await expect(start(newerFields)).rejects.toThrow(`record the changes of '${table}'`)
  }, 60_000)

  test('are not installed on a log of a later format', async () => {
    const { instance, outside, prefix } = sandbox(dialect)
    await serve(instance().app)
    await outside(`update ${prefix}_log_format set version = 2`)
    await expect(instance().app.listen(0)).rejects.toMatchObject({ code: 'ALULA_LATER_LOG_FORMAT' })
  })
})

needs('POSTGRES_URL')('the triggers of PostgreSQL', () => {
  test('let writes go on when a recorded column is dropped or retyped', async () => {
    const { instance, outside, table } = sandbox('postgres')
    const { app, cards, follow } = instance()
    const [changes, delivered] = [follow(), [] as any[]]
    cards.onChange('all', ({ after }: any) => delivered.push(after))
    await serve(app)
    await outside(
      `insert into ${table} values ('a', 'red', 1)`,
      `alter table ${table} alter column rank type integer`,
      `insert into ${table} values ('b', 'red', 2)`,
      `alter table ${table} drop column team`,
      `insert into ${table} values ('c', 3)`,
    )
    const [a, b] = [
      { id: 'a', team: 'red', rank: 1 },
      { id: 'b', team: 'red', rank: 2 },
    ]
    await eventually(() => expect(delivered).toEqual([a, b, { id: 'c', rank: 3 }]))
    expect(changes.map(({ id, after }: any) => [id, after])).toEqual([
      ['a', a],
      ['b', b],
      ['c', undefined],
    ])
  })

  test('wait for a busy table without holding up its other writers', async () => {
    const { instance, outside, db, table } = sandbox('postgres')
    await outside(`create table ${table} (id text collate "C" primary key, team text, rank bigint)`)
    const [begun, commit] = [gate(), gate()]
    atEnd(commit.open)
    const slow = db.transaction().execute(async (tx) => {
      await run(tx, `insert into ${table} (id) values ('slow')`)
      begun.open()
      await commit.opened
    })
    await begun.opened
    let hasStarted = false
    const started = serve(instance().app).then(() => (hasStarted = true))
    for (let at = 0; at < 8; at++) {
      await sleep(80)
      await outside(`insert into ${table} (id) values ('${at}')`)
    }
    expect(hasStarted).toBe(false)
    commit.open()
    await Promise.all([slow, started])
  })

  test('serve a partitioned table in another schema, and the manual removes all of them', async () => {
    const { instance, outside, prefix } = sandbox('postgres')
    atEnd(() => outside(`drop schema ${prefix} cascade`))
    await outside(
      `create schema ${prefix}`,
      `create table ${prefix}.cards (id text primary key, team text, rank bigint) partition by hash (id)`,
      ...[0, 1].map(
        (at) =>
          `create table ${prefix}.part${at} partition of ${prefix}.cards for values with (modulus 2, remainder ${at})`,
      ),
    )
    const { app } = instance({ store: { table: `${prefix}.cards` } })
    const { ids } = await liveList((await serve(app)).client())
    await outside(`insert into ${prefix}.cards (id) values ('a'), ('b'), ('c')`)
    await eventually(() => expect(ids()).toEqual(['a', 'b', 'c']))
    await app.close()

    await outside(removalSql(prefix), `delete from ${prefix}.cards`)
    const names =
      'select relname as name from pg_class union select proname from pg_proc union select tgname from pg_trigger'
    expect(await outside(`select name from (${names}) names where starts_with(name, '${prefix}_log')`)).toEqual([])
  })
})

needsPostgresPrograms('roles of PostgreSQL', () => {
  test('the app need not be a superuser, and another writer needs no right on the log', async () => {
    const { instance, table, prefix } = sandbox('sqlite')
    const { primary } = await ownPrimaryAndStandby()
    const as = (role: string) => primary.replace('postgres@', `${role}@`)
    const [admin, writer] = [connect<any>(primary), connect<any>(as('writer'))]
    atEnd(() => Promise.all([admin.destroy(), writer.destroy()]))
    await run(admin, 'create role app login', 'create role writer login', 'grant create on schema public to app')
    const { ids } = await liveList((await serve(instance({ url: as('app') }).app)).client())
    await run(admin, `grant insert on ${table} to writer`)
    await run(writer, `insert into ${table} (id) values ('a')`)
    await eventually(() => expect(ids()).toEqual(['a']))
    await expect(run(writer, `select * from ${prefix}_log_changes`)).rejects.toThrow('permission denied')
  }, 60_000)
})

test('other databases and bad options are refused', () => {
  const db = connect('sqlite::memory:')
  atEnd(() => db.destroy())
  expect(() => sqlEvents({ db: connect('mysql://127.0.0.1/never_opened') })).toThrow('ALULA_NO_TRIGGER_SUPPORT')
  for (const options of [{}, { db: 'sqlite::memory:' }, { db, prefix: 'a"b' }, { db, instanceTimeout: 0 }]) {
    expect(() => sqlEvents(options as any)).toThrow('ALULA_BAD_SQL_EVENTS_OPTIONS')
  }
  expect(() => sqlEvents({ db, url: '' } as any)).toThrow('ALULA_UNKNOWN_OPTION')
})
