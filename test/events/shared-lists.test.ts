import {
  Access,
  anyone,
  BelongsTo,
  CountOf,
  createApp,
  Field,
  HasMany,
  MapService,
  Store,
  TypedService,
  type Storage,
} from 'alula'
import { connect, SqlService, transaction } from 'alula/sql'
import { AsyncLocalStorage } from 'node:async_hooks'
import { getHeapStatistics } from 'node:v8'
import { sql } from 'kysely'
import { never, randomRule, simpleRules } from '../support/access-model'
import { named, socketOf, withNamedUsers } from '../support/named-users'
import { seeded } from '../support/random'
import { atEnd, eventually, gate, serve } from '../support/serve'
import { countedDatabase } from '../support/statements'
import { onEveryDatabase, onEveryStore } from '../support/stores'

class Player {
  @Field({ type: 'integer' }) id!: number
  @Field({ type: 'integer', index: true }) score!: number
  @Field({ type: Object }) extra?: any
  @Field({ type: String, hidden: true }) secret?: string
}

const top3 = { $sort: { score: -1 }, $limit: 3 }
const scores = (list: any) =>
  list
    .getSnapshot()
    .map(({ id, score }: Player) => `${id}:${score}`)
    .join()
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))

onEveryDatabase('clients on one list', ({ url, table, db: direct }) => {
  async function start(options = {}, clients = 12) {
    const { db, count } = await countedDatabase(url)
    const name = table()
    const guarded: string[] = []
    @Access(({ user }) => (guarded.push(String(user?.id)), true))
    class Players extends TypedService<any> {}
    const app: any = withNamedUsers(createApp()).use(
      '/players',
      new Players(Player, new SqlService({ db, table: name, multi: true, ...options })),
      { broadcast: false },
    )
    const server = await serve(app)
    const players = app.service('players')
    await players.create([10, 20, 30, 40, 50, 60].map((score) => ({ score, secret: 'SECRET' })))
    const open = (at: number, query: object = top3) =>
      server
        .client({ WebSocket: socketOf(`u${at}`) })
        .service('players')
        .live({ query })
    const lists = Array.from({ length: clients }, (_, at) => open(at))
    const allShow = (text: string) => eventually(() => expect(lists.map(scores)).toEqual(lists.map(() => text)))
    await allShow('6:60,5:50,4:40')
    /** How many statements a write costs beyond its own. */
    const extra = async (id: number, data: object, shown: string) => {
      const [statements] = await count(
        async () => (await players.modify(id, data), await allShow(shown), await pause(20)),
      )
      return statements - (url.startsWith('mysql') ? 5 : 1)
    }
    return { app, db, name, players, lists, open, allShow, extra, count, guarded, server }
  }

  test('cost no statement where the write says what the list becomes, and one where it does not', async () => {
    const { extra, guarded, lists } = await start({ paginate: { default: 10 } })
    guarded.length = 0
    expect(await extra(1, { score: 11 }, '6:60,5:50,4:40')).toBe(0)
    expect(guarded).toEqual([])
    expect(await extra(5, { score: 70 }, '5:70,6:60,4:40')).toBe(0)
    expect(new Set(guarded).size).toBe(12)
    expect(await extra(2, { score: 65 }, '5:70,2:65,6:60')).toBe(0)
    expect(await extra(5, { score: 0 }, '2:65,6:60,4:40')).toBe(1)
    expect([lists[0].total, lists[0].getSnapshot()[0]]).toEqual([6, { id: 2, score: 65 }])
  })

  test('read together when they arrive together, and each sees every write before it came', async () => {
    const { db, name, count, server, allShow } = await start({}, 1)
    const sockets = await Promise.all(
      Array.from({ length: 200 }, (_, at) => server.socket({ headers: named(`n${at}`) })),
    )
    await db
      .updateTable(name as never)
      .set({ score: 99 } as never)
      .where('id' as never, '=', 1 as never)
      .execute()
    const subscribe = { type: 'subscribe', eventName: 'players::index', params: { query: top3 } }
    const [statements, answers] = await count(() => Promise.all(sockets.map((socket) => socket.call(subscribe))))
    expect(new Set(answers.map(({ data }: any) => data.patch[0].row.score))).toEqual(new Set([99]))
    expect(statements).toBeLessThan(50)
    await allShow('1:99,6:60,5:50')
  })

  test('each get their own copy where a hook can touch it', async () => {
    const { players, lists, extra } = await start({}, 3)
    players.hooks({
      after: {
        index: ({ result, params }: any) => result.forEach((row: Player) => row.extra?.seenBy.push(params.user.id)),
      },
    })
    expect(await extra(6, { score: 61, extra: { seenBy: [] } }, '6:61,5:50,4:40')).toBe(0)
    expect(lists.map((list) => list.getSnapshot()[0].extra.seenBy)).toEqual([['u0'], ['u1'], ['u2']])
  })

  test('get what was stored, whatever the writer does to its record before the commit', async () => {
    const { db, players, lists, allShow } = await start({}, 1)
    await transaction(db, async () => {
      const { extra } = await players.modify(6, { score: 61, extra: { note: 'stored' } })
      extra.note = 'changed'
    })
    await allShow('6:61,5:50,4:40')
    expect(lists[0].getSnapshot()[0].extra).toEqual({ note: 'stored' })
  })

  test('share their includes', async () => {
    class Team {
      @Field({ type: 'integer' }) id!: number
      @Field({ type: String }) name!: string
      @CountOf('members', 'teamId') size?: number
    }
    class Member {
      @Field({ type: 'integer' }) id!: number
      @Field({ type: 'integer' }) teamId!: number
      @BelongsTo('teams', 'teamId') team?: Team
    }
    const { db, count } = await countedDatabase(url)
    const app: any = createApp()
      .use('/teams', new TypedService(Team, new SqlService({ db, table: table() })))
      .use('/members', new TypedService(Member, new SqlService({ db, table: table() })))
    const { client } = await serve(app)
    await app.service('teams').create({ name: 'Red' })
    await app.service('members').create({ teamId: 1 })
    const query = { team: { $is: { id: 1 } }, $include: { team: { $include: { size: true } } } }
    const lists = Array.from({ length: 20 }, () => client().service('members').live({ query }))
    const allShow = (team: object) =>
      eventually(() => lists.forEach((list) => expect(list.getSnapshot()[0]?.team).toMatchObject(team)))
    await allShow({ name: 'Red', size: 1 })
    const [statements] = await count(
      async () => (await app.service('teams').modify(1, { name: 'Rose' }), allShow({ name: 'Rose' })),
    )
    expect(statements).toBeLessThanOrEqual(url.startsWith('mysql') ? 6 : 2)
    await app.service('members').create({ teamId: 1 })
    await allShow({ size: 2 })
  })

  if (url.startsWith('sqlite')) {
    test('read again where a trigger may have changed more', async () => {
      const name = table()
      await sql`create table ${sql.id(name)} (id integer primary key, score integer, extra text, secret text)`.execute(
        direct,
      )
      await sql`create trigger halve after update of secret on ${sql.id(name)} begin update ${sql.id(name)} set score = score / 2; end`.execute(
        direct,
      )
      const app: any = createApp().use(
        '/players',
        new TypedService(Player, new SqlService({ db: direct, table: name, multi: true })),
      )
      const { client } = await serve(app)
      await app.service('players').create([2, 4, 6, 8].map((score) => ({ score })))
      const list = client().service('players').live({ query: top3 })
      await eventually(() => expect(scores(list)).toBe('4:8,3:6,2:4'))
      await app.service('players').modify(1, { secret: 'x' })
      await eventually(() => expect(scores(list)).toBe('4:4,3:3,2:2'))
    })
  }
})

