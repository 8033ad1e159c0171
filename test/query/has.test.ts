import { Access, createApp, Field, MapService, Store, TypedService, type Query, type Storage } from 'alula'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { redisEvents } from 'alula/redis'
import { SqlService } from 'alula/sql'
import { IsArray, IsOptional } from 'class-validator'
import { sql } from 'kysely'
import { named, withNamedUsers } from '../support/named-users'
import { needsRedisServer, ownRedis } from '../support/processes'
import { seeded } from '../support/random'
import { serve, until } from '../support/serve'
import { onEveryDatabase, onEveryStore } from '../support/stores'

class Task {
  @Field({ type: String }) id!: string
  @Field({ type: String }) title?: string
  @Field({ type: [String] }) labels?: string[]
  @Field({ type: [Number] }) sizes?: number[]
  @Field({ type: [Boolean] }) flags?: boolean[]
  @IsOptional() @IsArray() mixed?: unknown[]
  @Field({ type: [Date] }) dates?: Date[]
}

const texts = [
  'bug',
  'Bug',
  'bug ',
  'bu',
  '',
  'null',
  '1',
  'é',
  'e',
  '😀',
  '"',
  '\\',
  '%',
  'a,b',
  "'",
  '\\u0000',
  'a\0b',
  'a',
]
const items: Record<string, unknown[]> = {
  labels: texts,
  sizes: [0, 1, -1, 1.5, 10, 1e-7, 2 ** 53 - 1],
  flags: [true, false],
  mixed: [1, '1', true, 'true', 0, false, ''],
}

const idsOf = (rows: any) => rows.map(({ id }: any) => id)

function tasksOn(store: object) {
  const app = withNamedUsers(createApp({ logger: false })).use('/tasks', new TypedService(Task, store))
  return { app, tasks: app.service('tasks') as any }
}

onEveryStore('$has', (make) => {
  test('agrees with a plain search of the lists', async () => {
    const random = seeded(16)
    const { app, tasks } = tasksOn(make({ multi: true }))
    await serve(app)
    const rows: any[] = Array.from({ length: 60 }, (_, at) => {
      const lists = Object.entries(items).filter(() => random.below(5) > 0)
      const some = (values: unknown[]) => Array.from({ length: random.below(4) }, () => random.pick(values))
      return { id: `t${100 + at}`, ...Object.fromEntries(lists.map(([field, values]) => [field, some(values)])) }
    })
    await tasks.create(rows)
    const tests = Object.entries(items).flatMap(([field, values]) =>
      values.map((item) => ({ query: { [field]: { $has: item } }, holds: (row: any) => row[field]?.includes(item) })),
    )
    const pairs = Array.from({ length: 30 }, (_, at) => {
      const parts = [random.pick(tests), random.pick(tests)]
      return {
        query: { [at % 2 ? '$or' : '$and']: parts.map(({ query }) => query) },
        holds: (row: any) => parts[at % 2 ? 'some' : 'every'](({ holds }) => holds(row)),
      }
    })
    for (const { query, holds } of [...tests, ...pairs]) {
      expect([query, idsOf(await tasks.index({ query }))]).toEqual([query, idsOf(rows.filter(holds))])
    }
  })

  test('works as a scope, in a URL and in a bulk write', async () => {
    @Access(({ user }) => ({ labels: { $has: user?.id } }))
    class Tasks extends TypedService<Task> {}
    const app = withNamedUsers(createApp({ logger: false })).use('/tasks', new Tasks(Task, make({ multi: true })))
    const { http, socket } = await serve(app)
    const ann = await socket({ headers: named('ann') })
    const call = (method: string, path: string, body?: object) => http(method, `/tasks${path}`, body, named('ann'))
    await app.service('tasks').create([
      { id: 'a', labels: ['ann'], sizes: [1] },
      { id: 'b', labels: ['bob', 'ann'], sizes: [2] },
      { id: 'c', labels: ['bob'], sizes: [1] },
    ])
    expect(idsOf((await ann.heard()).map(({ data }) => data))).toEqual(['a', 'b'])
    expect(idsOf((await call('GET', '?sizes[$has]=1')).body)).toEqual(['a'])
    expect((await call('PATCH', '/b', { labels: ['bob'] })).status).toBe(403)
    expect((await call('PATCH', '/c', { labels: ['ann'] })).status).toBe(404)
    expect((await call('POST', '', { labels: [] })).status).toBe(403)
    expect(idsOf((await call('PATCH', '?sizes[$has]=2', { title: 'two' })).body)).toEqual(['b'])
    expect(idsOf((await call('DELETE', '?sizes[$has]=1')).body)).toEqual(['a'])
  })
})

