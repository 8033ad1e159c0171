import { createApp, Field, TypedService } from 'alula'
import { connect, SqlService, transaction, type ConnectOptions } from 'alula/sql'
import { IsOptional } from 'class-validator'
import { CamelCasePlugin, sql, type Kysely } from 'kysely'
import { needs } from '../support/needs'
import { needsPgBouncer, needsPostgresPrograms, ownPgBouncer, ownPrimaryAndStandby } from '../support/postgres-servers'
import { proxyTo } from '../support/proxy'
import { atEnd, eventually, gate, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

class Note {
  @Field({ type: Number }) id!: number
  @IsOptional() @Field({ type: String, index: true }) text?: string
}

const unavailable = { code: 503 }
const notesOn = (db: Kysely<any>, table: string) =>
  createApp({ logger: false })
    .use('/notes', new TypedService<any, any>(Note, new SqlService({ db, table, multi: true })))
    .service('notes')

function open(url: string, options?: ConnectOptions) {
  const db = connect<any>(url, options)
  atEnd(() => db.destroy())
  return db
}

const sleepOn = (db: Kysely<any>, url: string, seconds: number) =>
  sql.raw(`select ${url.startsWith('postgres') ? 'pg_sleep' : 'sleep'}(${seconds})`).execute(db)

/** A table with the note 1, reached through a relay by a pool that has several connections open. */
async function throughRelay(url: string, options?: ConnectOptions) {
  const table = `t_${Math.random().toString(36).slice(2)}`
  const direct = open(url)
  atEnd(() => direct.schema.dropTable(table).ifExists().execute())
  const relay = await proxyTo(url)
  const db = open(relay.url, options)
  const notes = notesOn(db, table)
  await notes.create({ text: 'first' })
  await Promise.all([1, 2, 3, 4].map(() => notes.read(1)))
  return { relay, db, notes, table, direct }
}

/** Locks the note 1 until `release`. */
async function lockNote(db: Kysely<any>, table: string) {
  const holder = await db.startTransaction().execute()
  await holder.selectFrom(table).selectAll().where('id', '=', 1).forUpdate().execute()
  return { release: () => holder.rollback().execute() }
}

const lockAtOnce = (db: Kysely<any>, table: string) =>
  db.selectFrom(table).select('text').where('id', '=', 1).forUpdate().noWait().executeTakeFirst()

/** What must hold with a `timeout`, both on a server and behind a pooler. */
function timeoutTests(urlOf: () => string | Promise<string>) {
  const timeout = 500

  test('a silent connection is a 503, and the next call works', async () => {
    const { relay, db, notes } = await throughRelay(await urlOf(), { timeout })
    for (const call of [
      () => notes.read(1),
      () => notes.modify(1, { text: 'lost' }),
      () => notes.modify(null, { text: 'lost' }),
      () => transaction(db, () => notes.read(1)),
    ]) {
      await Promise.all([1, 2, 3, 4].map(() => notes.read(1)))
      relay.silence()
      await expect(call()).rejects.toMatchObject(unavailable)
      expect(await notes.read(1)).toEqual({ id: 1, text: 'first' })
    }
  })

  test('a write that timed out behind a lock is not carried out later', async () => {
    const { notes, direct, table } = await throughRelay(await urlOf(), { timeout })
    const lock = await lockNote(direct, table)
    await expect(notes.modify(1, { text: 'late' })).rejects.toMatchObject(unavailable)
    await expect(notes.remove(1)).rejects.toMatchObject(unavailable)
    await lock.release()
    // A writer that still waited would come before this one.
    expect(await notes.modify(1, {})).toEqual({ id: 1, text: 'first' })
  })

  test('a transaction whose link went silent leaves no lock and no write', async () => {
    const { relay, db, notes, direct, table } = await throughRelay(await urlOf(), { timeout })
    const lost = transaction(db, async () => {
      await notes.modify(1, { text: 'lost' })
      relay.silence()
      await notes.read(1)
    })
    await expect(lost).rejects.toMatchObject(unavailable)
    expect(await eventually(() => lockAtOnce(direct, table), 2000)).toEqual({ text: 'first' })
  })

  test('while no connection can be opened each call is a 503, and none takes up the pool afterwards', async () => {
    const { relay, notes } = await throughRelay(await urlOf(), { timeout, pool: 2 })
    relay.swallow()
    for (let round = 0; round < 2; round++) {
      await Promise.all([1, 2, 3, 4, 5].map(() => expect(notes.read(1)).rejects.toMatchObject(unavailable)))
    }
    relay.up()
    expect(await notes.read(1)).toEqual({ id: 1, text: 'first' })
  })
}

onEveryDatabase('on a bad day', ({ url, db: direct, table }) => {
  if (url.startsWith('sqlite')) {
    test('a call that waits too long for the one connection is a 503', async () => {
      const db = open(url, { timeout: 50 })
      const notes = notesOn(db, 'notes')
      await notes.create({})
      const slow = gate()
      const holding = transaction(db, () => slow.opened)
      await new Promise(setImmediate)
      await expect(notes.read(1)).rejects.toMatchObject(unavailable)
      slow.open()
      await holding
      expect(await notes.read(1)).toEqual({ id: 1 })
    })
    return
  }
  const isPostgres = url.startsWith('postgres')

  timeoutTests(() => url)

  test('a lock that was left while the server could not be reached is freed once it can', async () => {
    const { relay, db, notes, table } = await throughRelay(url, { timeout: 300 })
    const lost = transaction(db, async () => {
      await notes.modify(1, { text: 'lost' })
      relay.silence()
      relay.isDown = true
    })
    await expect(lost).rejects.toMatchObject(unavailable)
    await expect(lockAtOnce(direct, table)).rejects.toThrow(/lock/i)
    relay.up()
    expect(await eventually(() => lockAtOnce(direct, table))).toEqual({ text: 'first' })
  })

  test("the timeout covers a transaction's own queries and a derived Kysely, but not other queries", async () => {
    const { db, table } = await throughRelay(url, { timeout: 300 })
    await sleepOn(db, url, 0.5)
    await expect(transaction(db, (tx) => sleepOn(tx, url, 5))).rejects.toMatchObject(unavailable)
    const notes = notesOn(db.withPlugin(new CamelCasePlugin()), table)
    await notes.read(1)
    const lock = await lockNote(direct, table)
    await expect(notes.remove(1)).rejects.toMatchObject(unavailable)
    await lock.release()
  })

  test('the timeout does not cut a schema change', async () => {
    class Tagged extends Note {
      @IsOptional() @Field({ type: String, index: true }) tag?: string
    }
    const { db, table } = await throughRelay(url, { timeout: 300 })
    const lock = await lockNote(direct, table)
    const notes = createApp({ logger: false })
      .use('/notes', new TypedService<any, any>(Tagged, new SqlService({ db, table })))
      .service('notes')
    const [note] = await Promise.all([notes.read(1), sleepOn(direct, url, 0.8).then(lock.release)])
    expect(note).toEqual({ id: 1, text: 'first' })
  })

  test('under overload some calls are refused, and the others still finish', async () => {
    // Each answer takes 30 ms, and a call arrives every 10.
    const slow = await proxyTo(url, (near, far) => {
      far
        .unpipe(near)
        .on('data', (bytes) => setTimeout(() => near.write(bytes), 30))
        .resume()
    })
    const { table } = await throughRelay(url)
    const notes = notesOn(open(slow.url, { timeout: 400, pool: 1 }), table)
    await notes.read(1)
    const calls: Promise<number>[] = []
    for (let sent = 0; sent < 200; sent++) {
      calls.push(
        notes.read(1).then(
          () => 200,
          ({ code }: { code: number }) => code,
        ),
      )
      await new Promise((resolve) => setTimeout(resolve, 10))
    }
    const statuses = (await Promise.all(calls)).slice(100, 160)
    expect(new Set(statuses)).toEqual(new Set([200, 503]))
    expect(statuses.filter((status) => status === 200).length).toBeGreaterThan(5)
  })

  test('pool is the number of connections', async () => {
    let connections = 0
    const relay = await proxyTo(url, () => connections++)
    const notes = notesOn(open(relay.url, { pool: 3 }), table())
    await notes.create({})
    await Promise.all(Array.from({ length: 40 }, (_, at) => notes.modify(1, { text: String(at) })))
    expect(connections).toBe(3)
  })

  test("the server's own statement timeout is a 503", async () => {
    const { db, notes, table } = await throughRelay(url, { pool: 1 })
    await sql.raw(isPostgres ? 'set statement_timeout = 100' : 'set max_statement_time = 0.1').execute(db)
    const lock = await lockNote(direct, table)
    await expect(notes.modify(1, { text: 'late' })).rejects.toMatchObject(unavailable)
    await lock.release()
    expect(await notes.read(1)).toEqual({ id: 1, text: 'first' })
  })

  test('a primary that became read-only is a 503, and all its connections are replaced', async () => {
    const { db, notes } = await throughRelay(url, { pool: 3 })
    const demote = sql.raw(`set session ${isPostgres ? 'characteristics as ' : ''}transaction read only`)
    for (const write of [() => notes.create({}), () => transaction(db, () => notes.modify(1, { text: 'new' }))]) {
      await Promise.all([1, 2, 3].map(() => demote.execute(db)))
      await expect(write()).rejects.toMatchObject(unavailable)
      await Promise.all([1, 2, 3].map(write))
    }
  })

  test('destroy does not wait for silent connections', async () => {
    const { relay, db, notes } = await throughRelay(url)
    relay.silence()
    await db.destroy()
    await expect(notes.read(1)).rejects.toThrow('destroy')
  })
})

test.each([{ timeout: 0 }, { timeout: '5s' }, { timeout: NaN }, { timeout: 2 ** 31 }, { pool: 1.5 }, { pool: -1 }])(
  'connect refuses %o',
  (options) => expect(() => connect('sqlite::memory:', options as object)).toThrow('ALULA_BAD_CONNECT_OPTION'),
)

needsPgBouncer('behind PgBouncer in transaction mode', () => {
  timeoutTests(() => ownPgBouncer(3))

  test('instances start together, and every action works with no option', async () => {
    const url = await ownPgBouncer(2)
    const { table, direct } = await throughRelay(url)
    await direct.schema.dropTable(table).execute()
    const instances = [open(url), open(url)].map((db) => ({ db, notes: notesOn(db, table) }))
    await Promise.all(instances.map(({ notes }) => notes.index()))
    const callers = Array.from({ length: 30 }, async (_, at) => {
      const { db, notes } = instances[at % 2]!
      const { id } = await notes.create({ text: 'new' })
      expect(await notes.read(id)).toEqual({ id, text: 'new' })
      expect(await notes.modify(id, { text: 'changed' })).toEqual({ id, text: 'changed' })
      await transaction(db, () => notes.update(id, {}))
      expect(await notes.remove(id)).toEqual({ id })
    })
    await Promise.all(callers)
    expect(await instances[0]!.notes.index()).toEqual([])
  })
})

// One test for all, since each case takes several seconds of waiting.
needs('POSTGRES_URL and MYSQL_URL', process.env.POSTGRES_URL && process.env.MYSQL_URL)('with no timeout', () => {
  async function findsDeadConnections(url: string) {
    const { relay, db, notes, direct, table } = await throughRelay(url)
    const silenced = gate()
    const lost = transaction(db, async () => {
      await notes.modify(1, { text: 'lost' })
      relay.silence()
      silenced.open()
    })
    const calls = [lost, silenced.opened.then(() => notes.read(1))]
    await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject(unavailable)))
    expect(await notes.read(1)).toEqual({ id: 1, text: 'first' })
    expect(await eventually(() => lockAtOnce(direct, table), 2000)).toEqual({ text: 'first' })
  }

  async function survivesAnOutage(url: string) {
    const { relay, notes } = await throughRelay(url)
    relay.swallow()
    await Promise.all([1, 2, 3, 4, 5, 6].map(() => expect(notes.read(1)).rejects.toMatchObject(unavailable)))
    relay.up()
    expect(await notes.read(1)).toEqual({ id: 1, text: 'first' })
  }

  async function sparesSlowStatements(url: string) {
    const { db, notes, direct, table } = await throughRelay(url)
    const lock = await lockNote(direct, table)
    const [note] = await Promise.all([notes.modify(1, { text: 'slow' }), sleepOn(db, url, 13).then(lock.release)])
    expect(note).toEqual({ id: 1, text: 'slow' })
  }

  needsPgBouncer('on each server and behind PgBouncer', () => {
    test('dead connections are found, and statements that are only slow are left alone', async () => {
      const urls = [process.env.POSTGRES_URL!, process.env.MYSQL_URL!, await ownPgBouncer(12)]
      const cases = [findsDeadConnections, survivesAnOutage, sparesSlowStatements]
      await Promise.all(urls.flatMap((url) => cases.map((run) => run(url))))
    })
  })
})

needsPostgresPrograms('a failover to a standby', () => {
  test('is a 503, after which calls reach the new primary', async () => {
    const { primary, standby, promote } = await ownPrimaryAndStandby()
    const relay = await proxyTo(primary)
    const pools = [{ timeout: 500 }, {}].map((options) => notesOn(open(relay.url, options), 'notes'))
    for (const notes of pools) {
      await Promise.all([1, 2, 3].map(() => notes.create({ text: 'old' })))
    }
    const replica = open(standby)
    await until(() =>
      replica
        .selectFrom('notes')
        .selectAll()
        .execute()
        .then(
          (rows) => rows.length === 6,
          () => false,
        ),
    )

    relay.silence()
    relay.target = standby
    await Promise.all(pools.map((notes) => expect(notes.read(1)).rejects.toMatchObject(unavailable)))
    for (const notes of pools) {
      expect(await notes.read(1)).toEqual({ id: 1, text: 'old' })
      await expect(notes.create({ text: 'early' })).rejects.toMatchObject(unavailable)
    }
    promote()
    for (const notes of pools) {
      await notes.create({ text: 'new' })
    }
    expect(await replica.selectFrom('notes').selectAll().where('text', '=', 'new').execute()).toHaveLength(2)
  })
})
