import { setTimeout as sleep } from 'node:timers/promises'
import { Access, anyone, health, MapService, Model } from 'alula'
import { authentication } from 'alula/auth'
import { redisEvents } from 'alula/redis'
import { SqlService, transaction } from 'alula/sql'
import { modelOf, run, series } from '../stores/schemas/support'
import { needs } from '../support/needs'
import { needsPgBouncer, ownPgBouncer } from '../support/postgres-servers'
import { needsRedisServer, ownRedis } from '../support/processes'
import { proxyTo } from '../support/proxy'
import { atEnd, eventually, gate, serve, until } from '../support/serve'
import { cardFields, liveList, onBoth, sandbox, type Dialect } from './support'

const card = (id: string, team = 'red', rank = 1) => ({ id, team, rank })

/** Collects the ids in a service's `created` events, once the socket is listening. */
async function createdIds(client: any, path = 'cards') {
  const ids: string[] = []
  client.service(path).on('created', ({ id }: any) => ids.push(id))
  await client.service(path).index()
  return ids
}

/** A member's right is taken away from outside, and an event follows at once. */
async function expectRevocationToComeFirst(dialect: Dialect, configure: (app: any) => void = () => {}) {
  const { instance, outside, prefix, table } = sandbox(dialect)
  const members = `${prefix}_members`
  const instances = [0, 1].map(() => {
    const one = instance()
    one.app.use('/members', one.store(cardFields, { table: members }))
    const teamsOfCaller = async () => ({
      team: { $in: ((await one.app.service('members').index()) as any[]).map(({ team }) => team) },
    })
    @Model(modelOf(cardFields))
    @Access({ read: teamsOfCaller, write: anyone })
    class Posts extends SqlService {}
    one.app.use('/posts', new Posts({ db: one.db, table }))
    configure(one.app)
    return one
  })
  const servers = [await serve(instances[0]!.app), await serve(instances[1]!.app)]
  const posts: any = instances[0]!.app.service('posts')
  await outside(`insert into ${members} (id, team) values ('always', 'open')`)
  const heard = await Promise.all(servers.map((server) => createdIds(server.client(), 'posts')))
  const expected: string[] = []
  for (let round = 0; round < 4; round++) {
    await outside(`insert into ${members} (id, team) values ('m', 'red')`)
    await posts.create(card(`heard${round}`))
    await until(() => heard.every((ids) => ids.includes(`heard${round}`)))
    await outside(`delete from ${members} where id = 'm'`)
    await posts.create(card(`secret${round}`))
    await posts.create(card(`open${round}`, 'open'))
    expected.push(`heard${round}`, `open${round}`)
    await eventually(() => expect(heard).toEqual([expected, expected]), 3000)
  }
}

