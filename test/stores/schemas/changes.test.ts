import { join } from 'node:path'
import { Field } from 'alula'
import { connect } from 'alula/sql'
import { IsOptional } from 'class-validator'
import { needsPgBouncer, ownPgBouncer } from '../../support/postgres-servers'
import { scratchFolder } from '../../support/processes'
import { atEnd, gate, until } from '../../support/serve'
import { onEveryDatabase } from '../../support/stores'
import { statementsOf } from './explain'
import { appOn, dialectIn, modelOf, run, series } from './support'

class Before {
  @Field({ type: Number }) id!: number
  @Field({ type: String }) email?: string
}

class After extends Before {
  @IsOptional() @Field({ type: 'integer', index: true }) rank?: number | null = 3
}

const withUniqueEmail = modelOf({ id: { type: Number }, email: { type: String, unique: true } })
const withIndexedEmail = modelOf({ id: { type: Number }, email: { type: String, index: true } })

onEveryDatabase('a schema change', ({ url, db, table }) => {
  const dialect = dialectIn(url)

  /** A table of the older model with some rows, and a store on it. */
  async function running(count = 100) {
    const name = table()
    const { rows, prepare } = appOn(Before, { db, table: name })
    await prepare()
    await run(db, `insert into ${name} (email) select concat('user', n) from ${series(dialect, count)}`)
    return { name, older: rows }
  }

  /** Runs a statement in a transaction that stays open until the function that this gives is called. */
  async function holding(statement: string, on = db) {
    const [held, released] = [gate(), gate()]
    const ended = on.transaction().execute(async (holder) => {
      await run(holder, statement)
      held.open()
      await released.opened
    })
    await Promise.race([held.opened, ended])
    const release = () => (released.open(), ended)
    atEnd(release)
    return release
  }

  test('gives a default to the rows that are there with no rewrite, and to those that the older release adds', async () => {
    const { name, older } = await running()
    const { rows, prepare } = appOn(After, { db: db.withoutPlugins(), table: name })
    const statements = await statementsOf(db, prepare)
    expect(statements.filter(({ sql }) => /\bupdate\b/.test(sql))).toEqual([])
    await older.create({ email: 'late' })
    expect(await rows.index({ query: { rank: 3 } })).toHaveLength(101)
    expect(await rows.create({ rank: null })).toEqual({ id: expect.any(Number) })
  })

  test('keeps any kind of default as it is', async () => {
    class Defaults extends Before {
      @Field({ type: String }) text = `'"\\ ? $1 \0 é😀`
      @Field({ type: String }) plain = 'what?'
      @Field({ type: Number }) tiny = -1e-7
      @Field({ type: BigInt }) big = 2n ** 62n + 1n
      @Field({ type: Boolean }) flag = true
      @Field({ type: Date }) at = new Date(1)
      @Field({ type: 'day' }) day = '2024-02-29'
      @Field({ type: 'decimal' }) price = '19.95'
      @Field({ type: [String] }) tags = ["it's", '\\']
    }
    const { name } = await running(1)
    expect(await appOn(Defaults, { db, table: name }).rows.read(1)).toEqual({
      ...new Defaults(),
      id: 1,
      email: 'user1',
    })
  })

  test('is made once by instances that start together', async () => {
    const { name } = await running(2000)
    const instances = [1, 2, 3, 4].map(() => appOn(After, { db, table: name }))
    await Promise.all(instances.map(({ prepare }) => prepare()))
    const logs = instances.flatMap(({ logs }) => logs.map(({ msg }) => msg as string))
    expect(logs.filter((line) => line.startsWith('Altered'))).toHaveLength(3)
    expect(instances.flatMap(({ warnings }) => warnings())).toEqual([])
  })

  test('that meets repeated values stops the start, and leaves nothing behind', async () => {
    const { name, older } = await running()
    await older.create({ email: 'user1' })
    await expect(appOn(withUniqueEmail, { db, table: name }).prepare()).rejects.toThrow(
      /unique index on 'email'.*Look for repeated.*ALULA_MIGRATION_FAILED/s,
    )
    if (dialect === 'postgres') {
      expect(await run(db, `select from pg_index where indrelid = '${name}'::regclass`)).toHaveLength(1)
    }
    await older.remove(1)
    await expect(appOn(withUniqueEmail, { db, table: name }).rows.create({ email: 'user1' })).rejects.toMatchObject({
      code: 409,
    })
  })

  if (dialect === 'sqlite') {
    test('takes no lock where there is nothing to change', async () => {
      const file = `sqlite:${join(scratchFolder(), 'app.sqlite')}`
      const [writer, starter] = [connect<any>(file), connect<any>(file)]
      atEnd(() => Promise.all([writer.destroy(), starter.destroy()]))
      await appOn(After, { db: writer, table: 'rows' }).prepare()
      await holding('insert into rows default values', writer)
      expect(await appOn(After, { db: starter, table: 'rows' }).rows.index()).toEqual([])
    })
    return
  }

  test('takes no lock where there is nothing to change', async () => {
    const { name } = await running()
    await appOn(After, { db, table: name }).prepare()
    await holding(dialect === 'mysql' ? `select * from ${name} for update` : `lock table ${name}`)
    const { prepare, logs } = appOn(After, { db, table: name })
    await prepare()
    expect(logs).toEqual([])
  })

  test('waits behind a long reader, says so, and lets the older release read and write meanwhile', async () => {
    const { name, older } = await running()
    const release = await holding(`select count(*) from ${name}`)
    const { prepare, logs, rows } = appOn(After, { db, table: name })
    const prepared = prepare()
    // Behind a change that kept its place in the lock's queue, these would never end.
    await until(async () => {
      await older.modify(1, { email: (await older.read(2)).email })
      return logs.some(({ msg }) => /^Still altering .* add the column 'rank': waiting/.test(msg))
    })
    await release()
    await prepared
    expect(await rows.read(1)).toEqual({ id: 1, email: 'user2', rank: 3 })
  })

  test('builds an index beside a long writer, and lets the older release write meanwhile', async () => {
    const { name, older } = await running()
    const release = await holding(`update ${name} set email = 'held' where id = 100`)
    const { prepare, logs, warnings } = appOn(withIndexedEmail, { db, table: name })
    const prepared = prepare()
    await until(async () => {
      await older.modify(1, { email: String(Math.random()) })
      return logs.some(({ msg }) => /^Still altering .* build the index on 'email'.*: waiting/.test(msg))
    })
    await release()
    await prepared
    expect([logs.at(-1).msg, warnings()]).toEqual([expect.stringMatching(/^Altered/), []])
  })

  if (dialect !== 'postgres') {
    return
  }

  const indexesOn = (name: string) =>
    run(db, `select indisvalid as valid from pg_index where indrelid = '${name}'::regclass and not indisprimary`)

  test('that was cut short is finished by the next start', async () => {
    const { name } = await running()
    const release = await holding(`update ${name} set email = 'held' where id = 100`)
    const doomed = connect<any>(url)
    const first = appOn(withUniqueEmail, { db: doomed, table: name })
      .prepare()
      .catch(() => {})
    const builder = `from pg_stat_progress_create_index where relid = '${name}'::regclass and phase like 'waiting%'`
    await until(async () => (await run(db, `select ${builder}`)).length > 0)
    // As when its process is killed, the instance can do nothing more.
    const closed = doomed.destroy()
    await run(db, `select pg_terminate_backend(pid) ${builder}`)
    await Promise.all([first, closed, release()])
    expect(await indexesOn(name)).toEqual([{ valid: false }])

    await appOn(withUniqueEmail, { db, table: name }).prepare()
    expect(await indexesOn(name)).toEqual([{ valid: true }])
  })

  test('does not trust a unique index that is invalid', async () => {
    const { name, older } = await running()
    await older.create({ email: 'user1' })
    await expect(run(db, `create unique index concurrently on ${name} (email)`)).rejects.toThrow('could not create')
    await older.remove(1)
    await expect(appOn(withUniqueEmail, { db, table: name, migrate: false }).prepare()).rejects.toThrow(
      "add a unique index on 'email' (create unique index concurrently",
    )
    await expect(appOn(withUniqueEmail, { db, table: name }).rows.create({ email: 'user2' })).rejects.toMatchObject({
      code: 409,
    })
  })

  test('to an index that cannot be built is a warning with the SQL, since the table can be served without it', async () => {
    const { name } = await running()
    await run(
      db,
      `update ${name} set email = (select string_agg(md5(n::text), '') from generate_series(1, 200) n) where id = 1`,
    )
    const { rows, warnings } = appOn(withIndexedEmail, { db, table: name })
    expect(await rows.index({ query: { email: 'user2' } })).toHaveLength(1)
    expect([warnings(), await indexesOn(name)]).toEqual([
      [expect.stringContaining('run: create index concurrently')],
      [],
    ])
  })

  needsPgBouncer('behind PgBouncer in transaction mode', () => {
    test('is made once by instances that start together, and leaves no lock or setting in a session', async () => {
      const { name } = await running(2000)
      const pooled = connect<any>(await ownPgBouncer(2), { prepare: false })
      atEnd(() => pooled.destroy())
      const instances = [1, 2, 3].map(() => appOn(After, { db: pooled, table: name }))
      await Promise.all(instances.map(({ prepare }) => prepare()))
      expect(instances.flatMap(({ warnings }) => warnings())).toEqual([])
      expect(await indexesOn(name)).toEqual([{ valid: true }, { valid: true }])
      const leftovers = `select current_setting('lock_timeout') as timeout, pg_sleep(0.1)::text as pause,
        (select count(*)::int from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks`
      // Two at once reach both sessions.
      const sessions = await Promise.all([run(pooled, leftovers), run(pooled, leftovers)])
      expect(sessions.flat()).toMatchObject([1, 2].map(() => ({ timeout: '0', locks: 0 })))
    })
  })
})
