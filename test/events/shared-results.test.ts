import { Access, BelongsTo, CountOf, createApp, Field, HasMany, MapService, TypedService } from 'alula'
import { named, socketOf, withNamedUsers } from '../support/named-users'
import { seeded } from '../support/random'
import { eventually, gate, serve } from '../support/serve'
import { onEveryStore } from '../support/stores'

let suites = 0
onEveryStore('random lists with includes, each open for several users', (make) => {
  const offset = 1000 * suites++
  const seeds = Array.from({ length: Number(process.env.LIST_SEEDS ?? 2) }, (_, at) => at + 1)

  test.each(seeds)(
    'equal a fresh index by the same user (seed %i)',
    async (seed) => {
      const random = seeded(offset + seed)
      // Two users of each kind, so that one list can take what another has worked out.
      const users = ['red1', 'blue1', 'red2', 'blue2', 'all1', 'all2']
      const colourOf = (user: any): string => user.id.slice(0, -1)
      const byColour = ({ user }: any) => colourOf(user) === 'all' || { colour: colourOf(user) }
      const unlessBlue = ({ user }: any) => colourOf(user) !== 'blue'
      const byDate = ({ user }: any) => ({ due: { $gte: new Date(colourOf(user) === 'red' ? 2000 : 0) } })
      const byTeam = ({ user }: any) => colourOf(user) === 'all' || { team: { $is: { colour: colourOf(user) } } }

      class Team {
        @Field({ type: String }) id!: string
        @Field({ type: String }) colour?: string
        @Field({ type: String }) name?: string
        @Field({ type: String, ...(seed % 4 === 0 && { read: unlessBlue }) }) motto?: string
        @HasMany('tasks', 'teamId') tasks?: object[]
        @CountOf('tasks', 'teamId') size?: number
      }
      class Task {
        @Field({ type: String }) id!: string
        @Field({ type: String }) teamId?: string
        @Field({ type: String }) colour?: string
        @Field({ type: Date }) due?: Date
        @Field({ type: String, hidden: true }) secret?: string
        @BelongsTo('teams', 'teamId', { expose: ['name'] }) team?: Team
      }
      @Access(random.pick<any>([byColour, unlessBlue]))
      class Teams extends TypedService<any> {}
      @Access(random.pick<any>([() => true, byColour, byDate, byTeam]))
      class Tasks extends TypedService<any> {}
      const paginate = random.pick([undefined, { default: 4 }])
      const taskStore = make({ paginate })
      const app: any = withNamedUsers(createApp({ logger: false }))
        .use('/teams', new Teams(Team, make({})), { broadcast: false })
        .use('/tasks', new Tasks(Task, taskStore), { broadcast: false })
        .use('/colours/:colour/tasks', new Tasks(Task, taskStore), { broadcast: false })
      const [teams, tasks] = [app.service('teams'), app.service('tasks')]
      if (seed % 3 === 0) {
        teams.hooks({
          after: { index: ({ result, params }: any) => result.forEach((row: any) => (row.seenBy = params.user?.id)) },
        })
      }
      const { client, http } = await serve(app)

      const colour = () => random.pick(['red', 'blue'])
      const teamId = () => `t${random.below(3)}`
      const task = () => ({ teamId: teamId(), colour: colour(), due: new Date(1000 * random.below(4)), secret: 'x' })
      for (const id of ['t0', 't1', 't2']) {
        await teams.create({ id, colour: colour(), name: id, motto: 'Go' })
      }
      const writes = [
        () => teams.modify(teamId(), { colour: colour() }),
        () => teams.modify(teamId(), { name: `n${random.below(9)}` }),
        () => tasks.update(String(random.below(6)), task()),
        () => tasks.update(String(random.below(6)), task()),
        () => tasks.modify(String(random.below(6)), { colour: colour() }),
        () => tasks.remove(String(random.below(6))),
      ]
      for (const id of ['0', '1', '2', '3']) {
        await tasks.create({ id, ...task() })
      }

      const asked: [path: string, query: object][] = [
        ['tasks', {}],
        ['tasks', { $select: ['colour'], $include: { team: true } }],
        ['tasks', { $select: ['colour', 'teamId'], $include: { team: { $select: ['motto'] } } }],
        ['tasks', { $include: { team: { $include: { size: true } } } }],
        ['tasks', { team: { $is: { colour: 'red' } }, $limit: 2 }],
        ['colours/red/tasks', { $include: { team: true } }],
        ['colours/blue/tasks', { $include: { team: true } }],
        ['teams', { $include: { size: true, tasks: { $limit: 1 } } }],
        ['teams', { $include: { tasks: { $select: ['due'] }, size: true } }],
        ['teams', { $include: { tasks: { $select: ['due', 'teamId'] } } }],
      ]
      const lists = users.flatMap((user) => {
        const own = client({ WebSocket: socketOf(user) })
        return asked
          .filter(([path]) => path !== 'teams' || colourOf({ id: user }) !== 'blue')
          .map(([path, query]) => ({ user, path, query, list: own.service(path).live({ query }) as any }))
      })

      for (let round = 0; round < 8; round++) {
        await Promise.allSettled(Array.from({ length: random.pick([1, 1, 3]) }, async () => random.pick(writes)()))
        for (const { user, path, query, list } of lists) {
          const url = `/${path}?$json=${encodeURIComponent(JSON.stringify(query))}`
          const { status, body } = await http('GET', url, undefined, named(user))
          const facts = { round, user, path, query }
          expect({ ...facts, status }).toEqual({ ...facts, status: 200 })
          const expected = { ...facts, rows: body.data ?? body, total: body.total }
          await eventually(() => expect({ ...facts, rows: list.getSnapshot(), total: list.total }).toEqual(expected))
        }
      }
    },
    30_000,
  )
})