test("a storage of the user's own is never shared, since it may pick a database by its caller", async () => {
  const tenant = new AsyncLocalStorage<unknown>()
  const storage = { select: async () => [{ id: tenant.getStore() }] } as unknown as Storage
  class Tenanted extends Store {}
  const app: any = withNamedUsers(createApp()).use('/rows', new Tenanted({}, () => storage))
  app.service('rows').hooks({ around: ({ params }: any, next: any) => tenant.run(params.user.id, next) })
  const { client } = await serve(app)
  const lists = ['ann', 'bo'].map((user) =>
    client({ WebSocket: socketOf(user) })
      .service('rows')
      .live(),
  )
  const shown = () => lists.map((list) => list.getSnapshot())
  await eventually(() => expect(shown()).toEqual([[{ id: 'ann' }], [{ id: 'bo' }]]))
  app.service('rows').emit('modified', {})
  await pause(50)
  expect(shown()).toEqual([[{ id: 'ann' }], [{ id: 'bo' }]])
})

test('lists stay right where there is no room to keep what they read', async () => {
  const app: any = createApp({ limits: { sharedReadBytes: 1 } }).use(
    '/players',
    new TypedService(Player, new MapService()),
  )
  const { client } = await serve(app)
  const lists = [1, 2].map(() => client().service('players').live({ query: top3 }))
  for (const score of [1, 2, 3, 4]) {
    await app.service('players').create({ score })
    await eventually(() => lists.forEach((list) => expect(list.getSnapshot()[0]?.score).toBe(score)))
  }
})

