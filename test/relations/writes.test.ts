import {
  Access,
  BelongsTo,
  createApp,
  Field,
  HasMany,
  MapService,
  NotFound,
  owner,
  parent,
  Service,
  TypedService,
  WiringError,
  type Related,
} from 'alula'
import { connect, SqlService } from 'alula/sql'
import { IsOptional, IsString } from 'class-validator'
import { named, withNamedUsers } from '../support/named-users'
import { atEnd, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { guarded, ids, onEveryStore, seed, trackerApp, type MakeStore } from './tracker'

async function start(make: MakeStore) {
  const app = trackerApp(make)
  const server = await serve(app)
  await seed(app)
  const as = (user: string) => (method: string, path: string, data?: object) =>
    server.http(method, path, data, named(user))
  const left = async (path: string) => ids(await app.service(path).index())
  const listen = async (user: string) => {
    const { events, call } = await server.socket({ headers: named(user) })
    // A ping is answered after the events before it.
    return async () => (
      await call({ type: 'ping' }),
      events.splice(0).map(({ eventName, data }) => `${eventName} ${data.id}`)
    )
  }
  return { app, as, left, listen, ...server }
}

onEveryStore('writes through relations', (make) => {
  test('a key must name a parent that the client may read, and missing and forbidden look alike', async () => {
    const { as, app } = await start(make)
    const refusal = { code: 400, errors: [{ path: 'projectId', message: 'projectId must name an existing project' }] }
    for (const projectId of [3, 99]) {
      expect((await as('ann')('POST', '/tasks', { projectId, title: 'T' })).body).toMatchObject(refusal)
      expect((await as('ann')('PATCH', '/tasks/a', { projectId })).body).toMatchObject(refusal)
      expect((await as('ann')('PATCH', '/tasks?title=A', { projectId })).body).toMatchObject(refusal)
    }
    const bulk = await as('ann')(
      'POST',
      '/tasks',
      [1, 3].map((projectId) => ({ projectId, title: 'T' })),
    )
    expect(bulk.body.errors).toMatchObject([{ path: '1.projectId' }])
    await expect(app.service('tasks').create({ projectId: 99, title: 'T' })).rejects.toMatchObject(refusal)

    // Users are closed to each other, but the relation lets anyone be assigned.
    expect((await as('ann')('PATCH', '/tasks/a', { assigneeId: 'cy' })).status).toBe(200)
    expect((await as('ann')('PATCH', '/tasks/a', { assigneeId: 'nobody' })).status).toBe(400)
    expect((await as('bo')('PATCH', '/comments/c1', { authorId: 'ann' })).status).toBe(400)
    expect((await as('bo')('PUT', '/comments/a1', { taskId: 'a', rank: 5, authorId: 'ann' })).status).toBe(200)
    expect(
      (
        await as('ann')('POST', '/comments', [
          { id: 'p', taskId: 'a', rank: 1 },
          { taskId: 'a', rank: 1, replyToId: 'p' },
        ])
      ).status,
    ).toBe(201)
  })

  test('parent() allows reading by the parent, and writing by the old parent and the new', async () => {
    const { as, app, http } = await start(make)
    const statuses = async (user: string) => [
      (await as(user)('GET', '/tasks/a')).status,
      (await as(user)('PATCH', '/tasks/a', { title: 'T' })).status,
      (await as(user)('POST', '/tasks', { projectId: 1, title: 'T' })).status,
      (await as(user)('POST', '/comments', { taskId: 'a', rank: 1 })).status,
      (await as(user)('PATCH', '/tasks?id=b', { title: 'T' })).body.length,
      (await as(user)('DELETE', '/tasks/c')).status,
    ]
    expect(await statuses('cy')).toEqual([404, 404, 400, 400, 0, 404])
    expect(await statuses('bo')).toEqual([200, 404, 403, 201, 0, 404])
    expect(await statuses('ann')).toEqual([200, 200, 201, 201, 1, 200])
    expect((await http('GET', '/comments')).status).toBe(401)

    await app.service('memberships').create({ teamId: 'blue', userId: 'ann', role: 'reader' })
    expect((await as('ann')('PATCH', '/tasks/a', { projectId: 3 })).status).toBe(403)
    expect((await as('ann')('PATCH', '/tasks/x', { projectId: 1 })).status).toBe(404)
    expect((await as('ann')('PATCH', '/tasks/a', { projectId: 2 })).status).toBe(200)
    expect(ids(await app.service('tasks').index({ provider: { via: 'rest' }, user: { id: 'cy' } }))).toBe('x')
  })

  test('events follow parent(), as parents move and members leave', async () => {
    const { app, listen } = await start(make)
    const [bo, cy] = [await listen('bo'), await listen('cy')]
    await app.service('comments').modify('a1', { rank: 9 })
    await app.service('projects').modify(1, { teamId: 'blue' })
    await app.service('comments').modify('a2', { rank: 9 })
    await app.service('comments').remove('c1')
    await app.service('memberships').remove('bo')
    await app.service('tasks').modify('c', { title: 'T' })
    expect(await bo()).toEqual(['comments::modified a1', 'comments::removed c1', 'memberships::removed bo'])
    expect(await cy()).toEqual(['projects::modified 1', 'comments::modified a2'])
  })

  test('a cascade takes all descendants, and those who could read them hear of it', async () => {
    const { as, app, left, listen } = await start(make)
    await app.service('comments').modify('a1', { replyToId: 'a2' })
    await app.service('comments').modify('a2', { replyToId: 'a1' })
    const [bo, cy] = [await listen('bo'), await listen('cy')]
    expect((await as('ann')('DELETE', '/teams/red')).body).toEqual({ id: 'red' })
    expect(await Promise.all(['memberships', 'projects', 'tasks', 'comments'].map(left))).toEqual([
      'cy',
      '3',
      'x',
      'x1',
    ])
    const removed = {
      memberships: ['bo'],
      comments: ['a1', 'a2', 'a3', 'c1'],
      tasks: ['a', 'b', 'c'],
      projects: [1, 2],
      teams: ['red'],
    }
    expect(await bo()).toEqual(
      Object.entries(removed).flatMap(([path, all]) => all.map((id) => `${path}::removed ${id}`)),
    )
    expect(await cy()).toEqual([])
  })

  test('restrict refuses before anything is lost, and clear empties the key', async () => {
    const { as, app, left } = await start(make)
    const refused = await as('ann')('DELETE', '/users/ann')
    expect(refused.body).toMatchObject({ code: 409, message: expect.stringContaining("'comments'") })
    expect(ids(await app.service('tasks').index({ query: { assigneeId: 'ann' } }))).toBe('b,x')

    expect((await as('bo')('DELETE', '/users/bo')).status).toBe(200)
    expect([await left('users'), await app.service('tasks').read('a')]).toEqual([
      'ann,cy',
      { id: 'a', projectId: 1, title: 'A' },
    ])
  })

  test('children go through their hooks, one at a time where the service takes no more, and only with a real delete', async () => {
    const { app, left } = await start(make)
    const seen: unknown[] = []
    app.service('comments').options.multi = false
    app
      .service('comments')
      .hooks({ after: { remove: ({ result, params }: any) => void seen.push([result.id, params.provider]) } })
    app
      .service('tasks')
      .hooks({ before: { remove: (context: any) => void (context.id === 'c' && (context.result = { id: 'c' })) } })
    await app.service('tasks').remove('c')
    await app.service('tasks').remove('a')
    expect([seen, await left('comments')]).toEqual([['a1', 'a2', 'a3'].map((id) => [id, undefined]), 'c1,x1'])

    app.service('comments').hooks({ before: { remove: (context: any) => void (context.result = { id: context.id }) } })
    await expect(app.service('tasks').remove('x')).rejects.toMatchObject({ code: 409 })
    expect(await left('tasks')).toBe('b,c,x')
  })
})

onEveryDatabase('cascades', ({ db, table }) => {
  const make: MakeStore = (options) => new SqlService({ db, table: table(), ...options })

  test('are one transaction with the remove', async () => {
    const { app, left, listen } = await start(make)
    const bo = await listen('bo')
    app.service('projects').hooks({ after: { remove: () => Promise.reject(new Error('No')) } })
    await expect(app.service('teams').remove('red')).rejects.toThrow('No')
    expect([await left('memberships'), await left('comments'), await bo()]).toEqual(['ann,bo,cy', 'a1,a2,a3,c1,x1', []])
  })

  test('leave no orphan beside concurrent joins and writes, and lose none that succeeded', async () => {
    const { app, as } = await start(make)
    for (let round = 0; round < 12; round++) {
      const teamId = `t${round}`
      await app.service('teams').create({ id: teamId })
      await app.service('memberships').create({ teamId, userId: 'ann' })
      const { id: projectId } = await app.service('projects').create({ teamId, name: 'P' })
      await app.service('tasks').create({ id: teamId, projectId, title: 'T' })
      const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))
      const writes = Array.from({ length: 5 }, (_, at) => [
        pause(at).then(() => as('ann')('POST', '/tasks', { projectId, title: 'T' })),
        pause(at).then(() => as('ann')('POST', '/comments', { taskId: teamId, rank: at })),
        pause(at * 2).then(() =>
          app
            .service('memberships')
            .create({ teamId, userId: `u${at}` })
            .then(
              () => ({ status: 201 }),
              ({ code }: any) => ({ status: code }),
            ),
        ),
      ]).flat()
      const joins = ['x', 'y', 'z'].map((userId) =>
        app.service('memberships').create({ teamId: 'blue', userId: userId + round }),
      )
      await pause(round * 2)
      const [removed, ...outcomes] = await Promise.all([as('ann')('DELETE', `/teams/${teamId}`), ...writes])
      await Promise.all(joins)
      expect(removed!.status).toBe(200)
      expect(outcomes.filter(({ status }) => ![201, 400, 403].includes(status))).toEqual([])
    }
    const counts = await Promise.all(
      ['memberships', 'projects', 'tasks', 'comments'].map(async (path) => (await app.service(path).index()).length),
    )
    expect(counts).toEqual([3 + 36, 3, 4, 5])
  })
})