test('a list follows a date that its rule changes in place', async () => {
  class Task {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: Date }) due!: Date
  }
  const from = new Date(0)
  @Access(({ user }) => ({ due: { $gte: user?.id === 'ann' ? from : new Date(0) } }))
  class Tasks extends TypedService<any> {}
  const app: any = withNamedUsers(createApp()).use('/tasks', new Tasks(Task, new MapService()), { broadcast: false })
  const { client } = await serve(app)
  await app.service('tasks').create({ due: new Date(1000) })
  const lists: any[] = []
  const shown = () => lists.map((list) => list.getSnapshot().map(({ id }: Task) => id))
  for (const user of ['ann', 'bo']) {
    lists.push(
      client({ WebSocket: socketOf(user) })
        .service('tasks')
        .live(),
    )
    await eventually(() => expect(shown().at(-1)).toEqual([1]))
  }
  from.setTime(2000)
  await app.service('tasks').create({ due: new Date(3000) })
  await eventually(() => expect(shown()).toEqual([[2], [1, 2]]))
  await app.service('tasks').create({ due: new Date(1500) })
  await eventually(() => expect(shown()).toEqual([[2], [1, 2, 3]]))
})

test("clients on the same rows each get the page that their cursor and their hook's `paginate` ask for", async () => {
  class Task {
    @Field({ type: 'integer' }) id!: number
  }
  const store = new MapService({ paginate: { default: 2, cursor: { secret: 'a secret of thirty-two characters' } } })
  const app: any = withNamedUsers(createApp()).use('/tasks', new TypedService(Task, store), { broadcast: false })
  const tasks = app.service('tasks')
  const settings: Record<string, unknown> = { unpaged: false, wide: { default: 3 } }
  tasks.hooks({ before: { index: ({ params }: any) => void (params.paginate = settings[params.user?.id]) } })
  const { client } = await serve(app)
  for (let count = 0; count < 6; count++) {
    await tasks.create({})
  }
  const { next } = await tasks.index()
  const asked: [user: string, query: object][] = [
    ['ann', {}],
    ['ann', { $after: next }],
    ['unpaged', {}],
    ['wide', {}],
  ]
  const lists = [...asked, ...asked].map(([user, query]) =>
    client({ WebSocket: socketOf(user) })
      .service('tasks')
      .live({ query }),
  )
  const shown = () => lists.map((list) => list.getSnapshot().reduce((ids: string, { id }: any) => ids + id, ''))
  const allShow = (...ids: string[]) => eventually(() => expect(shown()).toEqual([...ids, ...ids]))
  await allShow('12', '34', '123456', '123')
  await tasks.remove(3)
  await allShow('12', '45', '12456', '124')
  await tasks.remove(1)
  await allShow('24', '45', '2456', '245')
})

test('a user who changes, or a rule that fails, while an include is read concerns no other client', async () => {
  class Team {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: String }) name!: string
  }
  class Task {
    @Field({ type: 'integer' }) id!: number
    @Field({ type: 'integer' }) teamId!: number
    @BelongsTo('teams', 'teamId') team?: Team
  }
  const [reached, mayGoOn] = [gate(), gate()]
  let isHeld = false
  @Access(async ({ user }) => {
    if (isHeld && user?.id === 'broken') {
      throw new Error('The rule broke')
    }
    if (isHeld && user?.id === 'leaver') {
      reached.open()
      await mayGoOn.opened
    }
    return user?.id !== 'stranger'
  })
  class Teams extends TypedService<any> {}
  const app: any = withNamedUsers(createApp({ logger: false }))
    .use('/teams', new Teams(Team, new MapService()), { broadcast: false })
    .use('/tasks', new TypedService(Task, new MapService()), { broadcast: false })
  const connections = new Map<unknown, any>()
  app.service('tasks').hooks({
    before: {
      index: ({ params: { user, connection } }: any) =>
        void connections.set(user.id, connections.get(user.id) ?? connection),
    },
  })
  const { client } = await serve(app)
  await app.service('teams').create({ name: 'Red' })
  await app.service('tasks').create({ teamId: 1 })
  const [broken, leaver, ...others] = ['broken', 'leaver', 'ann', 'bo'].map((user): any =>
    client({ WebSocket: socketOf(user) })
      .service('tasks')
      .live({ query: { $include: { team: true } } }),
  )
  const teamOf = (list: any) => list.getSnapshot()[0]?.team?.name
  await eventually(() => expect([broken, leaver, ...others].map(teamOf)).toEqual(['Red', 'Red', 'Red', 'Red']))
  const seenByLeaver = new Set<unknown>()
  leaver.subscribe(() => seenByLeaver.add(teamOf(leaver)))

  isHeld = true
  await app.service('teams').modify(1, { name: 'Rose' })
  await reached.opened
  connections.get('leaver').user = { id: 'stranger' }
  mayGoOn.open()
  await eventually(() => {
    expect(others.map(teamOf)).toEqual(['Rose', 'Rose'])
    expect(leaver.getSnapshot()).toEqual([{ id: 1, teamId: 1 }])
    expect([broken.getStatus(), teamOf(broken)]).toEqual(['failed', 'Red'])
  })
  expect([...seenByLeaver]).toEqual(['Red', undefined])
})
