import { randomUUID } from 'node:crypto'
import {
  Access,
  allOf,
  anyOf,
  anyone,
  createApp,
  Field,
  MapService,
  member,
  Model,
  owner,
  role,
  Service,
  TypedService,
  type Rule,
} from 'alula'
import { redisEvents } from 'alula/redis'
import { connect, SqlService } from 'alula/sql'
import { named, withNamedUsers } from '../support/named-users'
import { needs } from '../support/needs'
import { needsRedisServer, ownRedis } from '../support/processes'
import { atEnd, serve, until } from '../support/serve'
import { onEveryStore } from '../support/stores'
import { onEveryTransport } from '../support/transports'

class Membership {
  @Field({ type: String }) id!: string
  @Field({ type: String }) teamId?: string
  @Field({ type: String }) userId?: string
  @Field({ type: String }) role?: string
}

class Note {
  @Field({ type: String }) id!: string
  @Field({ type: String }) teamId?: string
  @Field({ type: String }) userId?: string
}

function teamApp(
  access: Rule | Record<string, Rule> = member('teamId', 'memberships'),
  make: (options: object) => any = (options) => new MapService(options),
) {
  @Access(access)
  class Notes extends TypedService<Note> {}
  const app = withNamedUsers(createApp({ logger: false }))
    .use('/notes', new Notes(Note, make({})))
    .use('/memberships', new TypedService(Membership, make({ multi: true, paginate: { default: 1, max: 1 } })), {
      methods: [],
    })
  return { app, notes: app.service('notes') as any, memberships: app.service('memberships') as any }
}

const idsOf = (rows: any[]) => rows.map(({ id }) => id)
const heardIds = (events: any[]) => events.map((event) => (Array.isArray(event) ? event[1] : event.data).id)

onEveryStore('member', (make) => {
  test("confines calls to the caller's groups", async () => {
    const editor = member('teamId', 'memberships', { where: { role: 'editor' } })
    const { app, notes, memberships } = teamApp({ read: member('teamId', 'memberships'), write: editor }, make)
    const { http } = await serve(app)
    await memberships.create([
      { teamId: 'red', userId: 'ann', role: 'editor' },
      { teamId: 'blue', userId: 'ann' },
      { userId: 'ann', role: 'editor' },
      { teamId: 'green', userId: 'bob', role: 'editor' },
    ])
    for (const teamId of ['blue', 'green', 'red', undefined]) {
      await notes.create({ id: teamId ?? 'none', teamId })
    }
    const status = async (method: string, path: string, body?: object) =>
      (await http(method, path, body, named('ann'))).status

    expect(idsOf((await http('GET', '/notes', undefined, named('ann'))).body)).toEqual(['blue', 'red'])
    expect((await http('GET', '/notes', undefined, named('eve'))).body).toEqual([])
    expect((await http('GET', '/notes')).status).toBe(401)
    expect(await status('GET', '/notes/green')).toBe(404)
    expect(await status('POST', '/notes', { teamId: 'red' })).toBe(201)
    expect(await status('POST', '/notes', { teamId: 'blue' })).toBe(403)
    expect(await status('POST', '/notes', {})).toBe(403)
    expect(await status('PATCH', '/notes/red', { teamId: 'green' })).toBe(403)
    expect(await status('PUT', '/notes/new', { teamId: 'green' })).toBe(403)
    expect(await status('DELETE', '/notes/blue')).toBe(404)
  })
})

onEveryTransport((start, provider) => {
  if (provider === 'rest') {
    return
  }
  test('a socket hears of a group from its join to its removal', async () => {
    const { app, notes, memberships } = teamApp()
    const ann = await (await start(app)).as(named('ann'))
    await notes.create({ id: 'before', teamId: 'red' })
    await memberships.create({ id: 'm', teamId: 'red', userId: 'ann' })
    await notes.create({ id: 'during', teamId: 'red' })
    await notes.create({ id: 'other', teamId: 'blue' })
    await memberships.remove('m')
    await notes.create({ id: 'after', teamId: 'red' })
    expect(heardIds(await ann.heard!())).toEqual(['during'])
  })
})

