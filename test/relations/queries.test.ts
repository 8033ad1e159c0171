import { anyone, BelongsTo, createApp, Field, HasMany, CountOf, MapService, nobody, Service, TypedService } from 'alula'
import { SqlService } from 'alula/sql'
import { named, socketOf, withNamedUsers } from '../support/named-users'
import { eventually, serve } from '../support/serve'
import { countedDatabase } from '../support/statements'
import { onEveryDatabase } from '../support/stores'
import { guarded, ids, onEveryStore, seed, trackerApp, type MakeStore } from './tracker'

async function start(make: MakeStore, { hooks = false, limits = {} } = {}) {
  const app = trackerApp(make, { limits })
  if (hooks) {
    app.hooks({ before: () => {} })
  }
  const server = await serve(app)
  await seed(app)
  const get = (user: string, path: string, query: object = {}) =>
    server.http('GET', `/${path}?$json=${encodeURIComponent(JSON.stringify(query))}`, undefined, named(user))
  return { app, get, ...server }
}

onEveryStore('queries through relations', (make) => {
  describe.each([false, true])('where services have hooks: %s', (hooks) => {
    test('includes parents, counts, and the first children of each row', async () => {
      const { get, http, app } = await start(make, { hooks })
      const comments = {
        $sort: { rank: -1 },
        $limit: 2,
        $select: ['rank'],
        $include: { author: { $select: ['email'] } },
      }
      const query = { $select: ['title'], $include: { project: true, assignee: true, commentCount: true, comments } }
      const website = { id: 1, teamId: 'red', name: 'Website' }
      const author = { id: 'ann', email: 'ann@x.org' }
      expect((await get('ann', 'tasks', query)).body).toEqual([
        {
          id: 'a',
          title: 'A',
          project: website,
          assignee: { id: 'bo', name: 'BO' },
          commentCount: 3,
          comments: [
            { id: 'a3', rank: 3, author },
            { id: 'a2', rank: 2, author },
          ],
        },
        {
          id: 'b',
          title: 'B',
          project: website,
          assignee: { id: 'ann', name: 'ANN', email: 'ann@x.org' },
          commentCount: 0,
          comments: [],
        },
        {
          id: 'c',
          title: 'C',
          project: { id: 2, teamId: 'red', name: 'App' },
          commentCount: 1,
          comments: [{ id: 'c1', rank: 1 }],
        },
      ])
      const url =
        '/tasks/a?$include[comments][$skip]=2&$include[comments][$include][author]=true&$include[commentCount][rank][$lt]=3'
      const { body } = await http('GET', url, undefined, named('bo'))
      expect([body.comments, body.commentCount]).toEqual([[{ id: 'a3', taskId: 'a', rank: 3, authorId: 'ann' }], 2])

      const [own] = await app.service('tasks').index({ query: { id: 'x', $include: { assignee: true } } })
      expect(own.assignee).toMatchObject({ secret: 'SECRET' })
    })

    test('filters by parents and children, as far as the caller sees them', async () => {
      const { get, app } = await start(make, { hooks })
      const found = async (user: string, path: string, query: object) => ids((await get(user, path, query)).body)
      expect(await found('ann', 'tasks', { project: { $is: { name: 'Website' } } })).toBe('a,b')
      expect(await found('ann', 'tasks', { comments: { $some: { rank: { $gt: 1 } } } })).toBe('a')
      expect(await found('ann', 'tasks', { comments: { $none: {} } })).toBe('b')
      expect(await found('ann', 'tasks', { id: { $ne: 'c' }, comments: { $some: {}, $none: { rank: 9 } } })).toBe('a')
      expect(await found('ann', 'tasks', { $or: [{ title: 'B' }, { project: { $is: { name: 'App' } } }] })).toBe('b,c')
      expect(await found('ann', 'projects', { tasks: { $some: { comments: { $some: { rank: 3 } } } } })).toBe('1')
      expect(await found('ann', 'tasks', { assignee: { $is: { name: 'BO' } } })).toBe('a')
      expect(await found('ann', 'tasks', { assignee: { $is: { email: 'bo@x.org' } } })).toBe('')
      expect(await found('bo', 'tasks', { assignee: { $is: { email: 'bo@x.org' } } })).toBe('a')
      expect(await found('ann', 'teams', { memberships: { $some: { userId: 'bo' } } })).toBe('')
      expect(await found('ann', 'teams', { memberships: { $none: { userId: 'bo' } } })).toBe('red')
      expect((await get('ann', 'tasks', { assignee: { $is: { secret: 'SECRET' } } })).status).toBe(400)

      await app.service('comments').modify('a2', { replyToId: 'a1' })
      expect(await found('ann', 'comments', { replies: { $some: { rank: 2 } } })).toBe('a1')
      expect(await found('ann', 'comments', { taskId: 'a', replies: { $none: {} } })).toBe('a2,a3')
      expect(await found('ann', 'comments', { $sort: { 'replyTo.rank': -1 }, $limit: 2 })).toBe('a2,a1')
    })

    test("sorts by a count and by a parent's field", async () => {
      const { get } = await start(make, { hooks })
      const order = async (query: object) => ids((await get('ann', 'tasks', query)).body)
      expect(await order({ $sort: { commentCount: -1 } })).toBe('a,c,b')
      expect(await order({ $sort: { commentCount: 1 }, $skip: 1, $limit: 1 })).toBe('c')
      expect(await order({ $sort: { 'project.name': 1, title: -1 } })).toBe('c,b,a')
      expect(await order({ $sort: { 'assignee.name': -1 } })).toBe('a,b,c')
      // Bo's email is closed to Ann, so it sorts as none.
      expect(await order({ $sort: { 'assignee.email': -1 } })).toBe('b,a,c')
      expect((await get('ann', 'tasks', { $sort: { 'assignee.secret': 1 } })).status).toBe(400)
      const busiest = { $sort: { commentCount: 1 }, $limit: 1, $select: ['title'] }
      expect(
        (await get('ann', 'projects', { $include: { tasks: busiest } })).body.map(({ tasks }: any) => ids(tasks)),
      ).toEqual(['b', 'c'])
    })
  })

  test('a write includes for its caller alone, and takes its record back', async () => {
    const { http, socket, app } = await start(make)
    const { heard, call } = await socket({ headers: named('bo') })
    await call({ type: 'ping' })
    const told: object[] = []
    app.service('tasks').on('modified', (task: object) => told.push(task))
    const path = '/tasks/a?$include[project]=true&$include[comments][$limit]=1'
    const { body } = await http('PATCH', path, { title: 'New' }, named('ann'))
    await call({ type: 'ping' })
    const stored = { id: 'a', projectId: 1, title: 'New', assigneeId: 'bo' }
    expect(body).toEqual({
      ...stored,
      project: expect.objectContaining({ id: 1 }),
      comments: [expect.objectContaining({ id: 'a1' })],
    })
    expect([told, await heard()]).toEqual([[stored], [{ eventName: 'tasks::modified', data: stored }]])
    expect((await http('PUT', '/tasks/a', body, named('ann'))).body).toEqual(stored)

    expect((await http('PATCH', '/tasks/a?$include[comments][rank]=many', { title: 'No' }, named('ann'))).status).toBe(
      400,
    )
    expect((await app.service('tasks').read('a')).title).toBe('New')
  })

  test('a bulk write takes relation filters, but $none is no condition of its own', async () => {
    const { http } = await start(make)
    const patch = (path: string, data: object) => http('PATCH', path, data, named('ann'))
    expect(ids((await patch('/tasks?project[$is][name]=Website', { title: 'T' })).body)).toBe('a,b')
    expect(ids((await patch('/comments?replies[$none][rank]=1&rank=1', { rank: 0 })).body)).toBe('a1,c1')
    expect((await patch('/comments/a2?replies[$none][rank]=1', { rank: 7 })).body.rank).toBe(7)
    expect((await patch('/tasks?comments[$none][rank]=1', { title: 'T' })).status).toBe(403)
  })

  test('live lists follow includes, counts, filters and memberships', async () => {
    const { app, client } = await start(make)
    const query = {
      project: { $is: { name: 'Website' } },
      $sort: { commentCount: -1 },
      $include: { assignee: true, commentCount: true },
    }
    const list = client({ WebSocket: socketOf('ann') })
      .service('tasks')
      .live({ query })
    const shows = (text: string) =>
      eventually(() =>
        expect(
          list
            .getSnapshot()
            .map((task: any) => `${task.id} ${task.assignee?.name} ${task.commentCount}`)
            .join(),
        ).toBe(text),
      )
    await shows('a BO 3,b ANN 0')
    await app.service('users').modify('bo', { name: 'Bob' })
    await shows('a Bob 3,b ANN 0')
    await app.service('comments').modify(null, { taskId: 'b' }, { query: { taskId: 'a', rank: { $gt: 1 } } })
    await shows('b ANN 2,a Bob 1')
    await app.service('projects').modify(3, { name: 'Website' })
    await app.service('projects').modify(2, { name: 'Website' })
    await shows('b ANN 2,a Bob 1,c undefined 1')
    await app.service('memberships').modify('ann', { teamId: 'blue' })
    await shows('x ANN 1')
  })
})

