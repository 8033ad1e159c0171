import {
  Access,
  Action,
  AppliesScope,
  BadRequest,
  BelongsTo,
  createApp,
  Field,
  MapService,
  Middleware,
  Model,
  NotAuthenticated,
  owner,
  parent,
  role,
  Service,
  TypedService,
  type App,
  type Params,
  type Related,
} from 'alula'
import { authentication } from 'alula/auth'
import { definePlugin } from 'alula/plugin'
import { connect, idempotency, SqlService, Transactional, type IdempotencyOptions } from 'alula/sql'
import type { Kysely } from 'kysely'
import { statementsOf } from '../stores/schemas/explain'
import { needsPgBouncer, ownPgBouncer } from '../support/postgres-servers'
import { atEnd, eventually, gate, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'
import { times } from './support'

class Post {
  @Field({ atomic: true }) likes = 0
  @Field({ type: String }) text?: string
  @Field({ type: String, hidden: true }) secret?: string
  @Field({ type: String, hidden: true }) userId?: string
  @Field({ type: String, read: role('editor') }) note?: string
}

/** The headers name the user and the roles. */
const byHeaders = definePlugin('byHeaders', (host) =>
  host.identify(({ request: { headers } }) =>
    headers['x-user'] ? { id: String(headers['x-user']), roles: String(headers['x-roles']).split(',') } : undefined,
  ),
)

function memoryDatabase() {
  const db = connect<any>('sqlite::memory:')
  atEnd(() => db.destroy())
  return db
}

function postsApp(db: Kysely<any>, table = 'posts', options: Partial<IdempotencyOptions> = {}) {
  @Model(Post)
  class Posts extends SqlService<Post> {
    @Action()
    download() {
      return Buffer.from('bytes')
    }
  }
  const app = createApp({ logger: false })
    .configure(byHeaders)
    .configure(idempotency({ db, ...options }))
    .use('/posts', new Posts({ db, table, multi: true }))
  return { app, posts: app.service('posts') as any }
}

async function keyed(app: App<any>) {
  const { http, ...served } = await serve(app)
  const send = (key: string, method: string, path: string, data?: unknown, headers = {}) =>
    http(method, path, data, { 'idempotency-key': key, ...headers })
  return { send, http, ...served }
}

const like = { likes: { $inc: 1 } }

function keySuite(open: () => Promise<{ db: Kysely<any>; posts: string; keys: string }>) {
  async function instances(options: Partial<IdempotencyOptions> = {}) {
    const { db, posts, keys } = await open()
    const start = async () => {
      const made = postsApp(db, posts, { table: keys, ...options })
      return { ...made, ...(await keyed(made.app)) }
    }
    return { db, keys, one: await start(), other: await start() }
  }

  test('repeats on two instances wait for the first call, get its answer, and send no event', async () => {
    const { one, other } = await instances()
    const [isRunning, mayEnd] = [gate(), gate()]
    const events: unknown[] = []
    for (const { posts } of [one, other]) {
      posts.on('created', (post: unknown) => events.push(post))
      posts.hooks({
        after: {
          async create() {
            isRunning.open()
            await mayEnd.opened
          },
        },
      })
    }
    const answers = times(20, (at) => (at % 2 ? one : other).send('k', 'POST', '/posts', { text: 'a\u0000😀' }))
    await isRunning.opened
    setTimeout(mayEnd.open, 50)
    const all = await answers
    expect(all.map(({ status, body }) => ({ status, body }))).toEqual(
      Array(20).fill({
        status: 201,
        body: { id: events.map(({ id }: any) => id).join(), text: 'a\u0000😀', likes: 0 },
      }),
    )
    expect(await one.posts.index()).toHaveLength(1)
  })

  test('a write that was rolled back leaves its key to a repeat that was waiting', async () => {
    const { one, other } = await instances()
    await one.posts.create({ id: 'a' })
    let failures = 3
    const failAtFirst = async () => {
      await new Promise((resolve) => setTimeout(resolve, 20))
      if (failures-- > 0) {
        throw new BadRequest('Not now')
      }
    }
    for (const { posts } of [one, other]) {
      posts.hooks({ after: { modify: failAtFirst } })
    }
    const answers = await times(6, (at) => (at % 2 ? one : other).send('k', 'PATCH', '/posts/a', like))
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 200, 200, 400, 400, 400])
    expect((await one.posts.read('a')).likes).toBe(1)
  })

  test('a key expires, and its row is removed', async () => {
    const { db, keys, one } = await instances({ expiresIn: 0.2 })
    await one.posts.create({ id: 'a' })
    await one.send('k', 'PATCH', '/posts/a', like)
    await eventually(async () => expect((await one.send('k', 'PATCH', '/posts/a', like)).body.likes).toBe(2))
    await eventually(async () => expect(await db.selectFrom(keys).selectAll().execute()).toEqual([]))
  })
}

