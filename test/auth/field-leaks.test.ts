import {
  Access,
  Action,
  anyOf,
  anyone,
  BadRequest,
  createApp,
  Field,
  MapService,
  member,
  Model,
  owner,
  rest,
  role,
  Service,
  TypedService,
  type Params,
} from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { definePlugin } from 'alula/plugin'
import { redisEvents } from 'alula/redis'
import { Expose } from 'class-transformer'
import { IsInt, IsString } from 'class-validator'
import { named, withNamedUsers } from '../support/named-users'
import { needsRedisServer, ownRedis } from '../support/processes'
import { serve, until } from '../support/serve'
import { onEveryStore } from '../support/stores'
import { onEveryTransport } from '../support/transports'

const adminOrSelf = anyOf(role('admin'), owner('userId'))

class Staff {
  @Field({ type: String }) id!: string
  @Field({ type: String }) userId?: string
  @Field({ type: String }) name?: string
  @IsInt() @Field({ read: adminOrSelf, write: role('admin') }) pay?: number = 0
  @Field({ type: String, write: owner('userId') }) motto?: string
  /** A row with no owner passes this scope, so a row whose owner was left out would too. */
  @Field({ type: String, read: () => ({ userId: null }) }) advert?: string
}

const ann = { id: 'a', userId: 'ann', name: 'Ann', pay: 4711, motto: 'Hi', advert: 'wanted' }
const forOthers = { id: 'a', userId: 'ann', name: 'Ann', motto: 'Hi' }
const forAnn = { ...forOthers, pay: 4711 }

class StaffService extends TypedService<Staff> {
  @Action() one() {
    return this.app.service('staff').read('a')
  }
  @Action() async part() {
    return this.app.service('staff').read('a', { query: { $select: ['pay', 'advert'] } })
  }
  @Action() async nested() {
    return { best: await this.one() }
  }
  @Action() async fail() {
    throw new BadRequest('No', { data: await this.one() })
  }
}

function staffApp(store: object = new MapService({ multi: true })) {
  const app = withNamedUsers(createApp({ logger: false })).use('/staff', new StaffService(Staff, store))
  return { app, staff: app.service('staff') as any }
}

const dataOf = (events: any[]) => events.map((event) => (Array.isArray(event) ? event[1] : event.data))

onEveryTransport((start, provider) => {
  async function started() {
    const { app, staff } = staffApp()
    const server = await start(app)
    await staff.create(ann)
    return { staff, asAnn: await server.as(named('ann')), asBob: await server.as(named('bob')), ...server }
  }

  test('each action and exposed method gives a ruled field only to whom its rule allows', async () => {
    const { staff, asAnn, asBob, call: asStranger } = await started()
    for (const [call, seen] of [
      [asAnn, forAnn],
      [asBob, forOthers],
      [asStranger, forOthers],
    ] as const) {
      expect(await call('staff', 'index')).toEqual({ data: [seen] })
      expect(await call('staff', 'read', { id: 'a' })).toEqual({ data: seen })
      expect(await call('staff', 'modify', { id: 'a', data: { name: 'Ann' } })).toEqual({ data: seen })
      expect(await call('staff', 'modify', { id: null, data: {}, query: { name: 'Ann' } })).toEqual({ data: [seen] })
      expect(await call('staff', 'update', { id: 'a', data: seen })).toEqual({ data: seen })
      expect(await call('staff', 'one', { data: {} })).toEqual({ data: seen })
      expect(await call('staff', 'nested', { data: {} })).toEqual({ data: { best: forOthers } })
      expect(await call('staff', 'part', { data: {} })).toEqual({ data: { id: 'a' } })
      expect((await call('staff', 'fail', { data: {} })).error.data).toEqual(forOthers)
      expect((await call('staff', 'index', { query: { $select: ['pay', 'advert'] } })).data).toEqual([
        { id: 'a', pay: (seen as Staff).pay },
      ])
      expect(await call('staff', 'remove', { id: 'a' })).toEqual({ data: seen })
      await staff.create(ann)
    }
  })

  test('a filter or a sort by a ruled field needs the right to every row', async () => {
    const { as, asAnn } = await started()
    const admin = await as(named('admin'))
    for (const query of [
      { pay: 4711 },
      { pay: { $gt: 1 } },
      { $sort: { pay: 1 } },
      { $or: [{ name: 'x' }, { $and: [{ pay: 4711 }] }] },
    ]) {
      expect((await asAnn('staff', 'index', { query })).error).toMatchObject({ code: 403, errors: [{ path: 'pay' }] })
      expect((await asAnn('staff', 'read', { id: 'a', query })).error.code).toBe(403)
      expect((await asAnn('staff', 'remove', { id: 'a', query })).error.code).toBe(403)
      expect((await admin('staff', 'index', { query })).data).toEqual([forAnn])
    }
  })

  if (provider !== 'rest') {
    test('each socket hears the fields that it may read, whatever shaped the event', async () => {
      const { staff, asAnn, asBob } = await started()
      await staff.modify('a', {})
      staff.emit('modified', { id: 'a', pay: 4711, advert: 'wanted' })
      staff.hooks({
        before: { modify: (context: any) => void (context.params.query.$select = ['pay', 'advert']) },
        after: { remove: (context: any) => void (context.dispatch = { id: 'a', pay: 4711, advert: 'wanted' }) },
      })
      await staff.modify('a', {})
      await staff.remove('a')
      expect(dataOf(await asAnn.heard!())).toEqual([
        forAnn,
        { id: 'a' },
        { id: 'a', pay: 4711 },
        { id: 'a', pay: 4711 },
      ])
      expect(dataOf(await asBob.heard!())).toEqual([forOthers, { id: 'a' }, { id: 'a' }, { id: 'a' }])
    })
  }
})