onBoth('sqlEvents', (dialect) => {
  test("another program's writes reach a live list, and so does emptying the table", async () => {
    const { instance, outside, table } = sandbox(dialect)
    const { client } = await serve(instance().app)
    const { ids } = await liveList(client(), { team: 'red' })
    const steps: [string, string[]][] = [
      [`insert into ${table} values ('a', 'red', 1), ('b', 'red', 2), ('c', 'blue', 3)`, ['a', 'b']],
      [`update ${table} set team = 'blue' where id = 'a'`, ['b']],
      [`update ${table} set id = 'd' where id = 'b'`, ['d']],
      [`update ${table} set team = 'red' where id = 'c'`, ['c', 'd']],
      [`delete from ${table} where id = 'd'`, ['c']],
      [dialect === 'sqlite' ? `delete from ${table}` : `truncate ${table}`, []],
    ]
    for (const [statement, expected] of steps) {
      await outside(statement)
      await eventually(() => expect(ids()).toEqual(expected))
    }
  })

  test('its own writes are reported at once and only once, while its hand-written SQL is reported too', async () => {
    const { instance, table } = sandbox(dialect)
    const { app, cards, db, follow } = instance()
    const changes = follow()
    await serve(app)
    await cards.create(card('a'))
    expect(changes).toHaveLength(1)
    await transaction(db, async (tx) => {
      await cards.modify('a', { rank: 2 })
      await run(tx, `insert into ${table} values ('b', 'red', 1)`)
    })
    await until(() => changes.some((change: any) => change.id === 'b'))
    const told = changes.map(({ op, id }: any) => `${op} ${id}`)
    // On PostgreSQL a poll may, rarely, overtake the answer to a write.
    expect(dialect === 'sqlite' ? told : [...new Set(told)]).toEqual(['create a', 'change a', 'create b'])
    expect(told.length).toBeLessThan(5)
  })

  test("another program's write is not taken for an equal one of its own", async () => {
    const { instance, outside, table } = sandbox(dialect)
    const { app, cards } = instance()
    const { ids } = await liveList((await serve(app)).client(), { rank: 2 })
    await cards.create(card('a'))
    await cards.modify('a', { rank: 2 })
    for (const [rank, expected] of [
      [1, []],
      [2, ['a']],
      [1, []],
    ] as const) {
      await sleep(80)
      await outside(`update ${table} set rank = ${rank}`)
      await eventually(() => expect(ids()).toEqual(expected))
    }
  })

  test('each store on a table gets the rows in its own names and types', async () => {
    const { instance, outside, table } = sandbox(dialect)
    const { app, store, follow } = instance()
    app.use('/ranks', store({ id: { type: String }, place: { type: BigInt } }, { columns: { place: 'rank' } }))
    const [cards, ranks] = [follow(), follow('ranks')]
    await serve(app)
    await outside(`insert into ${table} values ('a', 'red', 7)`)
    await eventually(() =>
      expect([cards, ranks]).toMatchObject([[{ after: card('a', 'red', 7) }], [{ after: { id: 'a', place: 7n } }]]),
    )
  })

  test('a bulk write is one reset for lists, and every row for a durable listener', async () => {
    const { instance, outside, table } = sandbox(dialect)
    const rows = Number(process.env.BULK_ROWS ?? 20_000)
    const { app, cards, follow } = instance()
    const changes = follow()
    const ranks: number[] = []
    cards.onChange('all', ({ after }: any) => ranks.push(after.rank))
    const { ids } = await liveList((await serve(app)).client(), { $sort: { rank: -1 }, $limit: 1 })
    await outside(`insert into ${table} select 'c' || n, 'red', n from ${series(dialect, rows)}`)
    await eventually(() => expect([ids(), ranks.length]).toEqual([[`c${rows}`], rows]), 50_000)
    expect(changes).toEqual([{ source: table, op: 'reset' }])
    expect(ranks.every((rank, at) => rank === at + 1)).toBe(true)
  }, 60_000)

  test('events cross instances in one order, and a client resumes on an instance that started later', async () => {
    const { instance } = sandbox(dialect)
    const [first, second] = [instance(), instance()]
    const servers = await Promise.all([serve(first.app), serve(second.app)])
    const link = await proxyTo(servers[0].url)
    const roaming = servers[0].client({ url: link.url })
    const heard = await Promise.all([createdIds(roaming), createdIds(servers[1].client())])
    const reloads: unknown[] = []
    roaming.on('reload', () => reloads.push('reload'))
    await Promise.all(Array.from({ length: 20 }, (_, at) => (at % 2 ? first : second).cards.create(card(`c${at}`))))
    await until(() => heard.every((ids) => ids.length === 20))

    link.isDown = true
    link.cut()
    await second.cards.create(card('missed'))
    link.target = (await serve(instance().app)).url
    link.isDown = false
    await eventually(() => expect([heard[0].length, heard[0], reloads]).toEqual([21, heard[1], []]))
  })

  test('the changes of a service with no table still reach other instances', async () => {
    const { instance } = sandbox(dialect)
    const [first, second] = [instance(), instance()]
    first.app.use('/notes', new MapService())
    second.app.use('/notes', new MapService())
    const changes = second.follow('notes')
    await Promise.all([serve(first.app), serve(second.app)])
    await first.app.service('notes').create({ id: 'n' })
    await eventually(() => expect(changes).toMatchObject([{ op: 'create', id: 'n' }]))
  })

  test('a member whom another program removed hears no later event, on any instance', () =>
    expectRevocationToComeFirst(dialect))

  test('a user whom another program removed is logged out', async () => {
    const { instance, outside, prefix } = sandbox(dialect)
    const { app, store } = instance()
    app.use('/users', store({ email: { type: String }, password: { type: String } }, { table: `${prefix}_members` }))
    app.configure(authentication({ secret: 'a secret that is long enough for the tests' }))
    const logouts: unknown[] = []
    app.on('logout', (result) => logouts.push(result))
    const { client } = await serve(app)
    const user = { email: 'ada@example.com', password: 'a long password' }
    await app.service('users').create({ ...user })
    await client()
      .service('authentication')
      .create({ strategy: 'local', ...user })
    await outside(`delete from ${prefix}_members`)
    await eventually(() => expect(logouts).toHaveLength(1))
  })

  test('clients reload when an instance is lost, and when the database comes back with less than it had', async () => {
    const { instance, outside, prefix, table } = sandbox(dialect)
    const { app, cards } = instance({ log: { instanceTimeout: 1000 } })
    const delivered: string[] = []
    cards.onChange('ids', ({ id }: any) => delivered.push(id))
    const client = (await serve(app)).client()
    const [heard, { ids }] = [await createdIds(client), await liveList(client)]
    let reloads = 0
    client.on('reload', () => reloads++)
    await outside(`insert into ${prefix}_log_instances values ('dead', 0)`)
    await until(() => reloads === 1)

    await cards.create(card('lost'))
    await until(() => heard.includes('lost') && delivered.includes('lost'))
    const { db } = instance()
    await db
      .transaction()
      .execute((tx) =>
        run(
          tx,
          `delete from ${table}`,
          ...(dialect === 'postgres' ? [`delete from ${prefix}_log_pending`] : []),
          `update ${prefix}_log_listeners set delivered = 2`,
          `delete from ${prefix}_log_changes where number > 2`,
          `delete from ${prefix}_log_events where number > 2`,
          `insert into ${table} values ('kept', 'red', 1)`,
        ),
      )
    await eventually(() => expect([ids(), reloads, delivered]).toEqual([['kept'], 2, ['lost', 'kept']]))
    await cards.create(card('later'))
    await eventually(() => expect(heard).toEqual(['lost', 'later']))
  })
})

