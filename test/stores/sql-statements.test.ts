import { createApp, Field, TypedService } from 'alula'
import { SqlService, transaction } from 'alula/sql'
import { IsOptional } from 'class-validator'
import { sql } from 'kysely'
import { countedDatabase } from '../support/statements'
import { onEveryDatabase } from '../support/stores'

class Task {
  @Field({ type: Number }) id!: number
  @IsOptional() @Field({ type: String }) owner?: string
  @IsOptional() @Field({ type: Number }) rank?: number
  @IsOptional() @Field({ type: Date }) dueAt?: Date
  @IsOptional() @Field({ type: Object }) extra?: object
}

onEveryDatabase('statements', ({ url, db: direct, table }) => {
  const isMariaDb = url.startsWith('mysql')

  /** A store whose statements are counted. */
  async function counted(options = {}) {
    const { db, count } = await countedDatabase(url)
    const store = new SqlService<any, any>({ db, table: table(), multi: true, ...options })
    const tasks = createApp({ logger: false }).use('/tasks', new TypedService<any, any>(Task, store)).service('tasks')
    await tasks.index()
    return { tasks, store, count }
  }

  test('a write by id is one, wherever the database can give the row before and after', async () => {
    const { tasks, store, count } = await counted({ timestamps: true })
    const perChange = isMariaDb ? 5 : 1
    const mine = { scope: { owner: 'me' } }
    const data = { rank: 2, dueAt: new Date(5), extra: { a: [1] } }
    expect(await count(() => tasks.create({ owner: 'me' }))).toMatchObject([1, { id: 1, owner: 'me' }])
    expect(await count(() => tasks.modify(1, data))).toMatchObject([perChange, { owner: 'me', ...data }])
    expect(await count(() => store.modify(1, { rank: 3 }, mine))).toMatchObject([perChange, { rank: 3 }])
    const [statements, updated] = await count(() => store.update(1, { owner: 'me' }, mine))
    expect([statements, Object.keys(updated).sort()]).toEqual([perChange, ['createdAt', 'id', 'owner', 'updatedAt']])
    expect(await count(() => store.remove(1, mine))).toEqual([1, updated])
  })

  test('a write that may leave its scope is checked against the row', async () => {
    const { tasks, store } = await counted()
    await tasks.create([{ owner: 'me', rank: 1 }, { rank: 1 }, { owner: 'you' }])
    const params = { scope: { $or: [{ owner: 'me' }, { rank: { $lt: 5 } }] } }
    expect(await store.modify(1, { rank: 9 }, params)).toEqual({ id: 1, owner: 'me', rank: 9 })
    for (const refused of [() => store.modify(2, { rank: 9 }, params), () => store.update(1, { rank: 9 }, params)]) {
      await expect(refused()).rejects.toMatchObject({ code: 403 })
    }
    await expect(store.modify(3, { owner: 'me' }, params)).rejects.toMatchObject({ code: 404 })
    expect(await tasks.index()).toEqual([
      { id: 1, owner: 'me', rank: 9 },
      { id: 2, rank: 1 },
      { id: 3, owner: 'you' },
    ])
  })

  test('bulk writes go in batches, and give their rows in order', async () => {
    const { tasks, count } = await counted()
    const data = Array.from({ length: 6000 }, (_, at) => (at % 2 ? { rank: at } : { owner: `user ${at}` }))
    const rows = data.map((row, at) => ({ id: at + 1, ...row }))
    expect(await count(() => tasks.create(data))).toEqual([2 + 6, rows])
    const changed = rows.map((row) => ({ ...row, rank: 1 }))
    expect(await count(() => tasks.modify(null, { rank: 1 }))).toEqual([3 + (isMariaDb ? 4 : 2), changed])
    expect(await count(() => tasks.remove(null))).toEqual([3 + 2, changed])
  })

  test('a bulk create that fails in a late batch stores nothing, and large rows make smaller batches', async () => {
    const { tasks } = await counted()
    const data = Array.from({ length: 1500 }, (_, at) => ({ id: at + 1 }))
    await expect(tasks.create([...data, { id: 1 }])).rejects.toMatchObject({ code: 409, errors: [{ path: 'id' }] })
    expect(await tasks.index()).toEqual([])
    expect(await tasks.create(Array(20).fill({ owner: 'x'.repeat(900_000) }))).toHaveLength(20)
  })

  test('no bulk write fails for the number of its rows', async () => {
    const { tasks, store } = await counted()
    await store.create(Array(70_001).fill({}))
    expect(await store.modify(null, { rank: 1 }, { query: { $limit: 70_000 } })).toHaveLength(70_000)
    expect(await store.remove(null, { query: { $limit: 70_000 } })).toHaveLength(70_000)
    expect(await tasks.index()).toEqual([{ id: 70_001 }])
  }, 60_000)

  const tasksOn = (name: string) =>
    createApp({ logger: false })
      .use('/tasks', new TypedService<any, any>(Task, new SqlService({ db: direct, table: name, multi: true })))
      .service('tasks')

  test("in a batch, a record that lacks a field gets the column's default", async () => {
    const name = table()
    const tasks = tasksOn(name)
    await tasks.index()
    await direct.schema.alterTable(name).dropColumn('rank').execute()
    await direct.schema
      .alterTable(name)
      .addColumn('rank', 'integer', (rank) => rank.defaultTo(7))
      .execute()
    const created = await tasksOn(name).create([{}, { rank: 1 }, { owner: 'me' }])
    expect(created).toEqual([
      { id: 1, rank: 7 },
      { id: 2, rank: 1 },
      { id: 3, owner: 'me', rank: 7 },
    ])
  })

  if (url.startsWith('postgres')) {
    test('sending a record back rounds no column, and writes no computed one', async () => {
      const name = table()
      await sql
        .raw(
          `create table ${name} (id serial primary key, owner text, rank numeric, "dueAt" timestamptz, extra jsonb);
        insert into ${name} values (1, 'me', 0.12345678901234567890123, '2024-01-01 00:00:00.123456Z', '{"n": 9007199254740993}')`,
        )
        .execute(direct)
      const exact = async () =>
        (await sql.raw(`select rank::text, "dueAt"::text, extra::text from ${name}`).execute(direct)).rows
      const before = await exact()
      const tasks = tasksOn(name)
      const { extra, ...scalars } = await tasks.read(1)
      await tasks.modify(1, scalars)
      await tasks.update(1, { ...scalars, extra })
      expect(await exact()).toEqual(before)

      await sql
        .raw(`alter table ${name} drop owner, add owner text generated always as ('user ' || id::text) stored`)
        .execute(direct)
      expect(await tasksOn(name).update(1, { owner: 'user 1', rank: 2 })).toEqual({ id: 1, owner: 'user 1', rank: 2 })
    })
  }

  test('concurrent transactions that upsert different ids all succeed', async () => {
    const tasks = tasksOn(table())
    await tasks.index()
    for (const round of [0, 1, 2]) {
      const ids = [1, 2, 3, 4, 5, 6, 7, 8].map((id) => round * 100 + id)
      const upserts = ids.map((id) =>
        transaction(direct, async () => {
          await tasks.update(id, { rank: 1 })
          await tasks.modify(id + 50, { rank: 1 })
          await tasks.modify(id, { rank: 2 })
        }),
      )
      await Promise.all(upserts)
    }
    expect(await tasks.index({ query: { rank: 2 } })).toHaveLength(24)
    expect(await tasks.create({})).toEqual({ id: 259 })
  })

  test('counted and chosen ids never collide under concurrency', async () => {
    const tasks = tasksOn(table())
    await tasks.index()
    const callers = [1, 2, 3, 4, 5, 6].map(async (caller) => {
      for (let round = 1; round <= 10; round++) {
        await tasks.create({ id: round * 1e6 + caller * 1e3 })
        await tasks.create([{}, {}])
      }
    })
    await Promise.all(callers)
    const rows = await tasks.index()
    expect(rows).toHaveLength(180)
    expect((await tasks.create({})).id).toBeGreaterThan(rows.at(-1).id)
  })

  if (!url.startsWith('sqlite')) {
    test('a transaction writes to a row that was committed after its first read', async () => {
      const name = table()
      const tasks = tasksOn(name)
      await tasks.create({})
      await transaction(direct, async () => {
        await tasks.index()
        await direct
          .insertInto(name)
          .values([{ id: 2, owner: 'late' }, { id: 3 }])
          .execute()
        expect(await tasks.modify(2, { rank: 1 })).toEqual({ id: 2, owner: 'late', rank: 1 })
        expect(await tasks.remove(3)).toEqual({ id: 3 })
      })
    })
  }
})