onEveryStore('write rules', (make) => {
  async function started() {
    const { app, staff } = staffApp(make({ multi: true }))
    const { http } = await serve(app)
    await staff.create([ann, { id: 'b', userId: 'bob', name: 'Bob' }])
    const status = async (user: string, method: string, path: string, body: object) =>
      (await http(method, `/staff${path}`, body, named(user))).status
    return { staff, status }
  }

  test('a change is refused, and a guess at an unreadable value tells nothing', async () => {
    const { staff, status } = await started()
    const hooked: unknown[] = []
    staff.hooks({ before: { modify: (context: any) => void hooked.push(context.data) } })
    expect(await status('ann', 'PATCH', '/a', { pay: 5000 })).toBe(403)
    expect(await status('bob', 'PATCH', '/a', { pay: 4711 })).toBe(403)
    expect(await status('bob', 'PATCH', '/a', { motto: null })).toBe(403)
    expect(await status('bob', 'PATCH', '/a', { motto: 'Mine', userId: 'bob' })).toBe(403)
    expect(hooked).toEqual([])
    expect(await status('ann', 'PATCH', '/a', { motto: 'Yours', userId: 'bob' })).toBe(403)
    expect(await status('ann', 'PATCH', '/a', { pay: 4711, motto: 'Hello' })).toBe(200)
    expect(await staff.read('a')).toEqual({ ...ann, motto: 'Hello' })
    expect(await status('admin', 'PATCH', '/a', { pay: 1 })).toBe(200)
  })

  test('update keeps what its client may not read or write, and clears the rest', async () => {
    const { staff, status } = await started()
    expect(await status('bob', 'PUT', '/a', { userId: 'ann' })).toBe(200)
    expect(await staff.read('a')).toEqual({ ...ann, name: undefined })
    expect(await status('ann', 'PUT', '/a', { userId: 'ann' })).toBe(200)
    expect(await staff.read('a')).toEqual({ ...ann, name: undefined, motto: undefined })
    expect(await status('admin', 'PUT', '/a', { userId: 'ann' })).toBe(200)
    expect((await staff.read('a')).pay).toBe(0)
  })

  test('creates, upserts and bulk writes are held to the same rules', async () => {
    const { staff, status } = await started()
    expect(await status('ann', 'POST', '', { pay: 9 })).toBe(403)
    expect(await status('ann', 'POST', '', { userId: 'bob', motto: 'x' })).toBe(403)
    expect(await status('ann', 'POST', '', [{ userId: 'bob' }, { userId: 'bob', motto: 'x' }])).toBe(403)
    expect(await status('ann', 'PUT', '/new', { pay: 9 })).toBe(403)
    expect(await status('ann', 'PATCH', '/new', { pay: 9 })).toBe(403)
    expect(await status('ann', 'PATCH', '/new', { motto: 'x' })).toBe(403)
    expect(await status('ann', 'PATCH', '?name=Ann', { pay: 9 })).toBe(403)
    expect(await status('ann', 'PATCH', '?name[$ne]=x', { motto: 'x' })).toBe(403)
    expect(await staff.index()).toEqual([ann, { id: 'b', userId: 'bob', name: 'Bob', pay: 0 }])

    expect(
      await status('ann', 'POST', '', [
        { userId: 'bob', pay: 0 },
        { userId: 'ann', motto: 'x' },
      ]),
    ).toBe(201)
    expect(await status('ann', 'PUT', '/new', { userId: 'ann', motto: 'x', pay: 0 })).toBe(200)
    expect(await status('ann', 'PATCH', '?userId=ann', { motto: 'all' })).toBe(200)
    expect(await staff.index({ query: { motto: 'all' } })).toHaveLength(3)
  })

  test('a row that changes hands during the call is not written', async () => {
    const { staff, status } = await started()
    const handOver = async ({ params }: any) => void (params.provider && (await staff.modify('a', { userId: 'bob' })))
    staff.hooks({ before: { modify: handOver } })
    expect(await status('ann', 'PATCH', '/a', { motto: 'Late' })).toBe(404)
    expect((await staff.read('a')).motto).toBe('Hi')
  })
})