test('a live list follows the memberships', async () => {
  const { app, notes, memberships } = teamApp()
  const socket = await (await serve(app)).socket({ headers: named('ann') })
  await notes.create({ id: 'n', teamId: 'red' })
  const frames: string[] = []
  socket.ws.on('message', (bytes) => frames.push(String(bytes)))
  await socket.call({ type: 'subscribe', eventName: 'notes::index' })
  expect(frames.join()).not.toContain('red')
  await memberships.create({ teamId: 'red', userId: 'ann' })
  await until(() => frames.join().includes('"teamId":"red"'))
})

test('keys of another type still match, and a hand-written index that ignores the query opens nothing', async () => {
  class Room {
    @Field({ type: 'integer' }) id!: number
  }
  @Model(Room)
  @Access(member('id', 'seats', { key: 'room', user: 'who', where: { isActive: true } }))
  class Rooms extends MapService {}
  class Seats extends Service {
    index() {
      return [
        { room: '1', who: 'ann', isActive: true },
        { room: 'lobby', who: 'ann', isActive: true },
        { room: 2, who: 'ann', isActive: false },
        { room: 3, who: 'bob', isActive: true },
      ]
    }
  }
  const app = withNamedUsers(createApp({ logger: false }))
    .use('/rooms', Rooms)
    .use('/seats', Seats)
  const { http } = await serve(app)
  for (const id of [1, 2, 3]) {
    await app.service('rooms').create({ id })
  }
  expect((await http('GET', '/rooms', undefined, named('ann'))).body).toEqual([{ id: 1 }])
})

test('a user with more memberships than the limit is refused, and never given a part', async () => {
  const { app, memberships } = teamApp()
  const { http } = await serve(app)
  await memberships.create(Array.from({ length: 10_000 }, (_, at) => ({ teamId: `t${at}`, userId: 'ann' })))
  expect((await http('GET', '/notes', undefined, named('ann'))).status).toBe(200)
  await memberships.create({ teamId: 'one more', userId: 'ann' })
  expect((await http('GET', '/notes', undefined, named('ann'))).body).toMatchObject({
    code: 403,
    message: expect.stringContaining('more than 10000 memberships'),
  })
})

describe('anyOf and allOf', () => {
  const inTeam = member('teamId', 'memberships')
  test.each([
    [anyOf(role('admin'), owner('userId'), inTeam), { admin: 'abcd', ann: 'abc', eve: '' }],
    [allOf(owner('userId'), inTeam), { admin: '', ann: 'a', eve: '' }],
    [allOf(role('ann'), anyOf(inTeam)), { admin: 403, ann: 'ab', eve: 403 }],
    [anyOf(role('admin'), allOf(anyone, role('eve'))), { admin: 'abcd', ann: 403, eve: 'abcd' }],
  ])('%p', async (rule, expected) => {
    const { app, notes, memberships } = teamApp(rule)
    const { http } = await serve(app)
    await memberships.create({ teamId: 'red', userId: 'ann' })
    await notes.create({ id: 'a', teamId: 'red', userId: 'ann' })
    await notes.create({ id: 'b', teamId: 'red', userId: 'bob' })
    await notes.create({ id: 'c', teamId: 'blue', userId: 'ann' })
    await notes.create({ id: 'd', teamId: 'blue', userId: 'bob' })
    for (const [user, seen] of Object.entries(expected)) {
      const { status, body } = await http('GET', '/notes', undefined, named(user))
      expect([user, status === 200 ? idsOf(body).join('') : status]).toEqual([user, seen])
    }
    expect((await http('GET', '/notes')).status).toBe(401)
  })

  test('a lone scope still fills a new record', async () => {
    const { http } = await serve(teamApp(anyOf(role('admin'), owner('userId'))).app)
    expect((await http('POST', '/notes', {}, named('ann'))).body.userId).toBe('ann')
  })

  test('a part that gives no verdict is a failure, and opens nothing', async () => {
    const { http } = await serve(teamApp(anyOf((() => 'yes') as any, anyone)).app)
    expect((await http('GET', '/notes')).status).toBe(500)
  })

  test('are described by their parts', async () => {
    const { app } = teamApp(anyOf(role('admin'), inTeam))
    expect(JSON.stringify(await app.describe())).toContain('anyOf(role(admin), member(teamId, memberships))')
  })
})