let suites = 0
onEveryStore('random lists', (make) => {
  const offset = 1000 * suites++
  const seeds = Array.from({ length: Number(process.env.LIST_SEEDS ?? 2) }, (_, at) => at + 1)
  test.each(seeds)(
    'equal a fresh index by the same user, whatever order writes are heard of in (seed %i)',
    async (seed) => {
      const random = seeded(offset + seed)
      const users = ['admin', 'ann', 'bob']
      const valuesOf: Record<string, unknown[]> = {
        teamId: ['red', 'blue', null],
        userId: users,
        rank: [1, 2, 3, 4, 5, null],
        note: ['a', 'b'],
      }
      class Row {
        @Field({ type: String }) id!: string
        @Field({ type: String }) teamId?: string
        @Field({ type: String }) userId?: string
        @Field({ type: 'integer' }) rank?: number
        @Field({ type: String, ...(seed % 2 === 0 && { read: randomRule(random, [...simpleRules, never]).rule }) })
        note?: string
      }
      class Membership {
        @Field({ type: String }) id!: string
        @Field({ type: String }) teamId?: string
        @Field({ type: String }) userId?: string
        @Field({ type: String }) role?: string
      }
      const rule = randomRule(
        random,
        simpleRules.filter((_rule, at) => at !== 1),
      ).rule
      const store = make({ multi: true, paginate: { default: 50 } })
      const guardedBy = (read: any) => {
        @Access({ read })
        class Rows extends TypedService<any> {}
        return new Rows(Row, store)
      }
      const app: any = withNamedUsers(createApp({ logger: false }))
        .use('/open', guardedBy(anyone), { broadcast: false })
        .use('/ruled', guardedBy(rule), { broadcast: false })
        .use('/hooked', guardedBy(rule), { broadcast: false })
        .use('/memberships', new TypedService(Membership, make({})), { methods: [], broadcast: false })
      app.service('hooked').hooks({
        async after({ action, result, params }: any) {
          await pause(random.below(3))
          for (const row of action === 'index' ? result.data : []) {
            row.seenBy = [...(row.seenBy ?? []), params.user.id]
          }
        },
      })
      const { client, http } = await serve(app)
      const filters = [{}, { teamId: 'red' }, { rank: { $gt: 2 } }, { $or: [{ rank: null }, { userId: 'ann' }] }]
      const queries = Array.from({ length: 5 }, () => ({
        ...random.pick(filters),
        ...random.pick([{}, { $sort: { rank: -1 } }, { $sort: { teamId: 1, rank: 1 } }]),
        ...random.pick([{}, { $limit: 3 }, { $limit: 3 }, { $limit: 2, $skip: 1 }]),
        ...random.pick([{}, {}, { $select: ['note'] }]),
      }))
      const clients = users.map((user) => client({ WebSocket: socketOf(user) }))
      const lists: any[] = []
      const openList = () => {
        const [at, path, query] = [random.below(3), random.pick(['open', 'ruled', 'hooked']), random.pick(queries)]
        lists.push({ user: users[at], path, query, list: clients[at].service(path).live({ query }) })
      }
      Array.from({ length: 14 }, openList)

      const rows = app.service('open')
      const idOf = () => String(random.below(8))
      const someValues = () =>
        Object.fromEntries(
          Object.entries(valuesOf)
            .filter(() => random.below(2))
            .map(([field, values]) => [field, random.pick(values)]),
        )
      const writes = [
        () => rows.modify(idOf(), someValues()),
        () => rows.modify(idOf(), someValues()),
        () => rows.modify(idOf(), { rank: random.pick(valuesOf.rank!) }),
        () => rows.remove(idOf()),
        () => rows.modify(null, someValues(), { query: { rank: 1 + random.below(5) } }),
        () =>
          app.service('memberships').update(idOf(), {
            teamId: random.pick(['red', 'blue']),
            userId: random.pick(users),
            role: random.pick(['lead', 'guest']),
          }),
      ]
      // A write in a transaction of another database takes effect at once, but is heard of only when that commits.
      const heardLate = async (write: () => Promise<unknown>) => {
        const other = connect('sqlite::memory:')
        atEnd(() => other.destroy())
        const delayMs = random.below(25)
        await transaction(other, async () => (await write().catch(() => {}), pause(delayMs)))
      }
      for (let round = 0; round < 14; round++) {
        const count = random.pick([1, 1, 2, 6])
        await Promise.allSettled(
          Array.from({ length: count }, async () => {
            const write = random.pick(writes)
            await pause(random.below(count * 2))
            return random.below(3) === 0 ? heardLate(write) : write()
          }),
        )
        if (random.below(4) === 0) {
          openList()
        }
        for (const { user, path, query, list } of lists) {
          const { body } = await http(
            'GET',
            `/${path}?$json=${encodeURIComponent(JSON.stringify(query))}`,
            undefined,
            named(user),
          )
          const facts = { round, user, path, query }
          await eventually(
            () =>
              expect({ ...facts, rows: list.getSnapshot(), total: list.total }).toEqual({
                ...facts,
                rows: body.data,
                total: body.total,
              }),
            3000,
          )
        }
      }
    },
  )
})