test('an operator needs the right to read the field too', async () => {
  class Counter {
    @Field({ type: String }) userId?: string
    @Field({ type: 'integer', atomic: true, read: owner('userId') }) count?: number
  }
  const app = withNamedUsers(createApp({ logger: false }))
  const { http } = await serve(app.use('/counters', new TypedService(Counter, new MapService({ multi: true }))))
  await http('PUT', '/counters/a', { userId: 'ann', count: 1 }, named('ann'))
  const add = { count: { $inc: 1 } }
  expect((await http('PATCH', '/counters/a', add, named('bob'))).status).toBe(403)
  expect((await http('PATCH', '/counters?userId=ann', add, named('bob'))).status).toBe(403)
  expect((await http('PATCH', '/counters/a', add, named('ann'))).body.count).toBe(2)
})

test('a refusal does not reveal a row that hooks hide', async () => {
  const { app, staff } = staffApp(new MapService({ upsert: false }))
  const { http } = await serve(app)
  await staff.create(ann)
  staff.hooks({ before: { all: (context: any) => void (context.params.query.name = 'Nobody') } })
  for (const motto of ['Hi', 'wrong']) {
    expect((await http('PATCH', '/staff/a', { motto }, named('bob'))).status).toBe(404)
  }
})

test('a hook cannot lend a client its own user, nor hide from the rule whose row it is', async () => {
  const { app, staff } = staffApp()
  const { http } = await serve(app)
  await staff.create(ann)
  staff.hooks({
    after: {
      read(context: any) {
        context.result.userId = context.params.user.id === 'ann' ? undefined : 'bob'
        context.params.user = { id: 'admin', roles: ['admin'] }
      },
    },
  })
  expect((await http('GET', '/staff/a', undefined, named('bob'))).body).toEqual({ ...forOthers, userId: 'bob' })
  expect((await http('GET', '/staff/a', undefined, named('ann'))).body).toEqual({ ...forAnn, userId: undefined })
})

test('a hand-written service is judged by the fields that it gives, and its update keeps the ruled ones', async () => {
  let stored: any = ann
  @Model(Staff)
  class Own extends Service {
    index() {
      return { total: 1, limit: 1, skip: 0, data: [{ id: 'a', pay: 4711, advert: 'wanted' }] }
    }
    read() {
      return stored
    }
    update(id: string, data: object) {
      return (stored = { id, ...data })
    }
  }
  const { http } = await serve(withNamedUsers(createApp({ logger: false })).use('/staff', Own))
  expect((await http('GET', '/staff', undefined, named('ann'))).body.data).toEqual([{ id: 'a' }])
  expect((await http('GET', '/staff/a', undefined, named('ann'))).body).toEqual(forAnn)
  expect((await http('GET', '/staff?$nor[0][pay]=1', undefined, named('ann'))).status).toBe(403)
  expect((await http('PUT', '/staff/a', { userId: 'ann', name: 'Ann' }, named('bob'))).body).toEqual(forOthers)
  expect(stored).toEqual(ann)
})

