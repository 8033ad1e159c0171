import { Index, MapService, TypedService, createApp } from 'alula'
import { connect } from 'alula/sql'
import { types } from 'pg'
import { seeded } from '../support/random'
import { atEnd } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { appOn, modelOf, run } from './schemas/support'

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
})