class Owner {
  @Field({ type: String }) id!: string
}

function petWith(options: object = {}, key = 'ownerId', path = 'owners') {
  class Pet {
    @Field({ type: String }) id!: string
    @IsString() ownerId!: string
    @BelongsTo(path, key, options) owner?: Related<Owner>
  }
  return Pet
}

test('a hand-written service can be a parent, with restrict', async () => {
  const rows = new Map([
    ['1', { id: '1' }],
    ['2', { id: '2' }],
  ])
  class Owners extends Service {
    index = () => [...rows.values()]
    read = (id: string) => rows.get(id) ?? Promise.reject(new NotFound())
    remove = (id: string) => (rows.delete(id), { id })
  }
  const { http } = await serve(
    createApp().use('/owners', new Owners()).use('/pets', new TypedService(petWith(), new MapService())),
  )
  expect((await http('POST', '/pets', { ownerId: '3' })).status).toBe(400)
  expect((await http('POST', '/pets?$include[owner]=true', { ownerId: '1' })).body.owner).toEqual({ id: '1' })
  expect([(await http('DELETE', '/owners/1')).status, (await http('DELETE', '/owners/2')).status]).toEqual([409, 200])
})

test('a key that a rule fills in needs no right to the parent, and an upsert is held to parent()', async () => {
  const app: any = withNamedUsers(createApp())
    .use('/owners', guarded(Owner, { read: () => true, modify: owner('id') }, new MapService({ multi: true })))
    .use('/closed', guarded(Owner, {}, new MapService()))
    .use('/mine', guarded(petWith({}, 'ownerId', 'closed'), owner('ownerId'), new MapService()))
    .use('/pets', guarded(petWith(), parent('owner'), new MapService()))
  const { http } = await serve(app)
  await app.service('closed').create({ id: 'ann' })
  await app.service('owners').create([{ id: 'ann' }, { id: 'bo' }])
  const status = async (method: string, path: string, data: object) =>
    (await http(method, path, data, named('ann'))).status
  expect([await status('POST', '/mine', {}), await status('POST', '/mine', { ownerId: 'ann' })]).toEqual([201, 201])
  expect([
    await status('PUT', '/pets/1', { ownerId: 'bo' }),
    await status('PUT', '/pets/2', { ownerId: 'ann' }),
  ]).toEqual([403, 200])
})