test('getters, toJSON and a formatter show what the rules allow, and no more', async () => {
  class Card {
    @Field({ type: String }) id!: string
    @Field({ type: Number, read: role('admin') }) pay?: number
    @Expose() @Field({ type: Number, read: role('admin') }) get yearly() {
      return this.pay! * 12
    }
  }
  class Badge {
    @Field({ type: Number, read: role('admin') }) pay?: number
    toJSON() {
      return { wage: this.pay }
    }
  }
  const app = withNamedUsers(createApp({ logger: false }))
    .configure(rest((_req, res) => res.json({ wrapped: res.data })))
    .use('/cards', new TypedService(Card, new MapService()))
    .use('/badges', new TypedService(Badge, new MapService()))
  const { http } = await serve(app)
  await app.service('cards').create({ id: 'a', pay: 2 })
  await app.service('badges').create({ id: 'a', pay: 2 } as any)
  const seenBy = async (user: string) => [
    (await http('GET', '/cards/a', undefined, named(user))).body.wrapped,
    (await http('GET', '/badges/a', undefined, named(user))).body.wrapped,
  ]
  expect(await seenBy('admin')).toEqual([{ id: 'a', pay: 2, yearly: 24 }, { wage: 2 }])
  expect(await seenBy('bob')).toEqual([{ id: 'a' }, {}])
})

test("a channel's data and a filter method's are judged too, and equal views share one encoding", async () => {
  class Filtered extends TypedService<Staff> {
    removed = (record: Staff) => ({ ...record, name: 'gone' })
  }
  let encodings = 0
  const app = withNamedUsers(createApp({ logger: false })).use('/staff', new Filtered(Staff, new MapService()))
  const staff: any = app.service('staff')
  app.on('connection', (connection) => app.channel('all').join(connection))
  const counter = { toJSON: () => void encodings++ }
  staff.publish('created', (record: Staff) => app.channel('all').send({ ...record, copy: record, counter }))
  const { socket } = await serve(app)
  const sockets = await Promise.all(['ann', 'admin', 'bob', 'cy'].map((user) => socket({ headers: named(user) })))
  await staff.create(ann)
  const forFour = encodings
  await staff.remove('a')
  for (const [at, seen] of [forAnn, forAnn, forOthers, forOthers].entries()) {
    expect(dataOf(await sockets[at]!.heard())).toEqual([
      { ...seen, copy: forOthers },
      { ...seen, name: 'gone' },
    ])
  }
  await Promise.all(['di', 'ed'].map((user) => socket({ headers: named(user) })))
  await staff.create(ann)
  expect(encodings).toBe(2 * forFour)
})

function teamApp() {
  class Plan {
    @Field({ type: String }) id!: string
    @Field({ type: String }) teamId?: string
    @Field({ type: Number, read: member('teamId', 'memberships') }) budget?: number
    @Field({ type: String, read: () => ({ teamId: null }) }) advert?: string
  }
  const app = withNamedUsers(createApp({ logger: false }))
    .use('/plans', new TypedService(Plan, new MapService()))
    .use('/memberships', new MapService(), { methods: [] })
  return { app, plans: app.service('plans') as any, memberships: app.service('memberships') as any }
}

test('events, live lists and a catch-up follow what a field rule read', async () => {
  const { app, plans, memberships } = teamApp()
  const { socket, client } = await serve(app.on('connection', (connection) => (connection.user = { id: 'ann' })))
  const ann = await socket()
  const { cursor } = (await ann.call({ type: 'listen' })).data
  await plans.create({ id: 'p', teamId: 'red', budget: 1 })
  const list = client().service('plans').live()
  let rows: any
  list.subscribe((latest: any) => (rows = latest))
  await until(() => rows?.length === 1)
  await memberships.create({ id: 'm', teamId: 'red', userId: 'ann' })
  await until(() => rows[0].budget === 1)
  await plans.modify('p', { budget: 2 })
  await ann.call({ type: 'ping' })
  await memberships.remove('m')
  await plans.modify('p', { budget: 3 })
  await until(() => !('budget' in rows[0]))
  expect(dataOf(await ann.heard()).map(({ budget }) => budget)).toEqual([undefined, 2, undefined])

  const back = await socket()
  await back.call({ type: 'listen', cursor })
  expect(dataOf(await back.heard())).toEqual(Array(3).fill({ id: 'p', teamId: 'red' }))
})

needsRedisServer('on a second instance', () => {
  test('events are judged by the stored row', async () => {
    const { url } = await ownRedis()
    const [here, there] = [teamApp(), teamApp()]
    await serve(here.app.configure(redisEvents({ url })))
    const { socket } = await serve(there.app.configure(redisEvents({ url })))
    await there.memberships.create({ teamId: 'red', userId: 'ann' })
    const [ann, bob] = [await socket({ headers: named('ann') }), await socket({ headers: named('bob') })]
    here.plans.hooks({ after: { create: ({ result }: any) => void delete result.teamId } })
    await here.plans.create({ id: 'p', teamId: 'red', budget: 1, advert: 'x' })
    await here.plans.create({ id: 'q', budget: 1, advert: 'x' })
    await until(() => ann.events.length + bob.events.length === 4)
    expect(dataOf(ann.events)).toEqual([
      { id: 'p', budget: 1 },
      { id: 'q', advert: 'x' },
    ])
    expect(dataOf(bob.events)).toEqual([{ id: 'p' }, { id: 'q', advert: 'x' }])
  })
})

