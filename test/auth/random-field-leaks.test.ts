import { Access, createApp, Field, TypedService } from 'alula'
import { holds, never, randomRule, Rights, simpleRules, type Policy, type Row } from '../support/access-model'
import { named, withNamedUsers } from '../support/named-users'
import { seeded } from '../support/random'
import { serve } from '../support/serve'
import { onEveryStore } from '../support/stores'

const users = ['admin', 'ann', 'bob']
const teams = ['red', 'blue']
const fields = ['teamId', 'userId', 'pay', 'note']
const seeds = Array.from({ length: Number(process.env.ACCESS_SEEDS ?? 3) }, (_, at) => at + 1)
let suites = 0

class Membership {
  @Field({ type: String }) id!: string
  @Field({ type: String }) teamId?: string
  @Field({ type: String }) userId?: string
  @Field({ type: String }) role?: string
}

function randomPolicy(random: ReturnType<typeof seeded>): Policy {
  const maybe = () => (random.below(3) === 0 ? undefined : randomRule(random, [...simpleRules, never]))
  return {
    read: randomRule(random),
    write: randomRule(random),
    fields: Object.fromEntries(fields.map((field) => [field, { read: maybe(), write: maybe() }])),
  }
}

function modelOf(policy: Policy) {
  class Staff {
    @Field({ type: String }) id!: string
  }
  for (const [field, { read, write }] of Object.entries(policy.fields)) {
    const rules = { ...(read && { read: read.rule }), ...(write && { write: write.rule }) }
    Field({ type: String, ...rules })(Staff.prototype, field)
  }
  return Staff
}

onEveryStore('random rules', (make) => {
  const offset = 1000 * suites++
  test.each(seeds)('give each user what a plain model of them says (seed %i)', async (seed) => {
    const random = seeded(offset + seed)
    const policy = randomPolicy(random)
    const world = { staff: new Map<string, Row>(), memberships: new Map<string, Row>() }
    @Access({ read: policy.read.rule, write: policy.write.rule })
    class StaffService extends TypedService<any> {}
    const app = withNamedUsers(createApp({ logger: false }))
      .use('/staff', new StaffService(modelOf(policy), make({ upsert: false })))
      .use('/memberships', new TypedService(Membership, make({})), { methods: [] })
    const [staff, memberships]: any[] = [app.service('staff'), app.service('memberships')]
    const server = await serve(app)
    const sockets = await Promise.all(users.map((user) => server.socket({ headers: named(user) })))
    const rightsOf = (user: string) => new Rights(user, 'staff', policy, world)
    const expectedEvents: Row[][] = users.map(() => [])

    const valueOf = (field: string) => random.pick({ teamId: teams, userId: users }[field] ?? ['1', '2'])
    const someValues = () =>
      Object.fromEntries(fields.filter(() => random.below(3) === 0).map((field) => [field, valueOf(field)]))
    const written = (row: Row) => {
      world.staff.set(row.id, row)
      for (const [at, rights] of users.map(rightsOf).entries()) {
        if (holds(rights.may('read'), row)) {
          expectedEvents[at]!.push(rights.view(row))
        }
      }
    }
    const seedRow = async (id: string) => {
      const row = { id, pay: '1', userId: valueOf('userId'), ...someValues(), ...someValues() }
      await staff.create(row)
      written(row)
    }
    for (const id of ['a', 'b', 'c', 'd']) {
      await seedRow(id)
    }

    for (let step = 0; step < 120; step++) {
      const user = random.pick(users)
      const rights = rightsOf(user)
      const id = random.pick([...world.staff.keys(), 'missing'])
      const check = async (method: string, call: Row, expected: unknown) => {
        const { data, error } = await sockets[users.indexOf(user)]!.call({ eventName: `staff::${method}`, ...call })
        const facts = { step, user, method, call }
        expect({ ...facts, answer: error?.code ?? data }).toEqual({ ...facts, answer: expected })
      }
      const checkWrite = async (method: string, call: Row, outcome: Row | number) => {
        await check(method, call, typeof outcome === 'number' ? outcome : rights.view(outcome))
        if (typeof outcome !== 'number') {
          written(outcome)
        }
      }

      const kind = random.pick(['membership', 'index', 'select', 'filter', 'create', 'modify', 'modify', 'update'])
      if (kind === 'membership') {
        const row = { id: `${user} ${random.pick(teams)}`, userId: user, role: random.pick(['lead', 'guest']) }
        if (world.memberships.delete(row.id)) {
          await memberships.remove(row.id)
        } else {
          world.memberships.set(row.id, { ...(await memberships.create({ ...row, teamId: row.id.split(' ')[1] })) })
        }
      } else if (kind === 'create') {
        const data = { ...someValues(), id: `n${step}`, userId: valueOf('userId') }
        await checkWrite('create', { data }, rights.create(data))
      } else if (kind === 'modify' || kind === 'update') {
        const stored = world.staff.get(id)
        const sentBack = stored && random.below(2) === 0 ? rights.view(stored) : {}
        const data = { ...sentBack, ...(kind === 'update' && { userId: stored?.userId ?? user }), ...someValues() }
        await checkWrite(kind, { id, data }, rights.change(kind, id, data))
      } else {
        const field = random.pick(fields)
        const value = valueOf(field)
        const query = { index: {}, select: { $select: [field] }, filter: { $or: [{ [field]: value }] } }[kind]
        const rows = rights.rows(kind === 'filter' ? [field] : [])
        const shown = (row: Row) =>
          kind === 'select' ? { id: row.id, [field]: rights.view(row)[field] } : rights.view(row)
        const expected =
          typeof rows === 'number' ? rows : rows.filter((row) => kind !== 'filter' || row[field] === value).map(shown)
        await check('index', { params: { query } }, expected)
      }
      // A ping is answered after the events before it, so none is still waiting when the rights change.
      await Promise.all(sockets.map((socket) => socket.call({ type: 'ping' })))
    }

    const stored: Row[] = await staff.index()
    expect(new Map(stored.map((row) => [row.id, { ...row }]))).toEqual(world.staff)
    for (const [at, socket] of sockets.entries()) {
      expect(socket.events.map(({ data }) => data)).toEqual(expectedEvents[at])
    }
  })
})