onEveryDatabase('idempotency', ({ db, table }) => keySuite(async () => ({ db, posts: table(), keys: table() })))

needsPgBouncer('idempotency behind PgBouncer', () =>
  keySuite(async () => {
    const db = connect<any>(await ownPgBouncer(3))
    const [posts, keys] = [`posts_${process.pid}`, `keys_${process.pid}`]
    atEnd(async () => {
      await db.schema.dropTable(posts).ifExists().execute()
      await db.schema.dropTable(keys).ifExists().execute()
      await db.destroy()
    })
    return { db, posts, keys }
  }),
)

onEveryTransport((start) => {
  test('a key in the query is bound to its caller and its call', async () => {
    const { app, posts } = postsApp(memoryDatabase())
    const { call, as } = await start(app)
    await posts.create({ id: 'a' })
    const keyedLike = { id: 'a', data: like, query: { $idempotencyKey: 'k' } }
    const likesFor = async (caller: typeof call) => (await caller('posts', 'modify', keyedLike)).data.likes
    const [ann, annAgain, bob] = await Promise.all(['ann', 'ann', 'bob'].map((id) => as({ 'x-user': id })))
    const likes = []
    for (const caller of [call, ann!, bob!, annAgain!, await as({})]) {
      likes.push(await likesFor(caller))
    }
    expect(likes).toEqual([1, 2, 3, 2, 1])
    for (const other of [
      { id: 'b' },
      { data: { likes: { $inc: 2 } } },
      { query: { $idempotencyKey: 'k', text: 'x' } },
    ]) {
      expect((await call('posts', 'modify', { ...keyedLike, ...other })).error.code).toBe(422)
    }
    expect((await call('posts', 'remove', keyedLike)).error.code).toBe(422)
    for (const $idempotencyKey of ['', { a: 'b' }, 'k'.repeat(1025)]) {
      expect((await call('posts', 'modify', { ...keyedLike, query: { $idempotencyKey } })).error.code).toBe(400)
    }
    expect((await posts.read('a')).likes).toBe(3)
  })
})

test('a call that a refused repeat has overtaken does not happen after its client has left', async () => {
  const { app, posts } = postsApp(memoryDatabase())
  const [hasArrived, hasClosed, mayGoOn] = [gate(), gate(), gate()]
  const slowLogIn = definePlugin('slowLogIn', (host) =>
    host.identify(async ({ request }: any) => {
      if (request.headers['x-slow']) {
        request.socket.once('close', hasClosed.open)
        hasArrived.open()
        await mayGoOn.opened
      }
      return undefined
    }),
  )
  app.configure(slowLogIn)
  let refusals = 1
  const refuseOnce = () => {
    if (refusals-- > 0) {
      throw new BadRequest('Not now')
    }
  }
  posts.hooks({ before: { create: refuseOnce } })
  const { send, url } = await keyed(app)
  const link = new AbortController()
  const headers = { 'idempotency-key': 'k', 'content-type': 'application/json', 'x-slow': 'yes' }
  const first = fetch(`${url}/posts`, { method: 'POST', headers, body: '{"text":"first"}', signal: link.signal })
  await hasArrived.opened
  link.abort()
  await Promise.all([first.catch(() => {}), hasClosed.opened])
  expect((await send('k', 'POST', '/posts', { text: 'first' })).status).toBe(400)
  mayGoOn.open()
  // Had the first call used the key, another call with that key would be a 422.
  expect((await send('k', 'POST', '/posts', { text: 'other' })).status).toBe(201)
  expect(await posts.index()).toMatchObject([{ text: 'other' }])
})

test('a header, in quotes or not, and a frame name the same key', async () => {
  const { send, socket } = await keyed(postsApp(memoryDatabase()).app)
  const { body } = await send('"k"', 'POST', '/posts', { text: 'a', likes: 1 })
  expect((await send('k', 'POST', '/posts', { likes: 1, text: 'a' })).body).toEqual(body)
  const frame = { eventName: 'posts::create', data: { text: 'a', likes: 1 }, idempotencyKey: 'k' }
  expect((await (await socket()).call(frame)).data).toEqual(body)
})

