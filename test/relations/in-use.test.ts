// Relations beside the other things that an app has: old schemas, transactions, log-in, transports and more instances.
import { randomUUID } from 'node:crypto'
import { BelongsTo, CountOf, createApp, Field, HasMany, MapService, TypedService } from 'alula'
import { redisEvents } from 'alula/redis'
import { connect, SqlService, transaction } from 'alula/sql'
import { Redis } from 'ioredis'
import { IsOptional } from 'class-validator'
import { sql } from 'kysely'
import { named } from '../support/named-users'
import { needs } from '../support/needs'
import { atEnd, eventually, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'
import { ids, seed, trackerApp } from './tracker'

onEveryTransport((start) => {
  test('a paginated list includes, filters and sorts by a paginated target', async () => {
    const app = trackerApp((options) => new MapService({ ...options, paginate: { default: 1, max: 1 } }))
    const { as } = await start(app)
    await seed(app)
    const query = { project: { $is: { teamId: 'red' } }, $sort: { commentCount: -1 }, $include: { comments: true } }
    const { data: page } = await (await as(named('ann')))('tasks', 'index', { query })
    expect([page.total, ids(page.data), ids(page.data[0].comments)]).toEqual([3, 'a', 'a1,a2,a3'])
  })
})

onEveryDatabase('relations in use', ({ db, url, table }) => {
  const uuids = ['0b1e8c0e-5f43-4f0c-9d6a-1c2b3d4e5f60', 'fb1e8c0e-5f43-4f0c-9d6a-1c2b3d4e5f61']
  const large = ['9007199254740992', '9007199254740993']
  type Pair = [parentColumn: string, keyColumn: string, type: any, keys: string[], constraint?: string]
  const pairs: Record<string, Pair[]> = {
    sqlite: [['text collate nocase', 'text', String, ['a', 'B']]],
    postgres: [
      ['uuid', 'uuid', String, uuids, 'on delete restrict'],
      ['uuid', 'text', String, uuids],
      ['text collate "C"', 'varchar(9) collate "POSIX"', String, ['a', 'b']],
      ['text collate "POSIX"', 'text', String, ['a', 'B']],
      ['integer', 'text', String, ['1', '2']],
    ],
    mysql: [
      ['uuid', 'uuid', String, uuids, 'on delete restrict'],
      ['uuid', 'char(36)', String, uuids],
      ['varchar(9) collate utf8mb4_unicode_ci', 'varchar(9) collate latin1_swedish_ci', String, ['a', 'é']],
      ['integer', 'varchar(9)', String, ['1', '2']],
    ],
  }
  const dialect = Object.keys(pairs).find((name) => url.startsWith(name))!

  test.each<Pair>(
    [['bigint', 'bigint', BigInt, large, 'on delete cascade'], ...pairs[dialect]!].map(
      (pair) => [...pair, undefined].slice(0, 5) as Pair,
    ),
  )('an existing schema pairs %s with %s', async (parentColumn, keyColumn, type, [first, second], constraint) => {
    const [pets, owners] = [table(), table()]
    const foreignKey = constraint ? `, foreign key (owner_id) references ${owners} (id) ${constraint}` : ''
    await sql.raw(`create table ${owners} (id ${parentColumn} primary key)`).execute(db)
    await sql.raw(`create table ${pets} (id varchar(40) primary key, owner_id ${keyColumn}${foreignKey})`).execute(db)
    class Owner {
      @Field({ type: parentColumn === 'integer' ? 'integer' : type }) id!: unknown
      @HasMany('pets', 'ownerId') pets?: object[]
      @CountOf('pets', 'ownerId') petCount?: number
    }
    class Pet {
      @Field({ type: String }) id!: string
      @Field({ type }) ownerId!: unknown
      @BelongsTo('owners', 'ownerId', { onDelete: 'cascade' }) owner?: Owner
    }
    const store = (name: string) => new SqlService({ db, table: name, columns: 'snake_case' })
    const { http } = await serve(
      createApp()
        .use('/owners', new TypedService(Owner, store(owners)))
        .use('/pets', new TypedService(Pet, store(pets))),
    )
    const get = async (path: string) => (await http('GET', path)).body
    for (const id of [first, second]) {
      await http('POST', '/owners', { id: parentColumn === 'integer' ? Number(id) : id })
    }
    for (const id of ['p', 'q']) {
      expect(String((await http('POST', '/pets?$include[owner]=true', { id, ownerId: second })).body.owner.id)).toBe(
        second,
      )
    }
    expect(await get('/owners?$sort[petCount]=-1&$include[petCount]=true&$include[pets][$limit]=1')).toMatchObject([
      { petCount: 2, pets: [{ id: 'p' }] },
      { petCount: 0, pets: [] },
    ])
    expect([ids(await get('/owners?pets[$some]=true')), ids(await get('/owners?pets[$none]=true'))]).toEqual([
      second,
      first,
    ])
    expect(ids(await get(`/pets?owner[$is][id]=${encodeURIComponent(second!)}&$sort[owner.id]=1`))).toBe('p,q')
    expect([(await http('DELETE', `/owners/${encodeURIComponent(second!)}`)).status, await get('/pets')]).toEqual([
      200,
      [],
    ])
  })

  test('removes that meet each other and moves leave no orphan, and fail only with a conflict', async () => {
    const app = trackerApp((options) => new SqlService({ db, table: table(), ...options }))
    await serve(app)
    await seed(app)
    const [users, projects, tasks] = ['users', 'projects', 'tasks'].map((path) => app.service(path))
    for (const round of [1, 2, 3, 4, 5]) {
      const [assigneeId, from, to] = [`u${round}`, round * 10, round * 10 + 1]
      await users.create({ id: assigneeId, name: 'U' })
      await projects.create([from, to].map((id) => ({ id, teamId: 'red', name: 'P' })))
      const made = await tasks.create([from, to, from, to].map((projectId) => ({ projectId, assigneeId, title: 'T' })))
      const calls = [
        tasks.modify(made[0].id, { projectId: to }),
        projects.remove(to),
        users.remove(assigneeId),
        tasks.modify(made[1].id, { projectId: from, assigneeId }),
        projects.remove(from),
      ]
      const failures = (await Promise.allSettled(calls)).flatMap((one) => (one.status === 'rejected' ? one.reason : []))
      expect(failures.filter(({ code }) => ![400, 404, 409].includes(code))).toEqual([])
    }
    const left = await tasks.index({ query: { $include: { project: true, assignee: true } } })
    expect(left.filter((task: any) => !task.project || (task.assigneeId && !task.assignee))).toEqual([])
  })

  test('key checks and cascades inside concurrent transactions need only one connection', async () => {
    const single = connect(url, url.startsWith('sqlite') ? {} : { pool: 1 })
    atEnd(() => single.destroy())
    const app = trackerApp((options) => new SqlService({ db: single, table: table(), ...options }))
    const { http } = await serve(app)
    await seed(app)
    const asAnn = () => ({ provider: { via: 'rest' }, user: { id: 'ann' } })
    const work = (id: string) =>
      transaction(single, async () => {
        await app.service('tasks').create({ id, projectId: 1, title: 'T' }, asAnn())
        await app.service('comments').create({ taskId: id, rank: 1 }, asAnn())
        await app.service('tasks').remove(id, asAnn())
      })
    const post = (id: string) => http('POST', '/comments', { id, taskId: 'b', rank: 1 }, named('ann'))
    await Promise.all(['k', 'l', 'm'].flatMap((id) => [work(id), post(id)]))
    expect(ids(await app.service('comments').index())).toBe('a1,a2,a3,c1,k,l,m,x1')
  })
})

test.each(['memory', 'SQLite'])(
  'a cascade that is too deep is refused whole, in %s',
  async (kind) => {
    class Reply {
      @Field({ type: 'integer' }) id!: number
      @IsOptional() @Field({ type: 'integer' }) toId?: number
      @BelongsTo('replies', 'toId', { onDelete: 'cascade' }) to?: Reply
    }
    const db = connect('sqlite::memory:')
    atEnd(() => db.destroy())
    const store =
      kind === 'memory' ? new MapService({ multi: true }) : new SqlService({ db, table: 'replies', multi: true })
    const app: any = createApp().use('/replies', new TypedService(Reply, store))
    const { http } = await serve(app)
    await app
      .service('replies')
      .create(Array.from({ length: 1001 }, (_, at) => ({ id: at + 1, toId: at || undefined })))
    expect((await http('DELETE', '/replies/1')).body).toMatchObject({
      code: 409,
      message: expect.stringContaining('1000 levels'),
    })
    expect(await app.service('replies').index()).toHaveLength(1001)
    await http('DELETE', '/replies/901')
    expect(await app.service('replies').index()).toHaveLength(900)
  },
  60_000,
)

needs('REDIS_URL')('two instances', () => {
  test("carry a cascade's events to its readers, and none to a removed member", async () => {
    const [prefix, db, redis] = [randomUUID(), connect('sqlite::memory:'), new Redis(process.env.REDIS_URL!)]
    atEnd(async () => {
      await redis.del(`{${prefix}}:events`, ...(await redis.keys(`*{${prefix}}*`)))
      redis.disconnect()
    })
    const instance = () => {
      let count = 0
      const app = trackerApp((options) => new SqlService({ db, table: `t${++count}`, ...options }))
      return app.configure(redisEvents({ url: process.env.REDIS_URL!, prefix }))
    }
    const writer = instance()
    await serve(writer)
    await seed(writer)
    const { socket } = await serve(instance())
    const listen = async (user: string) => {
      const { events, call } = await socket({ headers: named(user) })
      await call({ eventName: 'tasks::index' })
      return () => events.filter(({ eventName }) => eventName === 'tasks::removed').map(({ data }) => data.id)
    }
    const [ann, bo] = [await listen('ann'), await listen('bo')]
    await writer.service('memberships').remove('bo')
    await writer.service('projects').remove(2)
    await eventually(() => expect(ann()).toEqual(['c']))
    await writer.service('teams').remove('red')
    await eventually(() => expect(ann()).toEqual(['c', 'a', 'b']))
    expect(bo()).toEqual([])
  })
})
