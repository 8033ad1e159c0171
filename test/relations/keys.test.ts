import {
  anyone,
  authenticated,
  BelongsTo,
  createApp,
  Field,
  MapService,
  owner,
  TypedService,
  type Related,
} from 'alula'
import { definePlugin, type ServiceExtension } from 'alula/plugin'
import { Transform } from 'class-transformer'
import { IsOptional } from 'class-validator'
import { named, withNamedUsers } from '../support/named-users'
import { serve } from '../support/serve'
import { guarded, ids, onEveryStore, seed, trackerApp, type MakeStore } from './tracker'

class User {
  @Field({ type: String }) id!: string
}

class Note {
  id!: string
  @Transform(({ value }) => value.trim()) @Field({ type: String }) userId!: string
  @BelongsTo('users', 'userId') user?: Related<User>
}

class Pin {
  id!: string
  @Field({ type: String, readonly: true }) userId!: string
  @BelongsTo('users', 'userId') user?: Related<User>
}

class Profile {
  @Field({ type: String }) id!: string
  @BelongsTo('users', 'id') user?: Related<User>
}

class Ticket {
  id!: string
  @IsOptional() @Field({ type: String }) title?: string
  @Field({ type: String }) userId: string = 'support'
  @BelongsTo('users', 'userId') user?: Related<User>
}

/** Ann and Bo can each read only their own user. Calls are Ann's unless they name another. */
async function start(make: MakeStore, mount: (app: any) => unknown) {
  const app: any = withNamedUsers(createApp()).use('/users', guarded(User, owner('id'), make({ multi: true })))
  mount(app)
  const { http } = await serve(app)
  await app.service('users').create([{ id: 'ann' }, { id: 'bo' }])
  const status = async (method: string, path: string, data: object = {}, user = 'ann') =>
    (await http(method, path, data, named(user))).status
  return { app, status }
}

onEveryStore("the keys of a client's choice", (make) => {
  test('a key stays so through a transform, a mapping and a plugin', async () => {
    const checked: unknown[] = []
    const extension: ServiceExtension = {
      beforeModel: ({ data }: any) => void (data.userId = data.userId.toLowerCase()),
      // As an upload does, which takes no bytes until the check has passed.
      async aroundCreate({ data }, steps) {
        await steps.check()
        checked.push(data?.userId)
        await steps.run()
      },
    }
    const fromAlias = (data: any) => ({ userId: data.alias })
    const { app, status } = await start(make, (app) =>
      app
        .use('/notes', guarded(Note, anyone, make({ multi: true })))
        .use(
          '/mapped',
          new TypedService<any>(Note, make({})).map((note: any) => note, fromAlias),
        )
        .use('/extended', guarded(Note, anyone, make({})))
        .configure(definePlugin('lower-case', (host) => host.extendService('extended', () => extension))),
    )
    for (const [user, expected] of [
      ['bo', 400],
      ['ann', 201],
    ] as const) {
      expect(await status('POST', '/notes', { id: 'a', userId: ` ${user}` })).toBe(expected)
      expect(await status('POST', '/notes', [{ userId: 'ann' }, { userId: ` ${user}` }])).toBe(expected)
      expect(await status('POST', '/mapped', { alias: user })).toBe(expected)
      expect(await status('POST', '/extended', { userId: user.toUpperCase() })).toBe(expected)
    }
    expect(await status('PATCH', '/notes/a', { userId: ' bo' })).toBe(400)
    expect(checked).toEqual(['ANN'])

    app.service('notes').hooks({ before: { modify: ({ data }: any) => void (data.userId = 'bo') } })
    expect(await status('PATCH', '/notes/a', { userId: 'ann' })).toBe(200)
  })

  test('a key in the URL is one, even where it is readonly, unless a rule pins it', async () => {
    const { status } = await start(make, (app) =>
      app.use('/of/:userId/pins', guarded(Pin, anyone, make({}))).use(
        '/pinned/:userId/pins',
        guarded(Pin, () => ({ userId: 'bo' }), make({})),
      ),
    )
    for (const [method, path] of [
      ['POST', 'pins'],
      ['PUT', 'pins/a'],
      ['PATCH', 'pins/b'],
    ] as const) {
      expect(await status(method, `/of/bo/${path}`)).toBe(400)
      expect(await status(method, `/of/ann/${path}`)).toBeLessThan(300)
      expect(await status(method, `/pinned/bo/${path}`)).toBeLessThan(300)
    }
  })

  test("an id that is a key is checked in an upsert, and is never the store's to make up", async () => {
    const { app, status } = await start(make, (app) => app.use('/profiles', guarded(Profile, anyone, make({}))))
    const profiles = app.service('profiles')
    for (const method of ['PUT', 'PATCH']) {
      expect(await status(method, '/profiles/bo')).toBe(400)
    }
    await expect(profiles.update('nobody', {})).rejects.toMatchObject({ code: 400, errors: [{ path: 'id' }] })
    await expect(profiles.create({})).rejects.toMatchObject({ code: 400, errors: [{ path: 'id' }] })
    expect(await status('PUT', '/profiles/ann')).toBeLessThan(300)
    expect(ids(await profiles.index())).toBe('ann')

    // A record that is there makes no new key.
    await profiles.update('bo', {})
    expect(await status('PUT', '/profiles/bo')).toBe(200)
  })

  test("an upsert's pinned and default keys must exist, and need no right", async () => {
    const { app, status } = await start(make, (app) =>
      app
        .use('/tickets', guarded(Ticket, anyone, make({})))
        .use('/own', guarded(Ticket, { modify: authenticated, create: owner('userId') }, make({}))),
    )
    expect(await status('PATCH', '/tickets/a', { title: 'T' })).toBe(400)
    expect(await status('PATCH', '/own/a', { title: 'T' }, 'nobody')).toBe(400)
    await app.service('users').create({ id: 'support' })
    expect(await status('PATCH', '/tickets/a', { title: 'T' })).toBeLessThan(300)
    expect(await status('PATCH', '/own/a', { title: 'T' })).toBeLessThan(300)
  })
})

test('$none is no condition for a bulk write at any depth', async () => {
  const app = trackerApp((options) => new MapService(options))
  await serve(app)
  await seed(app)
  const modify = (filter: object) =>
    app
      .service('tasks')
      .modify(
        null,
        { title: 'T' },
        { provider: { via: 'rest' }, user: { id: 'ann' }, query: { project: { $is: filter } } },
      )
  const none = { tasks: { $none: { title: 'Z' } } }
  const vacuous = [
    none,
    { $and: [none] },
    { $or: [none, { name: 'App' }] },
    { team: { $is: { projects: { $none: {} } } } },
    { $and: [{}] },
  ]
  for (const filter of vacuous) {
    await expect(modify(filter)).rejects.toMatchObject({
      code: 403,
      message: expect.stringContaining('needs a condition'),
    })
  }
  expect(ids(await modify({ ...none, name: 'App' }))).toBe('c')
  expect(ids(await modify({ tasks: { $some: { title: { $in: ['A'] } } } }))).toBe('a,b')
})