test('the table holds no hidden field, key or caller, and no answer that is too large or not JSON', async () => {
  const db = memoryDatabase()
  const { app, posts } = postsApp(db, 'posts', { maxAnswerBytes: 300 })
  const { send } = await keyed(app)
  await send('my-key', 'POST', '/posts', { secret: 'hunter2', note: 'for editors' }, { 'x-user': 'annabel' })
  const gone = { status: 410, body: { data: { carriedOut: true } } }
  expect((await send('long', 'POST', '/posts', { text: 'x'.repeat(300) })).status).toBe(201)
  expect(await send('long', 'POST', '/posts', { text: 'x'.repeat(300) })).toMatchObject(gone)
  expect((await send('bytes', 'POST', '/posts/download', {})).body).toBe('bytes')
  expect(await send('bytes', 'POST', '/posts/download', {})).toMatchObject(gone)
  const rows = await db.selectFrom('alula_idempotency').selectAll().execute()
  expect(rows).toHaveLength(3)
  expect(JSON.stringify(rows)).not.toMatch(/hunter2|for editors|my-key|annabel|xxxxx/)
  expect(await posts.index()).toHaveLength(2)
})

test('a call with no key, and a read with one, run the statements that they would without the plugin', async () => {
  const db = memoryDatabase().withoutPlugins()
  const { http, send } = await keyed(postsApp(db).app)
  expect(await statementsOf(db, () => http('POST', '/posts', { id: 'a' }))).toHaveLength(1)
  expect(await statementsOf(db, () => send('k', 'GET', '/posts/a'))).toHaveLength(1)
})

describe("a repeat passes today's", () => {
  async function guarded() {
    const db = memoryDatabase()
    const state = { isBanned: false, team: 'red' }
    @Model(Post)
    @Middleware(() => {
      if (state.isBanned) {
        throw new NotAuthenticated()
      }
      return true
    })
    @Access({ read: owner('userId'), write: owner('userId'), count: () => ({ text: state.team }) })
    class Posts extends SqlService<Post> {
      @Action()
      @AppliesScope()
      count() {
        return { count: 1 }
      }
    }
    const app = createApp({ logger: false })
      .configure(byHeaders)
      .configure(idempotency({ db }))
      .use('/posts', new Posts({ db, table: 'posts' }))
    const { send } = await keyed(app)
    const posts: any = app.service('posts')
    await posts.create({ id: 'a', userId: 'ann', note: 'for editors' })
    const ann = (method: string, path: string, data?: unknown, roles = 'editor') =>
      send(method, method, path, data, { 'x-user': 'ann', 'x-roles': roles })
    return { state, posts, ann }
  }

  test('middleware and field rules', async () => {
    const { state, ann } = await guarded()
    expect((await ann('PATCH', '/posts/a', like)).body).toEqual({ id: 'a', likes: 1, note: 'for editors' })
    expect((await ann('PATCH', '/posts/a', like, 'none')).body).toEqual({ id: 'a', likes: 1 })
    expect((await ann('PATCH', '/posts/a', like)).body.note).toBe('for editors')
    state.isBanned = true
    expect((await ann('PATCH', '/posts/a', like)).status).toBe(401)
  })

  test('scope, on the row as it is now, though the scope names a hidden field', async () => {
    const { posts, ann } = await guarded()
    await ann('PATCH', '/posts/a?$select=likes', like)
    expect((await ann('PATCH', '/posts/a?$select=likes', like)).body).toEqual({ id: 'a', likes: 1 })
    await posts.modify('a', { userId: 'bob' })
    expect((await ann('PATCH', '/posts/a?$select=likes', like)).status).toBe(404)
    await posts.modify('a', { userId: 'ann' })
    const removed = await ann('DELETE', '/posts/a')
    expect(await ann('DELETE', '/posts/a')).toMatchObject({ status: 200, body: removed.body })
  })

  test('scope, for a result that is no record', async () => {
    const { state, ann } = await guarded()
    await ann('POST', '/posts/count', {})
    expect((await ann('POST', '/posts/count', {})).body).toEqual({ count: 1 })
    state.team = 'blue'
    expect((await ann('POST', '/posts/count', {})).status).toBe(403)
  })

  test('rights on a parent, and its includes are read afresh', async () => {
    class Board {
      @Field() name = ''
      @Field() userId = ''
    }
    class Card {
      @Field() boardId = ''
      @Field() text = ''
      @BelongsTo('boards', 'boardId') board?: Related<Board>
    }
    @Model(Board)
    @Access(owner('userId'))
    class Boards extends SqlService<Board> {}
    @Model(Card)
    @Access(parent('board'))
    class Cards extends SqlService<Card> {}
    const db = memoryDatabase()
    const app = createApp({ logger: false })
      .configure(byHeaders)
      .configure(idempotency({ db }))
      .use('/boards', new Boards({ db, table: 'boards' }))
      .use('/cards', new Cards({ db, table: 'cards' }))
    const { send } = await keyed(app)
    await app.service('boards').update('b', { name: 'First name', userId: 'ann' })
    const path = '/cards?$include[board]=true&$select=text'
    const create = () => send('k', 'POST', path, { id: 'c', boardId: 'b' }, { 'x-user': 'ann' })
    expect((await create()).body).toEqual({ id: 'c', text: '', board: { id: 'b', name: 'First name', userId: 'ann' } })
    expect(JSON.stringify(await db.selectFrom('alula_idempotency').selectAll().execute())).not.toMatch('First name')
    await app.service('boards').modify('b', { name: 'Renamed' })
    expect((await create()).body).toEqual({ id: 'c', text: '', board: { id: 'b', name: 'Renamed', userId: 'ann' } })
    await app.service('boards').modify('b', { userId: 'bob' })
    expect((await create()).status).toBe(404)
  })
})

