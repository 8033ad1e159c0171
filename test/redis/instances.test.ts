import { randomUUID } from 'node:crypto'
import {
  Access,
  authenticated,
  createApp,
  Field,
  health,
  MapService,
  Middleware,
  Model,
  owner,
  rateLimit,
  type App,
  type AppOptions,
} from 'alula'
import { authentication } from 'alula/auth'
import { redisEvents } from 'alula/redis'
import { connect, SqlService } from 'alula/sql'
import { IsOptional, IsString } from 'class-validator'
import { Redis } from 'ioredis'
import { needs } from '../support/needs'
import { freePort, needsRedisServer, ownRedis, scratchFolder } from '../support/processes'
import { proxyTo } from '../support/proxy'
import { atEnd, eventually, loggedApp, serve, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'

class Note {
  @IsOptional() @IsString() text?: string
  @IsOptional() @IsString() userId?: string
  @IsOptional() @Field({ type: Date }) at?: Date
  @IsOptional() @IsString() @Field({ hidden: true }) secret?: string
}

@Model(Note)
class Notes extends SqlService<Note> {}

function redisAt(url: string, options = {}) {
  const redis = new Redis(url, options).on('error', () => {})
  atEnd(() => redis.disconnect())
  return redis
}

/** Instances that share a Redis and a database. */
function cluster(url = process.env.REDIS_URL!) {
  const [prefix, db] = [randomUUID(), connect('sqlite::memory:')]
  const stream = `{${prefix}}:events`
  if (url === process.env.REDIS_URL) {
    const redis = redisAt(url)
    atEnd(async () => redis.del(stream, ...(await redis.keys(`*{${prefix}}*`))))
  }
  const make = (options: AppOptions = {}, through = url, Type = Notes) =>
    loggedApp(options)
      .app.configure(redisEvents({ url: through, prefix, instanceTimeout: 1500 }))
      .use('/notes', new Type({ db, table: 'notes' }))
  const start = async (...args: Parameters<typeof make>) => {
    const app = make(...args)
    return { app, notes: app.service('notes'), ...(await serve(app)) }
  }
  return { make, start, prefix, stream, db }
}

async function watch(client: any) {
  const heard: string[] = []
  client.on('reload', () => heard.push('reload'))
  const live = client
    .service('notes')
    .on('created', ({ text }: Note) => heard.push(text!))
    .live()
  await until(() => live.getStatus() === 'live')
  return { client, heard, shows: (count: number) => eventually(() => expect(live.getSnapshot()).toHaveLength(count)) }
}

test('redisEvents() refuses unclear options, and a Redis that is not there stops the start', async () => {
  expect(() => redisEvents({ url: undefined })).toThrow('ALULA_BAD_REDIS_OPTIONS')
  const app = createApp().configure(redisEvents({ url: `redis://:password@127.0.0.1:${await freePort()}` }))
  await expect(app.listen(0)).rejects.toThrow(/^(?!.*password).*ECONNREFUSED.*ALULA_NO_REDIS/)
})

needs('REDIS_URL')('instances on one Redis', () => {
  onEveryTransport((startOn, provider) => {
    if (provider === 'rest') {
      return
    }
    test("a write reaches the clients of another instance, by that one's rules", async () => {
      @Access(owner('userId'))
      class Owned extends Notes {}
      const { make, start } = cluster()
      const { notes } = await start({}, undefined, Owned)
      const { call } = await startOn(
        make({}, undefined, Owned).on('connection', (connection) => (connection.user = { id: 'ann' })),
      )
      await call.heard!()
      await notes.create({ text: 'theirs', userId: 'bo' })
      await notes.create({ text: 'mine', userId: 'ann', secret: 's' })
      const heard: unknown[] = []
      await until(async () => heard.push(...(await call.heard!())))
      expect(JSON.stringify(heard)).toMatch(/^(?!.*(theirs|secret)).*mine/)
    })
  })

  test('listeners run where the write was, unless they ask for all, and values keep their types', async () => {
    const { start, stream } = cluster()
    const [a, b] = [await start(), await start()]
    const [own, other, ownAll, otherAll] = [jest.fn(), jest.fn(), jest.fn(), jest.fn()]
    a.notes.on('created', own).on('created', ownAll, { everywhere: true })
    b.notes.on('created', other).on('created', otherAll, { everywhere: true })
    const note = await a.notes.create({ at: new Date(5) }, { user: { id: 7 } })
    await until(() => otherAll.mock.calls.length)
    expect([own, other, ownAll].map(({ mock }) => mock.calls.length)).toEqual([1, 0, 1])
    const [record, { action, path, params }] = otherAll.mock.calls[0]
    expect([record, action, path, params.user]).toStrictEqual([note, 'create', 'notes', { id: 7 }])
    const [[, fields]] = (await redisAt(process.env.REDIS_URL!).xrevrange(stream, '+', '-', 'COUNT', 1)) as any
    expect([JSON.parse(fields[3]).v, fields[3].length < 250]).toEqual([1, true])
  })

  test('all hear concurrent writes in one order, and a client resumes on an instance that began later', async () => {
    const { start } = cluster()
    const [a, b] = [await start(), await start()]
    const proxy = await proxyTo(a.url)
    const [moving, staying] = [await watch(a.client({ url: proxy.url })), await watch(b.client())]
    const burst = (name: string) =>
      Promise.all([a, b, a, b, a, b].map(({ notes }, at) => notes.create({ text: name + at })))
    await burst('before')
    proxy.down()
    await burst('during')
    proxy.target = (await start()).url
    proxy.up()
    await burst('after')
    await moving.shows(18)
    await eventually(() => expect([moving.heard, staying.heard.length]).toEqual([staying.heard, 18]))
  })

  test('an instance that closes sends what it has, and is not missed', async () => {
    const { start, prefix } = cluster()
    const [a, b] = [await start(), await start()]
    const { heard } = await watch(b.client())
    await a.notes.create({ text: 'last' })
    await a.app.close()
    await eventually(() => expect(heard).toEqual(['last']))
    expect(await redisAt(process.env.REDIS_URL!).zcard(`{${prefix}}:instances`)).toBe(1)
  })

  test('a change to a user takes effect on every instance', async () => {
    class User {
      @IsString() email!: string
      @IsString() password!: string
    }
    @Model(User)
    class Users extends SqlService<User> {}
    @Access(authenticated)
    class Guarded extends Notes {}
    const { make, db, stream } = cluster()
    const [a, b] = [0, 1].map(() =>
      make({}, undefined, Guarded)
        .configure(authentication({ secret: 's'.repeat(32) }))
        .use('/users', new Users({ db, table: 'users' })),
    ) as [App, App]
    await serve(a)
    const client = (await serve(b)).client()
    const user = await a.service('users').create({ email: 'ann@example.com', password: 'long-enough' })
    await client.login({ email: 'ann@example.com', password: 'long-enough' })
    await a.service('notes').create({})
    const { heard, shows } = await watch(client)
    await a.service('users').remove(user.id as string)
    await a.service('notes').create({ text: 'too late' })
    await shows(0)
    expect(heard).not.toContain('too late')
    expect(String(await redisAt(process.env.REDIS_URL!).xrange(stream, '-', '+'))).toMatch(
      /^(?!.*(eyJ|long-enough)).*ann@example/,
    )
  })

  test("rate limits are shared, each under its own name, also through the user's own client", async () => {
    const { prefix } = cluster()
    const client = redisAt(process.env.REDIS_URL!, { keyPrefix: 'mine:', replyMapping: 'resp3' })
    const start = () => {
      @Middleware(rateLimit({ max: 2 }))
      class First extends MapService {}
      @Middleware(rateLimit({ max: 2 }))
      class Second extends MapService {}
      return serve(createApp().configure(redisEvents({ client, prefix })).use('/first', First).use('/notes', Second))
    }
    const [a, b] = [await start(), await start()]
    const statuses = []
    for (const { http } of [a, b, a, b]) {
      statuses.push((await http('GET', '/first')).status)
    }
    expect(statuses).toEqual([200, 200, 429, 429])
    const { heard } = await watch(b.client())
    await a.http('POST', '/notes', { text: 'across' })
    await eventually(() => expect(heard).toEqual(['across']))
    expect(await client.ping()).toBe('PONG')
  })

  test('an entry of a later version makes clients reload', async () => {
    const { start, stream } = cluster()
    const { heard } = await watch((await start()).client())
    const redis = redisAt(process.env.REDIS_URL!)
    const [[id]] = (await redis.xrevrange(stream, '+', '-', 'COUNT', 1)) as any
    await redis.xadd(
      stream,
      id.replace(/\d+$/, (number: string) => Number(number) + 1),
      'mark',
      'future 1',
      'entry',
      '{"v":2}',
    )
    await eventually(() => expect(heard).toEqual(['reload']))
  })

  test.each([
    ['within the bounds, nothing is lost', {}, ['0', '1', '2', '3', '4']],
    ['past the bounds, the others reload', { logEntries: 4 }, ['reload']],
  ])('while one instance is cut off from Redis: %s', async (_, limits, expected) => {
    const { start } = cluster()
    const proxy = await proxyTo(process.env.REDIS_URL!)
    const [a, b] = [await start({ limits }, proxy.url), await start()]
    const [near, far] = [await watch(a.client()), await watch(b.client())]
    proxy.down()
    for (const text of '01234') {
      await a.notes.create({ text })
    }
    await near.shows(5)
    proxy.up()
    await far.shows(5)
    await eventually(() => expect(far.heard).toEqual(expect.arrayContaining(expected)))
    expect(near.heard.filter((text) => text !== 'reload')).toEqual([...'01234'])
  })

  test('a client whose link breaks just after an outage hears nothing twice', async () => {
    const { start } = cluster()
    const toRedis = await proxyTo(process.env.REDIS_URL!)
    const [a, b] = [await start({}, toRedis.url), await start()]
    const toServer = await proxyTo(a.url)
    const { heard, shows } = await watch(a.client({ url: toServer.url }))
    toRedis.down()
    await a.notes.create({ text: 'own' })
    await b.notes.create({ text: 'other' })
    toRedis.up()
    await until(() => heard.includes('other'))
    toServer.cut()
    await b.notes.create({})
    await shows(3)
    expect(heard.filter((text) => text === 'own')).toHaveLength(1)
  })

  test('the writes of an instance that is never heard again do not leave lists stale', async () => {
    const { start } = cluster()
    const proxy = await proxyTo(process.env.REDIS_URL!)
    const [a, b] = [await start({}, proxy.url), await start()]
    const { shows, heard } = await watch(b.client())
    proxy.down()
    await a.notes.create({})
    await shows(1)
    expect(heard).toEqual(['reload'])
  })
})

needsRedisServer('Redis goes away and comes back', () => {
  test.each(['empty', 'from an old snapshot', 'after hanging'])('%s', async (how) => {
    const redis = await ownRedis(['--dir', scratchFolder()])
    const { start } = cluster(redis.url)
    const [a, b] = [await start(), await start()]
    const [near, far] = [await watch(a.client()), await watch(b.client())]
    if (how === 'from an old snapshot') {
      await redisAt(redis.url).save()
    }
    for (const text of '012') {
      await a.notes.create({ text })
    }
    await eventually(() => expect(far.heard).toHaveLength(3))
    if (how === 'after hanging') {
      redis.child.kill('SIGSTOP')
    } else {
      await redis.stop()
    }

    await a.notes.create({ text: 'away' })
    await near.shows(4)
    await eventually(() => expect(near.heard).toContain('away'))

    if (how === 'after hanging') {
      redis.child.kill('SIGCONT')
    } else {
      await redis.start()
    }
    await far.shows(4)
    await b.notes.create({ text: 'back' })
    for (const { heard } of [near, far]) {
      await eventually(() =>
        expect(heard.filter((text) => text !== 'reload').sort()).toEqual([...'012', 'away', 'back']),
      )
    }
    await near.shows(5)
  })

  test('by a failover behind one address', async () => {
    const [first, second] = [await ownRedis(), await ownRedis()]
    const address = await proxyTo(first.url)
    const { start } = cluster(address.url)
    const [a, b] = [await start(), await start()]
    const { shows } = await watch(b.client())
    address.target = second.url
    await redisAt(first.url).replicaof('127.0.0.1', new URL(second.url).port)
    await a.notes.create({})
    await shows(1)
  })

  test('the app is only degraded meanwhile, and a rate limit holds on each instance', async () => {
    const redis = await ownRedis()
    const { http } = await serve(
      cluster(redis.url)
        .make()
        .configure(health())
        .use(rateLimit({ max: 1 }))
        .use('/limited', new MapService()),
    )
    expect((await http('GET', '/limited')).status).toBe(200)
    expect((await http('GET', '/health')).body).toEqual({
      status: 'ok',
      services: { notes: 'ok', limited: 'ok' },
      redis: 'ok',
    })
    await redis.stop()
    expect(await http('GET', '/health')).toMatchObject({ status: 200, body: { status: 'degraded', redis: 'down' } })
    expect((await http('GET', '/limited')).status).toBe(429)
  })
})