describe('bad input', () => {
  const make: MakeStore = (options) => new MapService(options)
  const deep = (depth: number): object => (depth === 0 ? {} : { $include: { replies: deep(depth - 1) } })
  test.each<[string, object, string]>([
    [
      'tasks',
      { $include: { owner: true } },
      "'$include.owner' in the query is not one of the relations: project, assignee",
    ],
    ['tasks', { $include: { comments: { $include: { project: true } } } }, "'$include.project'"],
    ['tasks', { $include: ['project'] }, 'must name relations'],
    ['tasks', { $include: { project: { name: 'x' } } }, 'takes only $select and $include'],
    ['tasks', { $include: { commentCount: { $limit: 1 } } }, 'takes only a filter'],
    ['tasks', { project: 1 }, 'takes $is'],
    ['tasks', { comments: { $is: {} } }, 'takes $some or $none'],
    ['tasks', { comments: { $some: { $limit: 1 } } }, 'must be a filter'],
    ['tasks', { comments: { $some: { missing: 1 } } }, "'missing'"],
    ['tasks', { commentCount: 1 }, 'is a count'],
    ['tasks', { $sort: { comments: 1 } }, 'cannot be sorted by'],
    ['tasks', { $sort: { 'project.team.id': 1 } }, 'cannot be sorted by'],
    [
      'tasks',
      { $include: { project: { $include: { tasks: { $include: { project: true } } } } } },
      "'project.tasks.project' in the query is a cycle",
    ],
    [
      'comments',
      deep(5),
      "'replies.replies.replies.replies.replies' in the query is over the relationDepth limit of 4",
    ],
    ['tasks', { $or: Array(21).fill({ comments: { $some: {} } }) }, 'queryRelations limit of 20'],
  ])('%s with %j is a 400', async (path, query, message) => {
    const { get } = await start(make)
    expect((await get('ann', path, query)).body).toMatchObject({ code: 400, message: expect.stringContaining(message) })
  })

  test('a parent that many rows share counts each time that it is sent', async () => {
    const { get } = await start(make, { limits: { includedRows: 7 } })
    const query = (id: string[]) => ({
      id: { $in: id },
      $include: { task: { $include: { project: true, assignee: true } } },
    })
    expect((await get('ann', 'comments', query(['a1', 'a2']))).status).toBe(200)
    expect((await get('ann', 'comments', query(['a1', 'a2', 'a3']))).body.message).toMatch(/includedRows limit of 7/)
  })

  test('a filter by ids is refused past its limit, and never cut short', async () => {
    const { get } = await start(make, { limits: { relatedRows: 3 } })
    expect((await get('ann', 'tasks', { comments: { $none: {} } })).body.message).toMatch(/relatedRows limit of 3/)
  })

  test('$include is the user’s own key where the model has no relations', async () => {
    const { get, app } = await start(make)
    app.service('users').hooks({
      before: (context: any) => void (context.result = [{ id: 'ann', asked: context.params.query.$include }]),
    })
    expect((await get('ann', 'users', { $include: ['mine'] })).body).toEqual([{ id: 'ann', asked: ['mine'] }])
  })
})