describe('what is covered', () => {
  class Transfers extends Service {
    @Transactional()
    create(_data: unknown, _params?: Params) {}

    @Action()
    mail() {}
  }
  const sqlPosts = (db: Kysely<any>) => new TypedService(Post, new SqlService({ db, table: 'posts' }))
  const writes = ['create', 'modify', 'update', 'remove']

  async function coverage(arrange: (app: App<any>, db: Kysely<any>) => unknown, options = {}) {
    const db = memoryDatabase()
    const app = createApp({ logger: false }).configure(idempotency({ db, ...options }))
    arrange(app, db)
    const { idempotent } = (await (await serve(app)).http('GET', '/.well-known/alula-idempotency')).body
    return idempotent
  }

  test('stores on db and transactional methods are, and memory, log-in and other methods are not', async () => {
    class User {
      @Field({ type: String, unique: true }) email!: string
      @Field({ type: String }) password!: string
    }
    const covered = await coverage((app, db) =>
      app
        .use('/users', new TypedService(User, new SqlService({ db, table: 'users' })), { methods: ['create'] })
        .configure(authentication({ secret: 's'.repeat(40) }))
        .use('/posts', sqlPosts(db))
        .use('/memory', new MapService())
        .use('/transfers', new Transfers()),
    )
    expect(covered).toEqual({ users: ['create'], posts: writes, transfers: ['create'] })
  })

  test('beside a second database a transaction may be on either, so its service must be named', async () => {
    const arrange = (app: App<any>) => app.use('/posts', sqlPosts(memoryDatabase())).use('/transfers', new Transfers())
    expect(await coverage(arrange)).toEqual({})
    expect(await coverage(arrange, { include: ['/transfers'] })).toEqual({ transfers: ['create', 'mail'] })
    await expect(coverage(arrange, { include: ['posts'] })).rejects.toThrow('ALULA_BAD_IDEMPOTENCY_OPTION')
    await expect(coverage(arrange, { exclude: ['pots'] })).rejects.toThrow('ALULA_UNKNOWN_SERVICE')
    expect(() => idempotency({ db: memoryDatabase(), expiresIn: 0 })).toThrow('ALULA_BAD_IDEMPOTENCY_OPTION')
  })

  test('a service that is left out is listed only where a covered path could be taken for it', async () => {
    const arrange = (app: App<any>, db: Kysely<any>) =>
      app.use('/:team/posts', sqlPosts(db)).use('/old/posts', sqlPosts(db)).use('/other', sqlPosts(db))
    expect(await coverage(arrange, { exclude: ['old/posts', 'other'] })).toEqual({
      ':team/posts': writes,
      'old/posts': [],
    })
  })
})