test('a scope may filter through children, with the server’s rights', async () => {
  class Ban {
    @Field({ type: String }) roomId!: string
    @Field({ type: String }) userId!: string
  }
  class Room {
    @Field({ type: String }) id!: string
    @IsOptional() @Field({ type: String }) topic?: string
    @HasMany('bans', 'roomId') bans?: Related<Ban[]>
  }
  const app: any = withNamedUsers(createApp())
    .use('/bans', guarded(Ban, {}, new MapService()))
    .use(
      '/rooms',
      guarded(Room, ({ user }: any) => ({ bans: { $none: { userId: user.id } } }), new MapService({ multi: true })),
    )
  const { http, socket } = await serve(app)
  const { events, call } = await socket({ headers: named('ann') })
  const heard = async () => (await call({ type: 'ping' }), events.splice(0))
  const ann = (method: string, path: string, data?: object) => http(method, path, data, named('ann'))
  expect((await ann('POST', '/rooms', [{ id: '1' }, { id: '2' }, {}])).status).toBe(201)
  await heard()
  await app.service('bans').create({ roomId: '1', userId: 'ann' })
  expect([(await ann('GET', '/rooms/1')).status, (await ann('PATCH', '/rooms/1', { topic: 'x' })).status]).toEqual([
    404, 404,
  ])
  expect(ids((await ann('PATCH', '/rooms?id[$in]=1&id[$in]=2', { topic: 'x' })).body)).toBe('2')
  await app.service('rooms').modify('1', { topic: 'y' })
  expect((await heard()).map(({ data }) => data.id)).toEqual(['2'])
})