describe("the target's own guards", () => {
  class Note {
    @Field({ type: String }) id!: string
    @Field({ type: String }) boardId!: string
    @Field({ type: Boolean }) draft: boolean = false
  }
  class Board {
    @Field({ type: String }) id!: string
    @Field({ type: String }) name: string = 'Board'
    @HasMany('notes', 'boardId') notes?: Note[]
    @CountOf('notes', 'boardId') noteCount?: number
    @CountOf('notes', 'boardId', { direct: true }) directCount?: number
  }
  const notes = [
    { id: '1', boardId: 'b', draft: false },
    { id: '2', boardId: 'b', draft: true },
    { id: '3', boardId: 'b', draft: false },
  ]
  const filled = async () => {
    const store = new MapService({ multi: true })
    await store.create(notes)
    return store
  }
  async function boardsWith(mountNotes: (app: any) => unknown) {
    const app: any = withNamedUsers(createApp()).use(
      '/boards',
      new TypedService(Board, new MapService({ multi: true })),
    )
    await mountNotes(app)
    const { http } = await serve(app)
    await app.service('boards').create({ id: 'b' })
    const { body } = await http(
      'GET',
      '/boards/b?$include[notes][$limit]=2&$include[noteCount]=true&$include[directCount]=true',
    )
    const hasDraft = (await http('GET', '/boards?notes[$some][draft]=true')).body.length
    const written = (await http('PATCH', '/boards?id=b&notes[$none][draft]=true', { name: 'x' })).status
    return [ids(body.notes), body.noteCount, body.directCount, hasDraft, written]
  }
  const typed = async () => new TypedService(Note, await filled())

  test.each<[string, (app: any) => unknown]>([
    ['a rule', async (app) => app.use('/notes', guarded(Note, nobody, await filled()))],
    ['middleware', async (app) => app.use('/notes', () => false).use('/notes', await typed())],
    [
      'middleware that answers',
      async (app) => app.use('/notes', (_req: any, res: any) => res.send(notes)).use('/notes', await typed()),
    ],
    ['the methods option', async (app) => app.use('/notes', await typed(), { methods: ['read'] })],
    ['the transports option', async (app) => app.use('/notes', await typed(), { transports: ['websocket'] })],
  ])('leave no rows where %s refuses, and make a write by them a 403', async (_by, mountNotes) => {
    expect(await boardsWith(mountNotes)).toEqual(['', 0, 0, 0, 403])
  })

  test("confine it by middleware's filter", async () => {
    const published = (req: any) => ((req.query.draft = false), true)
    const scoped = async (app: any) =>
      app
        .use('/notes', (req: any) => (req.query.draft === undefined ? published(req) : ((req.query.id = 'none'), true)))
        .use('/notes', await typed())
    expect(await boardsWith(scoped)).toEqual(['1,3', 2, 2, 0, 200])
  })

  test('include its hooks, unless the relation says that they hide nothing', async () => {
    const hidingDrafts = async (app: any) =>
      app
        .service('notes', await typed())
        .hooks({ after: (context: any) => void (context.result = context.result.filter((note: Note) => !note.draft)) })
    expect(await boardsWith(hidingDrafts)).toEqual(['1', 2, 3, 0, 200])
  })

  test('may be a hand-written service that gives pages', async () => {
    class Paged extends Service {
      index({ query }: any) {
        const rows = notes.filter((note) => query.draft === undefined || note.draft === query.draft)
        const skip = query.$skip ?? 0
        return { total: rows.length, limit: 1, skip, data: rows.slice(skip, skip + 1) }
      }
    }
    expect(await boardsWith((app) => app.use('/notes', guarded(Note, anyone, new Paged())))).toEqual([
      '1,2',
      3,
      3,
      1,
      200,
    ])
  })
})