test("a row that SQLite's OR REPLACE removes leaves the lists", async () => {
  const { instance, outside, table } = sandbox('sqlite')
  const { app } = instance({ fields: { ...cardFields, rank: { type: 'integer', unique: true } } })
  const { ids } = await liveList((await serve(app)).client(), { team: 'red' })
  const steps: [string, string[]][] = [
    [`insert into ${table} values ('a', 'red', 1), ('b', 'red', 2), ('c', 'red', 3)`, ['a', 'b', 'c']],
    [`insert or replace into ${table} values ('a', 'blue', 1)`, ['b', 'c']],
    [`insert or replace into ${table} values ('d', 'blue', 2)`, ['c']],
    [`update or replace ${table} set rank = 3 where id = 'd'`, []],
  ]
  for (const [statement, expected] of steps) {
    await outside(statement)
    await eventually(() => expect(ids()).toEqual(expected), 2000)
  }
})

needs('POSTGRES_URL')('sqlEvents among other sessions of PostgreSQL', () => {
  test('a long transaction delays nothing, and is not lost when it commits late', async () => {
    const { instance, outside, db, table } = sandbox('postgres')
    const { app, cards } = instance()
    const delivered: string[] = []
    cards.onChange('ids', ({ id }: any) => delivered.push(id))
    const { ids } = await liveList((await serve(app)).client())
    const [begun, commit] = [gate(), gate()]
    atEnd(commit.open)
    const slow = db.transaction().execute(async (tx) => {
      await run(tx, `insert into ${table} values ('slow', 'red', 1)`)
      begun.open()
      await commit.opened
    })
    await begun.opened
    await outside(`insert into ${table} values ('quick', 'red', 1)`)
    await eventually(() => expect([ids(), delivered]).toEqual([['quick'], ['quick']]))
    commit.open()
    await slow
    await eventually(() =>
      expect([ids(), delivered]).toEqual([
        ['quick', 'slow'],
        ['quick', 'slow'],
      ]),
    )
  })

  test('an instance that lost its database is degraded, and then catches up on changes and events', async () => {
    const { instance, url } = sandbox('postgres')
    const link = await proxyTo(url)
    const [cutOff, other] = [instance({ url: link.url }), instance()]
    const [{ client, http }] = await Promise.all([serve(cutOff.app.configure(health())), serve(other.app)])
    const [heard, { ids }] = [await createdIds(client()), await liveList(client())]
    link.isDown = true
    link.cut()
    await other.cards.create(card('a'))
    await eventually(async () => expect((await http('GET', '/health')).body.sqlEvents).toBe('down'))
    link.isDown = false
    await eventually(async () =>
      expect([ids(), heard, (await http('GET', '/health')).body.status]).toEqual([['a'], ['a'], 'ok']),
    )
  }, 20_000)

  needsRedisServer('beside Redis', () => {
    test('Redis carries the events, and they still wait for the changes', async () => {
      const { url } = await ownRedis()
      await expectRevocationToComeFirst('postgres', (app) => app.configure(redisEvents({ url })))
    })

    test.each(['before', 'after'])(
      'with redisEvents configured %s it, no event is written to the database',
      async (order) => {
        const { url } = await ownRedis()
        const { instance, count } = sandbox('postgres')
        const redis = redisEvents({ url })
        const [first, second] = [0, 1].map(() => instance({ first: order === 'before' ? redis : undefined }))
        const changes = second!.follow()
        const [, { client }] = (await Promise.all(
          [first!, second!].map(({ app }) => serve(order === 'after' ? app.configure(redis) : app)),
        )) as [any, any]
        const heard = await createdIds(client())
        await first!.cards.create(card('a'))
        await eventually(() => expect(heard).toEqual(['a']))
        expect([changes.length, await count('events')]).toEqual([1, 1])
      },
    )
  })
})

needsPgBouncer('sqlEvents behind PgBouncer', () => {
  test('two instances install it together, and share lists, events and a listener', async () => {
    const { instance, outside, table } = sandbox('postgres')
    const url = await ownPgBouncer(2)
    const [first, second] = [instance({ url }), instance({ url })]
    const delivered: string[] = []
    for (const { cards } of [first, second]) {
      cards.onChange('ids', ({ id }: any) => delivered.push(id))
    }
    const [{ client }] = await Promise.all([serve(first.app), serve(second.app)])
    const [heard, { ids }] = [await createdIds(client()), await liveList(client())]
    await second.cards.create(card('a'))
    await outside(`insert into ${table} values ('b', 'red', 1)`)
    await eventually(() => expect([ids(), heard, delivered]).toEqual([['a', 'b'], ['a'], ['a', 'b']]))
    expect([...first.logs, ...second.logs].filter(({ msg }) => /sqlEvents/.test(msg))).toEqual([])
  })
})