onEveryDatabase('$has on columns that were already there', ({ db, url, table }) => {
  class Post {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: [String] }) labels?: string[]
  }
  const json = [`'["bug", "x"]'`, `' ["bug"]'`, `'["Bug"]'`, `'"bug"'`, `'{"bug": "bug"}'`, 'null']
  const array = [`'{bug,x}'`, `'{bug}'`, `'{Bug}'`, `'{}'`, 'null']
  const columns: Record<string, [string, string[]][]> = {
    sqlite: [['text', [...json, `'bug'`]]],
    postgres: [
      ['json', json],
      ['jsonb', json],
      ['text', [...json, `'bug'`]],
      ['text[]', array],
      ['varchar(9)[]', array],
    ],
    mysql: [
      ['json', json],
      ['text', [...json, `'bug'`]],
      [`set('bug', 'x', 'bugs')`, [`'bug,x'`, `'bug'`, `'bugs'`, `''`, 'null']],
    ],
  }
  test.each(columns[/^(sqlite|postgres|mysql)/.exec(url ?? '')?.[1] ?? 'sqlite']!)('%s', async (type, values) => {
    const name = table()
    await sql.raw(`create table ${name} (id integer primary key, labels ${type})`).execute(db)
    await sql.raw(`insert into ${name} values ${values.map((value, at) => `(${at + 1}, ${value})`).join()}`).execute(db)
    const posts = new TypedService(Post, new SqlService({ db, table: name }))
    const { http } = await serve(createApp({ logger: false }).use('/posts', posts, { methods: ['index'] }))
    expect(idsOf((await http('GET', '/posts?labels[$has]=bug')).body)).toEqual([1, 2])
    expect((await http('GET', '/posts?labels[$has]=bug%00')).body).toEqual([])
  })
})

test('bad input is a 400 that names the field', async () => {
  const { http } = await serve(tasksOn(new MapService()).app)
  for (const query of [
    'title[$has]=a',
    'dates[$has]=2020-01-01',
    'sizes[$has]=x',
    'labels[$has][]=a',
    'mixed[$has][a]=1',
  ]) {
    const { body } = await http('GET', `/tasks?${query}`)
    expect([query, body.code, body.errors[0].path.split('.')[0]]).toEqual([query, 400, query.split('[')[0]])
  }
  const many = JSON.stringify({ $or: Array(33).fill({ labels: { $has: 'a' } }) })
  expect((await http('GET', `/tasks?$json=${many}`)).body.message).toContain('queryPatterns')
})

test("where no list is declared, the key is a hook's own", async () => {
  const app = createApp({ logger: false }).use('/tasks', new MapService())
  app.service('tasks').hooks({ before: { index: (context) => void (context.result = [context.params.query!] as any) } })
  expect((await (await serve(app)).http('GET', '/tasks?labels[$has][]=1')).body).toEqual([{ labels: { $has: ['1'] } }])
})

test("a storage of one's own gets it only if it asks", async () => {
  const seen: unknown[] = []
  const storeWith = (extra: Partial<Storage>) => {
    const storage = { select: ({ where }: any) => (seen.push(where), []), ...extra } as Storage
    return new (class extends Store {})({}, () => storage)
  }
  const query = { labels: { $has: 'bug' } }
  await expect(tasksOn(storeWith({})).tasks.index({ query })).rejects.toMatchObject({ code: 400 })
  await tasksOn(storeWith({ supportsHas: true })).tasks.index({ query })
  expect(seen).toEqual([{ op: 'has', field: 'labels', value: 'bug' }])
})

test('GraphQL, OpenAPI and the types know it', async () => {
  const { app, tasks } = tasksOn(new MapService())
  const { http } = await serve(app.configure(graphql()).configure(openapi()))
  await tasks.create({ id: 'a', labels: ['bug'] })
  await tasks.create({ id: 'b', labels: [] })
  const query = '{ tasks(filter: { labels: { has: "bug" } }) { data { id } } }'
  expect((await http('POST', '/graphql', { query })).body.data.tasks.data).toEqual([{ id: 'a' }])
  const { parameters } = (await http('GET', '/openapi.json')).body.paths['/tasks'].get
  expect(parameters.find(({ name }: any) => name === 'sizes').schema.properties).toEqual({ $has: { type: 'number' } })
  const typed: Query<Task> = { labels: { $has: 'bug' } }
  // @ts-expect-error -- the items are numbers
  const wrongItem: Query<Task> = { sizes: { $has: 'bug' } }
  expect(idsOf(await tasks.index({ query: typed }))).toEqual(['a'])
  await expect(tasks.index({ query: wrongItem })).rejects.toMatchObject({ code: 400 })
})

needsRedisServer('on two instances', () => {
  test('a live list follows a change of the list, which the log does not carry', async () => {
    const { url } = await ownRedis()
    const there = tasksOn(new MapService())
    const here = tasksOn(new MapService())
    // The reader gives the writer's rows, as it would if both were on one database.
    there.tasks.hooks({
      after: {
        index: async (context: any) => void (context.result = await here.tasks.index({ query: context.params.query })),
      },
    })
    await serve(here.app.configure(redisEvents({ url })))
    const { client } = await serve(there.app.configure(redisEvents({ url })))
    await here.tasks.create({ id: 'a', labels: [] })
    const list = client()
      .service('tasks')
      .live({ query: { labels: { $has: 'bug' } } })
    await until(() => list.getStatus() !== 'loading')
    await here.tasks.modify('a', { labels: ['bug'] })
    await until(() => list.getSnapshot().length === 1)
    await here.tasks.modify('a', { labels: ['done'] })
    await until(() => list.getSnapshot().length === 0)
    expect(list.error).toBeUndefined()
  })
})