onEveryDatabase('relations in one database', ({ url, table }) => {
  class Author {
    @Field({ type: 'integer' }) id!: number
    @HasMany('posts', 'authorId') posts?: Post[]
    @CountOf('posts', 'authorId') postCount?: number
  }
  class Post {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: 'integer' }) authorId!: number
    @BelongsTo('authors', 'authorId') author?: Author
  }

  test('take one statement each, however many rows there are', async () => {
    const { db, count } = await countedDatabase(url)
    const store = () => new SqlService({ db, table: table(), multi: true })
    const app: any = createApp({ limits: { relatedRows: 1000 } })
      .use('/authors', new TypedService(Author, store()))
      .use('/posts', new TypedService(Post, store()))
    const { http } = await serve(app)
    await app.service('authors').create(Array.from({ length: 300 }, (_, at) => ({ id: at + 1 })))
    await app
      .service('posts')
      .create(Array.from({ length: 6000 }, (_, at) => ({ id: at + 1, authorId: (at % 300) + 1 })))

    for (const limit of [1, 20, 300]) {
      const [statements, { body }] = await count(() =>
        http(
          'GET',
          `/authors?$limit=${limit}&$include[postCount]=true&$include[posts][$limit]=3&$include[posts][$sort][id]=-1`,
        ),
      )
      expect(statements).toBe(3)
      expect(body.map((author: any) => [author.postCount, ids(author.posts)])).toEqual(
        Array.from({ length: limit }, (_, at) => [20, [5701 + at, 5401 + at, 5101 + at].join()]),
      )
    }
    // More rows match than could be read by ids.
    const filtered = await count(() => http('GET', '/authors?posts[$some][id][$gt]=1&$sort[postCount]=1&$limit=1'))
    expect(filtered).toMatchObject([1, { body: [{ id: 1 }] }])
  })
})