test('a write that is heard of after a later one, or after a read that saw it, is not applied to the list', async () => {
  const other = connect('sqlite::memory:')
  atEnd(() => other.destroy())
  const app: any = createApp().use('/players', new TypedService(Player, new MapService({ multi: true })))
  const { client } = await serve(app)
  const players = app.service('players')
  await players.create([10, 20, 30, 40].map((score) => ({ score })))
  const list = client().service('players').live({ query: top3 })
  await eventually(() => expect(scores(list)).toBe('4:40,3:30,2:20'))

  const [written, commit] = [gate(), gate()]
  const late = transaction(other, async () => (await players.modify(1, { score: 99 }), written.open(), commit.opened))
  await written.opened
  await players.modify(1, { score: 10 })
  await pause(20)
  commit.open()
  await late
  await players.modify(4, { score: 41 })
  await eventually(() => expect(scores(list)).toBe('4:41,3:30,2:20'))
})

test("clients that share rows still each get their own selection, and a hook's dispatch", async () => {
  const app: any = withNamedUsers(createApp()).use('/players', new TypedService(Player, new MapService()))
  await app.service('players').create({ score: 1, extra: {} })
  app.service('players').hooks({
    before(context: any) {
      delete context.params.query.$select
      context.dispatch = context.params.user.id === 'cy' ? [] : undefined
    },
  })
  const { client } = await serve(app)
  const open = (user: string, query = {}) =>
    client({ WebSocket: socketOf(user) })
      .service('players')
      .live({ query })
  const lists = [open('ann', { $select: ['score'] }), open('bo'), open('cy')]
  await eventually(() => expect(lists.map((list) => list.getStatus())).toEqual(['live', 'live', 'live']))
  expect(lists.map((list) => list.getSnapshot())).toEqual([[{ id: 1, score: 1 }], [{ id: 1, score: 1, extra: {} }], []])
})

test('a list that outgrows a limit is refused, as a fresh index would be', async () => {
  const app: any = createApp({ limits: { resultRows: 1 } }).use('/players', new TypedService(Player, new MapService()))
  await app.service('players').create({ score: 1 })
  const list = (await serve(app)).client().service('players').live()
  await eventually(() => expect(scores(list)).toBe('1:1'))
  await app.service('players').create({ score: 2 })
  await eventually(() => expect(list.error?.message).toMatch(/resultRows/))
})

test("a rule that changes a list's scope or order gets other rows, though its last ones were shared", async () => {
  const scope = { score: { $lt: 100 } }
  let order: object = { score: 1, id: -1 }
  @Access(({ user }) => (user?.id === 'cy' ? scope : { score: { $lt: 100 } }))
  class Players extends TypedService<any> {}
  const app: any = withNamedUsers(createApp()).use('/players', new Players(Player, new MapService()))
  const players = app.service('players')
  players.hooks({
    before: {
      index({ params }: any) {
        params.query.$sort = params.user.id === 'bo' ? order : { score: 1, id: -1 }
      },
    },
  })
  await players.create({ score: 1 })
  const { client } = await serve(app)
  const lists = ['ann', 'bo', 'cy'].map((user) =>
    client({ WebSocket: socketOf(user) })
      .service('players')
      .live(),
  )
  await eventually(() => expect(lists.map(scores)).toEqual(['1:1', '1:1', '1:1']))
  await players.create({ score: 2 })
  await eventually(() => expect(lists.map(scores)).toEqual(['1:1,2:2', '1:1,2:2', '1:1,2:2']))
  scope.score.$lt = 2
  order = { id: -1, score: 1 }
  await players.create({ score: 3 })
  await eventually(() => expect(lists.map(scores)).toEqual(['1:1,2:2,3:3', '3:3,2:2,1:1', '1:1']))
})