test('GraphQL gives null for a field that is kept back, and refuses a filter by it', async () => {
  const { app, staff } = staffApp()
  const { http } = await serve(app.configure(graphql({ names: { staff: { one: 'person' } } })))
  await staff.create(ann)
  const ask = async (user: string, query: string) => {
    const { data, errors } = (await http('POST', '/graphql', { query }, named(user))).body
    return errors?.[0].extensions.code ?? Object.values(data)[0]
  }
  expect(await ask('ann', '{ person(id: "a") { pay } }')).toEqual({ pay: 4711 })
  expect(await ask('bob', '{ staff { data { pay } } }')).toEqual({ data: [{ pay: null }] })
  expect(await ask('bob', '{ staff(filter: { pay: { gt: 1 } }) { total } }')).toBe(403)
  expect(await ask('bob', '{ staff(sort: [{ pay: ASC }]) { total } }')).toBe(403)
  expect(await ask('ann', 'mutation { modifyPerson(id: "a", data: { pay: 1 }) { id } }')).toBe(403)
})

test("a log-in's answer has no ruled field, though rules can read it on the user", async () => {
  class Account {
    @IsString() email!: string
    @IsString() password!: string
    @Field({ type: [String], read: role('admin'), write: role('admin') }) roles?: string[]
  }
  const app = createApp({ logger: false })
    .configure(authentication({ secret: 's'.repeat(32) }))
    .use('/users', new (class extends TypedService<Account> {})(Account, new MapService()))
  const { http } = await serve(app)
  const login = { email: 'ann@example.com', password: 'long enough' }
  const { id } = (await app.service('users').create({ ...login, roles: ['admin'] })) as any
  const { user, accessToken } = (await http('POST', '/authentication', { strategy: 'local', ...login })).body
  expect(user).toEqual({ id, email: login.email })
  const own = await http('GET', `/users/${id}`, undefined, { authorization: `Bearer ${accessToken}` })
  expect(own.body.roles).toEqual(['admin'])
})

test('a rule that breaks fails a read, but only closes the fields of a write that has happened', async () => {
  class Item {
    @Field({ type: String, read: (params: Params) => Promise.reject(new Error(String(params.user))) }) secret?: string
  }
  const { http } = await serve(createApp({ logger: false }).use('/items', new TypedService(Item, new MapService())))
  expect(await http('PUT', '/items/a', { secret: 'x' })).toMatchObject({ status: 200, body: { id: 'a' } })
  expect((await http('GET', '/items/a')).status).toBe(500)
})

test('plugins are told of the rules', async () => {
  const { app } = staffApp()
  let pay: unknown
  const look = definePlugin('look', (host) =>
    host.onStart(() => void (pay = host.describe('staff').model?.fields.get('pay'))),
  )
  await serve(app.configure(look))
  expect(pay).toMatchObject({ readRule: 'anyOf(role(admin), owner(userId))', writeRule: 'role(admin)' })
})

describe('wiring mistakes', () => {
  const start = (model: any) => {
    @Access(anyone)
    class Items extends TypedService<any> {}
    return serve(createApp({ logger: false }).use('/items', new Items(model, new MapService())))
  }

  test('a rule that is no function', () => {
    expect(() => Field({ read: undefined })(class Item {}.prototype, 'pay')).toThrow('ALULA_BAD_FIELD_RULE')
  })

  test('a read rule on the id', async () => {
    class Item {
      @Field({ type: String, read: role('admin') }) id!: string
    }
    await expect(start(Item)).rejects.toThrow('The read rule of Item.id is on the id')
  })

  test('a member rule with no service', async () => {
    class Item {
      @Field({ type: String, write: member('teamId', 'seats') }) teamId?: string
    }
    await expect(start(Item)).rejects.toThrow("on Item.teamId needs a service at 'seats'")
  })

  test('a write rule inside a nested model', async () => {
    class Item {
      @Field({ type: () => Staff }) boss?: Staff
    }
    await expect(start(Item)).rejects.toThrow('Item.boss holds Staff, whose write rules cannot be judged there')
  })
})