describe('wiring mistakes', () => {
  test.each([
    [member('teamId', 'nowhere'), /member\(teamId, nowhere\) on Notes\.\w+ needs a service at 'nowhere'/],
    [member('groupId', 'memberships'), /'groupId' to be a field of 'notes'/],
    [anyOf(anyone, member('id', 'memberships', { key: 'noteId' })), /'noteId' to be a field of 'memberships'/],
    [member('teamId', 'memberships', { user: 'who' }), /'who' to be a field of 'memberships'.*user option/],
    [member('teamId', 'memberships', { where: { rank: 1 } }), /where that does not fit 'memberships'.*rank/],
  ])('%p stops the start', async (rule, message) => {
    await expect(serve(teamApp(rule).app)).rejects.toThrow(message)
  })

  test('bad arguments are refused at once', () => {
    expect(() => allOf()).toThrow('ALULA_BAD_RULE')
    expect(() => anyOf([anyone] as any)).toThrow('ALULA_BAD_RULE')
    expect(() => member('teamId', undefined as any)).toThrow('ALULA_BAD_RULE')
    expect(() => member('teamId', 'memberships', { filter: {} } as any)).toThrow('ALULA_UNKNOWN_OPTION')
    expect(() => member('teamId', 'memberships')({})).toThrow('ALULA_RULE_CALLED_DIRECTLY')
  })
})

/** Gives each call a store on the next of two tables, so that two apps stand on the same ones. */
function sharedTables() {
  const db = connect<any>(process.env.POSTGRES_URL!)
  const tables = [0, 1].map(() => `t_${randomUUID().slice(0, 8)}`)
  atEnd(async () => {
    for (const table of tables) {
      await db.schema.dropTable(table).ifExists().execute()
    }
    await db.destroy()
  })
  let made = 0
  return (options: object) => new SqlService({ db, table: tables[made++ % 2]!, ...options })
}

needs('POSTGRES_URL')('on PostgreSQL', () => {
  test('concurrent joins and removals lose nothing, and no removed member hears a later event', async () => {
    const { app, notes, memberships } = teamApp(undefined, sharedTables())
    const { socket } = await serve(app)
    const users = ['ann', 'bob', 'cy', 'di']
    const teams = ['red', 'blue', 'green']
    const sockets = await Promise.all(users.map((user) => socket({ headers: named(user) })))
    const churn = async (userId: string, teamId: string) => {
      for (let round = 0; round < 5; round++) {
        const { id } = await memberships.create({ teamId, userId })
        await notes.create({ id: `in ${userId} ${teamId} ${round}`, teamId })
        await until(() => heardIds(sockets[users.indexOf(userId)]!.events).includes(`in ${userId} ${teamId} ${round}`))
        await memberships.remove(id)
        await notes.create({ id: `out ${userId} ${teamId} ${round}`, teamId })
        // Each socket is in a team of its own too, whose event marks the end of those before it.
        await notes.create({ id: `end ${userId} ${teamId} ${round}`, teamId: userId })
        await until(() => heardIds(sockets[users.indexOf(userId)]!.events).includes(`end ${userId} ${teamId} ${round}`))
      }
    }
    await memberships.create(users.map((userId) => ({ teamId: userId, userId })))
    await Promise.all(users.flatMap((user) => teams.map((team) => churn(user, team))))
    for (const [at, user] of users.entries()) {
      const heard = heardIds(await sockets[at]!.heard())
      expect(heard.filter((id) => id.startsWith(`in ${user}`))).toHaveLength(15)
      expect(heard.filter((id) => id.startsWith(`out ${user}`))).toEqual([])
    }
  })

  needsRedisServer('with a second instance', () => {
    test('a removed member hears no later event there', async () => {
      const { url } = await ownRedis()
      const make = sharedTables()
      const [here, there] = [teamApp(undefined, make), teamApp(undefined, make)]
      await serve(here.app.configure(redisEvents({ url })))
      const ann = await (await serve(there.app.configure(redisEvents({ url })))).socket({ headers: named('ann') })
      await here.memberships.create({ teamId: 'own', userId: 'ann' })
      const expected: string[] = []
      const announce = async (id: string, teamId: string) => {
        expected.push(id)
        await here.notes.create({ id, teamId })
        await until(() => heardIds(ann.events).includes(id))
      }
      for (let round = 0; round < 10; round++) {
        const { id } = await here.memberships.create({ teamId: 'red', userId: 'ann' })
        await announce(`in ${round}`, 'red')
        await here.memberships.remove(id)
        await here.notes.create({ id: `out ${round}`, teamId: 'red' })
        await announce(`end ${round}`, 'own')
      }
      expect(heardIds(ann.events)).toEqual(expected)
    })
  })
})
