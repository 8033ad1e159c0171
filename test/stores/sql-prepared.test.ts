import { Index, MapService, TypedService, createApp } from 'alula'
import { connect, transaction } from 'alula/sql'
import { types } from 'pg'
import { needsPgBouncer, ownPgBouncer } from '../support/postgres-servers'
import { seeded } from '../support/random'
import { atEnd, eventually, gate, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { appOn, installCitext, modelOf, run } from './schemas/support'

const model = modelOf(
  {
    id: { type: String },
    owner: { type: String },
    level: { type: 'integer' },
    at: { type: Date, index: true },
    done: { type: Boolean },
  },
  Index('owner', 'at'),
  Index('owner', 'level', 'at'),
  Index('done', 'at'),
)

onEveryDatabase('prepared reads', ({ url, table }) => {
  /** One connection, so that its prepared statements can be looked at. */
  async function start() {
    const db = connect<any>(url, { pool: 1 })
    atEnd(() => db.destroy())
    const name = table()
    const { rows, prepare } = appOn(model, { db, table: name })
    await prepare()
    return { db, name, rows }
  }

  test('give the rows that a store in memory gives', async () => {
    const { rows } = await start()
    const memory: any = createApp()
      .use('/rows', new TypedService<any, any>(model, new MapService({ multi: true })))
      .service('rows')
    const random = seeded(20)
    const pick = <Value>(...values: Value[]) => random.pick(values)
    const valuesOf = () => ({
      owner: pick('ann', 'Ann', 'bob', 'a\0', '', null),
      level: pick(-1, 0, 2 ** 40, null),
      done: pick(true, false, null),
    })
    const records = Array.from({ length: 300 }, (_, id) => ({
      id: `r${id}`,
      ...valuesOf(),
      at: pick(null, new Date(1000), new Date(random.below(1e6))),
    }))
    await Promise.all([rows.create(records), memory.create(records)])
    for (let round = 0; round < 300; round++) {
      const { owner, level, done } = valuesOf()
      const id = { $in: Array.from({ length: pick(1, 2, 30) }, () => `r${random.below(320)}`) }
      const query = {
        ...pick<object>({}, { owner }, { owner, level }, { level, owner }, { done }, { id }, { id, owner }),
        ...pick<object>({}, {}, {}, { $and: [{ owner: 'bob' }] }, { $or: [{ done: true }, { level: null }] }),
        $sort: pick<object>({ at: 1 }, { at: -1 }, { at: -1, id: -1 }, { level: 1, at: -1 }, { id: 1 }),
        $limit: pick(1, 7, 200),
        $skip: pick(0, 0, 3),
      }
      expect([query, await rows.index({ query })]).toEqual([query, await memory.index({ query })])
    }
  })

  if (!url.startsWith('postgres')) {
    return
  }

  /** The most rows that any step reads, when the connection's one prepared read is run with these values. */
  async function rowsRead(db: any, values: string) {
    const [{ name, generic_plans }, ...others] = await run(db, 'select * from pg_prepared_statements')
    expect([others, Number(generic_plans) > 0]).toEqual([[], true])
    const [{ 'QUERY PLAN': plans }] = await run(db, `explain (analyze, format json) execute ${name}(${values})`)
    const stepsOf = (node: any): any[] => [node, ...(node.Plans ?? []).flatMap(stepsOf)]
    return Math.max(
      ...stepsOf(plans[0].Plan).map((step) => step['Actual Rows'] + (step['Rows Removed by Filter'] ?? 0)),
    )
  }

  test.each([
    ['three owners have all rows', "'owner' || n % 3"],
    ['one owner has a tenth, and each other has one row', "case when n % 10 = 0 then 'owner0' else 'other' || n end"],
  ])('keep one plan, which reads little for any owner, where %s', async (_, owner) => {
    const { db, name, rows } = await start()
    await run(
      db,
      `insert into ${name} (id, owner, at) select 'r' || n, ${owner}, to_timestamp(n) from generate_series(1, 40000) n`,
      `analyze ${name}`,
    )
    const repeat = async (query: object) => {
      for (let count = 0; count < 10; count++) {
        await rows.index({ query })
      }
    }
    await repeat({ owner: 'owner0', $sort: { at: -1 }, $limit: 25 })
    expect([await rowsRead(db, "'owner0'"), await rowsRead(db, "'nobody'")]).toEqual([25, 1])

    const other = connect<any>(url, { pool: 1 })
    atEnd(() => other.destroy())
    const byIds = appOn(model, { db: other, table: name }).rows
    for (let count = 0; count < 10; count++) {
      await byIds.index({ query: { id: { $in: ['r30', 'r31'] }, owner: 'owner0' } })
    }
    expect(await rowsRead(other, "'{r30,r31}', 'owner0'")).toBe(2)
  })

  /** A store on a table that was made by hand. `@` in a statement stands for the table's name. */
  async function existing(fields: Parameters<typeof modelOf>[0], statements: string[], through = url) {
    const db = connect<any>(through, { pool: 1 })
    atEnd(() => db.destroy())
    const name = table()
    await run(db, ...statements.map((statement) => statement.replaceAll('@', name)))
    return { db, name, rows: appOn(modelOf(fields), { db, table: name, migrate: false }).rows }
  }
  const fields = { id: { type: String }, owner: { type: String }, team: { type: String }, at: { type: Number } }
  const columns = 'id text, owner text not null, team text not null, at int not null'
  const create = `create table @ (${columns}, primary key (id))`

  test.each([
    [4000, { $limit: 25 }],
    [40000, { $limit: 128 }],
    [20000, { $limit: 25, $skip: 100 }],
    [40000, { $limit: 25, team: 't0' }],
  ])('read one page for a very common value, in %i rows with %j', async (count, page) => {
    const hasTeam = 'team' in page
    const { db, rows } = await existing(fields, [
      create,
      `insert into @ select 'r' || n, case when n % 2 = 0 then 'big' else md5(n::text) end, 't' || n % 10, n
        from generate_series(1, ${count}) n`,
      `create index on @ (${hasTeam ? 'team, ' : ''}owner, at, id)`,
      'create index on @ (owner)',
      'analyze @',
    ])
    for (let round = 0; round < 10; round++) {
      await rows.index({ query: { owner: 'big', $sort: { at: 1 }, ...page } })
    }
    expect(await rowsRead(db, hasTeam ? "'t0', 'big'" : "'big'")).toBeLessThanOrEqual(128)
  })

  test('test every field where an index holds a column twice', async () => {
    const { rows } = await existing(fields, [
      create,
      'create index on @ (team, team, at, id)',
      "insert into @ values ('a', 'ann', 'red', 1), ('b', 'bob', 'red', 2)",
    ])
    const query = { owner: 'ann', team: 'red', $sort: { at: 1 }, $limit: 5 }
    expect(await rows.index({ query })).toMatchObject([{ id: 'a' }])
  })

  test('are not used for a list of ids where no index begins with the id', async () => {
    const { db, rows } = await existing(fields, [
      `create table @ (${columns}, primary key (owner, id)) partition by list (owner)`,
      'create table @_rest partition of @ default',
      "insert into @ values ('a', 'ann', 'red', 1)",
    ])
    expect(await rows.index({ query: { owner: 'ann', id: { $in: ['a', 'b'] } } })).toMatchObject([{ id: 'a' }])
    expect(await run(db, 'select statement from pg_prepared_statements')).toEqual([])
  })

  test('go on after the columns that they test were retyped', async () => {
    const id = '01900000-0000-7000-8000-000000000000'
    const { db, name, rows } = await existing(fields, [
      create,
      'create index on @ (owner, at, id)',
      `insert into @ values ('${id}', '${id}', 'red', 1)`,
    ])
    for (const type of ['text', 'uuid', 'varchar(40)']) {
      await run(
        db,
        `alter table ${name} alter id type ${type} using id::${type}, alter owner type ${type} using owner::${type}`,
      )
      expect(await rows.index({ query: { owner: id, $sort: { at: 1 }, $limit: 5 } })).toMatchObject([{ id }])
      expect(await rows.index({ query: { id: { $in: [id] } } })).toMatchObject([{ id }])
    }
  })

  const uuids = ['0a', '0b', '0A'].map((start) => `${start}900000-0000-7000-8000-000000000000`)
  const days = ['2020-01-01', '2020-01-02']
  const times = [...days, '2020-01-01T00:00:00.001Z'].map((text) => new Date(text))
  test.each<[string, any, unknown[], unknown[]]>([
    ['uuid', String, uuids.slice(0, 2), [uuids[2], 'none']],
    ['varchar(2)', String, ['ab', 'AB'], ['abc', 'ab ', 'a\0']],
    ['char(3)', String, ['ab', 'AB'], ['ab ', 'abcd']],
    ['citext', String, ['ab', 'cd'], ['AB']],
    ['text collate "und-x-icu"', String, ['ab', 'AB'], ['Ab']],
    ['text collate "POSIX"', String, ['ab', 'a,"b'], ['NULL', '']],
    ['information_schema.yes_or_no', String, ['YES', 'NO'], ['ABC', 'YESS']],
    ['date', String, days, ['2020-02-31', 'today']],
    ['date', Date, days, times],
    ['timestamp', Date, days, times],
    ['timestamptz(3)', Date, times.map((time) => time.toISOString()), times],
    ['smallint', Number, [1, 2], [1.5, 2 ** 40, 1e30]],
    ['bigint', Number, [1, 2 ** 40], [1.5, 1e30]],
    ['numeric(6, 2)', Number, [1.25, 2], [1.251, 1e30]],
    ['double precision', Number, [0.1, 2], [1e300]],
    ['boolean', Boolean, [true, false], []],
  ])('give the rows of an unprepared read, on a column of %s', async (sqlType, type, stored, others) => {
    const canBeKey = type === String || sqlType.endsWith('int')
    const tuples = stored.map((value, at) => `('${canBeKey ? String(value) : at}', '${String(value)}', ${at})`)
    const { rows } = await existing({ id: { type: canBeKey ? type : String }, value: { type }, at: { type: Number } }, [
      installCitext,
      `create table @ (id ${canBeKey ? sqlType : 'text'} primary key, value ${sqlType}, at int not null)`,
      'create index on @ (value desc nulls last, at desc, id) include (at)',
      `insert into @ values ${tuples.join()}`,
    ])
    const outcomeOf = (query: object) => rows.index({ query }).catch((error: any) => error.code ?? error)
    for (const value of [...stored, ...others]) {
      const page = { value, $sort: { at: -1 } }
      const expected = await outcomeOf({ ...page, $limit: 500 })
      expect([value, await outcomeOf({ ...page, $limit: 5 })]).toEqual([value, expected])
      if (canBeKey) {
        const byIds = await outcomeOf({ id: { $in: [value, stored[0]] } })
        expect([value, byIds]).toEqual([value, await outcomeOf({ $or: [{ id: value }, { id: stored[0] }] })])
      }
    }
    expect(await outcomeOf({ value: stored[0], $sort: { at: -1 }, $limit: 5 })).toHaveLength(1)
  })

  test('fail where a deferred constraint fails at the commit', async () => {
    const { rows } = await existing(fields, [
      `create table @ (${columns}, primary key (id), unique (at) initially deferred)`,
    ])
    await rows.create({ id: 'a', owner: 'ann', team: 'red', at: 1 })
    await expect(rows.create({ id: 'b', owner: 'ann', team: 'red', at: 1 })).rejects.toMatchObject({ code: 409 })
    expect(await rows.index()).toMatchObject([{ id: 'a' }])
  })

  needsPgBouncer('behind PgBouncer', () => {
    test('read a retyped column rightly after another instance has prepared the statement again', async () => {
      const pooled = await ownPgBouncer(1)
      const { db, name, rows } = await existing(fields, [create, "insert into @ values ('a', 'ann', 'red', 1)"], pooled)
      const otherDb = connect<any>(pooled, { pool: 1 })
      atEnd(() => otherDb.destroy())
      const other = appOn(modelOf(fields), { db: otherDb, table: name })
      await other.prepare()
      await rows.read('a')
      await run(db, `alter table ${name} alter at type float8`, `update ${name} set at = 1.5`)
      expect([await other.rows.read('a'), await rows.read('a')]).toMatchObject([{ at: 1.5 }, { at: 1.5 }])
    })
  })

  test('are bounded in number, and a statement that was dropped works again', async () => {
    const { db, rows } = await start()
    await rows.create({ id: 'a' })
    for (let $limit = 1; $limit < 400; $limit++) {
      expect(await rows.index({ query: { $limit } })).toEqual([{ id: 'a' }])
    }
    expect(await run(db, 'select count(*)::int from pg_prepared_statements')).toEqual([{ count: 256 }])
    expect(await rows.index({ query: { $limit: 1 } })).toEqual([{ id: 'a' }])
  })

  test('work after their first run failed, and after a parser of the user threw', async () => {
    const { db, name, rows } = await start()
    await run(db, `insert into ${name} (id) values ('taken')`)
    await expect(rows.create({ id: 'taken' })).rejects.toMatchObject({ code: 409 })
    expect(await rows.create({ id: 'free' })).toEqual({ id: 'free' })

    const original = types.getTypeParser(types.builtins.BOOL)
    atEnd(() => types.setTypeParser(types.builtins.BOOL, original))
    types.setTypeParser(types.builtins.BOOL, () => {
      throw new Error('No booleans')
    })
    await run(db, `update ${name} set done = true where id = 'taken'`)
    await expect(rows.read('taken')).rejects.toThrow('No booleans')
    expect(await rows.read('free')).toEqual({ id: 'free' })
  })

  test('a modify that nobody was watching still reaches a list that opens before it commits', async () => {
    const db = connect<any>(url)
    atEnd(() => db.destroy())
    const { app, rows } = appOn(model, { db, table: table() })
    const { client } = await serve(app)
    await rows.create({ id: 'a', done: false })
    const [written, mayCommit] = [gate(), gate()]
    const writing = transaction(db, async () => {
      await rows.modify('a', { done: true })
      written.open()
      await mayCommit.opened
    })
    await written.opened
    const list = client()
      .service('rows')
      .live({ query: { done: false } })
    await eventually(() => expect(list.getSnapshot()).toEqual([{ id: 'a', done: false }]))
    mayCommit.open()
    await writing
    await eventually(() => expect(list.getSnapshot()).toEqual([]))
  })
})