describe('wiring', () => {
  const owners = () => new TypedService(Owner, new MapService())
  const pets = (...args: Parameters<typeof petWith>) => new TypedService(petWith(...args), new MapService())
  const sqlite = () => {
    const db = connect('sqlite::memory:')
    atEnd(() => db.destroy())
    return new SqlService({ db, table: 'rows' })
  }
  class Secretive {
    @Field({ type: String, hidden: true }) pin!: string
  }
  class Folder {
    @IsOptional() @Field({ type: String }) folderId?: string
    @BelongsTo('folders', 'folderId') folder?: Related<Folder>
  }
  @Access(parent('folder'))
  class Folders extends TypedService<Folder> {}

  test.each<[string, string, (app: any) => unknown]>([
    ['RELATION_WITHOUT_SERVICE', "Pet.owner names the service 'owners'", (app) => app.use('/pets', pets())],
    [
      'BAD_RELATION',
      "'keeperId', which is not a field of 'pets'",
      (app) => app.use('/owners', owners()).use('/pets', pets({}, 'keeperId')),
    ],
    [
      'BAD_RELATION',
      "'ownerId' is required",
      (app) => app.use('/owners', owners()).use('/pets', pets({ onDelete: 'clear' })),
    ],
    ['BAD_RELATION', 'an onDelete that is not', () => petWith({ onDelete: 'nullify' })],
    [
      'BAD_RELATION',
      "exposes 'pin', which is hidden",
      (app) =>
        app.use('/owners', new TypedService(Secretive, new MapService())).use('/pets', pets({ expose: ['pin'] })),
    ],
    [
      'BAD_RELATION',
      "'keeper' in parent()",
      (app) => app.use('/owners', owners()).use('/pets', guarded(petWith(), parent('keeper'), new MapService())),
    ],
    ['UNKNOWN_OPTION', "'ondelete'", () => petWith({ ondelete: 'cascade' })],
    [
      'RELATION_WITHOUT_TRANSACTION',
      'Pet.owner',
      (app) =>
        app
          .use('/owners', new TypedService(Owner, sqlite()))
          .use('/pets', new TypedService(petWith({ onDelete: 'cascade' }), sqlite())),
    ],
    [
      'RULES_IN_CIRCLE',
      "index on 'folders' → index on 'folders'",
      (app) => app.use('/folders', new Folders(Folder, new MapService())),
    ],
  ])('%s stops the start, and says %s', async (code, words, wire) => {
    const app = createApp()
    const error = await (async () => (wire(app), app.listen(0)))().catch((thrown) => thrown)
    await app.close()
    expect(error).toBeInstanceOf(WiringError)
    expect(error).toMatchObject({ code: `ALULA_${code}`, message: expect.stringContaining(words) })
  })
})