test('includes are encoded once for the clients whose rows do not differ, and their guards run for each', async () => {
  let encodings = 0
  const guarded: unknown[] = []
  class Label {
    toJSON() {
      encodings++
      return 'label'
    }
  }
  class Team {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: String }) name!: string
    @Field({ type: String }) motto?: string
    @HasMany('members', 'teamId') members?: object[]
    @CountOf('members', 'teamId') size?: number
  }
  class Member {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: 'integer' }) teamId!: number
    @Field({ type: Object }) label?: object
    @BelongsTo('teams', 'teamId', { expose: ['name'] }) team?: Team
  }
  @Access(({ user }) => (guarded.push(user?.id), user?.id !== 'stranger'))
  class Teams extends TypedService<any> {}
  const app: any = withNamedUsers(createApp())
    .use('/teams', new Teams(Team, new MapService()), { broadcast: false })
    .use('/members', new TypedService(Member, new MapService()), { broadcast: false })
  const { client } = await serve(app)
  await app.service('teams').create({ name: 'Red', motto: 'Go' })
  await app.service('members').create({ teamId: 1, label: new Label() })
  const query = { $select: ['label'], $include: { team: { $include: { size: true, members: { $select: ['id'] } } } } }
  const open = (user: string) =>
    client({ WebSocket: socketOf(user) })
      .service('members')
      .live({ query })
  const stranger = open('stranger')
  const lists: any[] = []

  /** How often the members' rows are encoded when their team is renamed. */
  const encodingsWith = async (clients: number, name: string) => {
    lists.push(...Array.from({ length: clients - lists.length }, (_, at) => open(`u${lists.length + at}`)))
    await eventually(() => [stranger, ...lists].forEach((list) => expect(list.getStatus()).toBe('live')))
    encodings = guarded.length = 0
    await app.service('teams').modify(1, { name })
    const team = { id: 1, name, motto: 'Go', size: 1, members: [{ id: 1 }] }
    await eventually(() => {
      lists.forEach((list) => expect(list.getSnapshot()).toEqual([{ id: 1, label: 'label', team }]))
      expect(stranger.getSnapshot()).toEqual([{ id: 1, label: 'label', team: { id: 1, name } }])
    })
    expect(new Set(guarded).size).toBe(clients + 1)
    return encodings
  }
  const forTwo = await encodingsWith(2, 'Rose')
  expect(forTwo).toBeGreaterThan(0)
  expect(await encodingsWith(12, 'Ruby')).toBe(forTwo)
})

test('a list that has the turn for large results does not wait for a read that waits for the turn', async () => {
  class Team {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: String }) name!: string
  }
  class Member {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: 'integer' }) teamId!: number
    @Field({ type: String }) name!: string
    @BelongsTo('teams', 'teamId') team?: Team
  }
  // There is one turn for each 512 MiB of heap.
  const turns = Math.max(1, Math.floor(getHeapStatistics().heap_size_limit / 2 ** 29))
  const large = 'x'.repeat(2_200_000)
  const mayInclude = gate()
  let including = 0
  @Access(async ({ user }) => (including++, user?.id === 'holder' && (await mayInclude.opened), true))
  class Teams extends TypedService<any> {}
  const app: any = withNamedUsers(createApp())
    .use('/teams', new Teams(Team, new MapService()), { broadcast: false })
    .use('/members', new TypedService(Member, new MapService()), { broadcast: false })
  const { client } = await serve(app)
  await app.service('teams').create({ name: large })
  await app.service('members').create({ teamId: 1, name: large })
  await app.service('members').create({ teamId: 1, name: 'Small' })
  const open = (user: string, query: object) =>
    client({ WebSocket: socketOf(user) })
      .service('members')
      .live({ query: { ...query, $include: { team: true } } })

  // With its timer held back, a turn ends only with its call.
  const timers = jest.spyOn(global, 'setTimeout')
  atEnd(() => timers.mockRestore())
  const holders = Array.from({ length: turns }, (_, at) => open('holder', { $limit: at + 1 }))
  await eventually(() => expect(including).toBe(turns))
  timers.mock.calls.forEach(([, ms], at) => ms === 5000 && clearTimeout(timers.mock.results[at]!.value))
  const waiter = open('waiter', { id: 2 })
  await eventually(() => expect(including).toBe(turns + 1))
  mayInclude.open()
  await eventually(() => [...holders, waiter].forEach((list) => expect(list.getStatus()).toBe('live')), 20_000)
  expect(waiter.getSnapshot()[0].team.name).toHaveLength(large.length)
}, 60_000)
