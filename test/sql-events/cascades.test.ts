import { Access, BelongsTo, Field, Model } from 'alula'
import { SqlService, transaction } from 'alula/sql'
import { socketOf, withNamedUsers } from '../support/named-users'
import { atEnd, eventually, serve } from '../support/serve'
import { onBoth, sandbox, type Dialect } from './support'

class Team {
  @Field({ type: String }) id!: string
}

class Member {
  @Field({ type: String }) id!: string
  @Field({ type: String }) user!: string
  @Field({ type: String }) teamId!: string
  @BelongsTo('teams', 'teamId', { onDelete: 'cascade' }) team?: Team
}

class Guest {
  @Field({ type: String }) id!: string
  @Field({ type: String }) teamId?: string
  @BelongsTo('teams', 'teamId', { onDelete: 'clear' }) team?: Team
}

class Post {
  @Field({ type: String }) id!: string
  @Field({ type: String }) teamId!: string
  @Field({ type: String }) audience!: string
  @BelongsTo('teams', 'teamId', { onDelete: 'cascade' }) team?: Team
}

/** Two instances, where members and guests of a team read its posts. Each user has a socket on both. */
async function start(dialect: Dialect) {
  const { instance, outside, prefix } = sandbox(dialect)
  const tables = ['posts', 'guests', 'members', 'teams'].map((name) => `${prefix}_${name}`)
  atEnd(() => (dialect === 'postgres' ? outside(`drop table if exists ${tables.join()} cascade`) : undefined))
  const instances = [0, 1].map(() => {
    const { app, db } = instance() as { app: any; db: any }
    const teamsOfCaller = async ({ user }: any) => {
      const members = await app.service('members').index({ query: { user: user.id } })
      const guests = await app.service('guests').index({ query: { id: user.id, teamId: { $ne: null } } })
      return { audience: { $in: ['open', ...[...members, ...guests].map(({ teamId }) => teamId)] } }
    }
    const storeOf = (model: any, name: string, rule: any = () => false) => {
      @Model(model)
      @Access(rule)
      class Records extends SqlService {}
      app.use(`/${name}`, new Records({ db, table: `${prefix}_${name}` }))
    }
    withNamedUsers(app)
    storeOf(Team, 'teams')
    storeOf(Member, 'members')
    storeOf(Guest, 'guests')
    storeOf(Post, 'posts', teamsOfCaller)
    return { app, db }
  })
  const servers = [await serve(instances[0]!.app), await serve(instances[1]!.app)]
  const { app, db } = instances[0]!
  const create = (path: string, ...records: object[]) =>
    Promise.all(records.map((record) => app.service(path).create(record)))
  await create('teams', { id: 'red' }, { id: 'blue' })
  await create('members', ...['ann', 'bo'].map((id) => ({ id, user: id, teamId: 'red' })))
  await create('guests', { id: 'di', teamId: 'red' })
  await create('posts', { id: 'plan', teamId: 'red', audience: 'red' })

  const heard: Record<string, string[][]> = {}
  for (const user of ['ann', 'bo', 'cy', 'di']) {
    heard[user] = []
    for (const server of servers) {
      const posts = server.client({ WebSocket: socketOf(user) }).service('posts')
      const ids: string[] = []
      posts.on('created', ({ id }: any) => id !== 'plan' && ids.push(id)).on('removed', ({ id }: any) => ids.push(id))
      await posts.index()
      heard[user].push(ids)
    }
  }
  /** What each user hears before a post that is open to all. */
  const expectHeard = async (expected: Record<string, string[]>) => {
    await create('posts', { id: 'end', teamId: 'blue', audience: 'open' })
    const onBothInstances = Object.entries(expected).map(([user, ids]) => [user, [0, 1].map(() => [...ids, 'end'])])
    await eventually(() => expect(heard).toEqual(Object.fromEntries(onBothInstances)), 5000)
    Object.values(heard).forEach((lists) => lists.forEach((ids) => ids.splice(0)))
    await outside(`delete from ${prefix}_posts where id = 'end'`)
  }
  await expectHeard({ ann: [], bo: [], cy: [], di: [] })
  return { app, db, create, expectHeard, removeBo: () => outside(`delete from ${prefix}_members where id = 'bo'`) }
}

onBoth("a cascade's events", (dialect) => {
  test('reach those whose rights it takes away, on every instance, and later events do not', async () => {
    const { app, create, expectHeard } = await start(dialect)
    await app.service('teams').remove('red')
    await create('posts', { id: 'secret', teamId: 'blue', audience: 'red' })
    await expectHeard({ ann: ['plan'], bo: ['plan'], cy: [], di: ['plan'] })
  })

  test('do so from inside a transaction', async () => {
    const { app, db, expectHeard } = await start(dialect)
    await transaction(db, () => app.service('teams').remove('red'))
    await expectHeard({ ann: ['plan'], bo: ['plan'], cy: [], di: ['plan'] })
  })

  test('do not reach a member whom another program removed just before', async () => {
    const { app, expectHeard, removeBo } = await start(dialect)
    await removeBo()
    await app.service('teams').remove('red')
    await expectHeard({ ann: ['plan'], bo: [], cy: [], di: ['plan'] })
  })

  test("do not reach a former member whose membership's id has gone to someone else", async () => {
    const { app, create, expectHeard } = await start(dialect)
    await app.service('members').remove('bo')
    await create('members', { id: 'bo', user: 'cy', teamId: 'red' })
    await create('posts', { id: 'secret', teamId: 'red', audience: 'red' })
    await expectHeard({ ann: ['secret'], bo: [], cy: ['secret'], di: ['secret'] })
    await app.service('teams').remove('red')
    const both = ['plan', 'secret']
    await expectHeard({ ann: both, bo: [], cy: both, di: both })
  })

  test('include those of its hooks, but not those of its listeners', async () => {
    const { app, create, expectHeard } = await start(dialect)
    const post = (id: string) => create('posts', { id, teamId: 'blue', audience: 'red' })
    let byListener: Promise<unknown> | undefined
    app.service('posts').hooks({ after: { remove: async () => void (await post('by hook')) } })
    app.service('posts').on('removed', () => (byListener = post('by listener')))
    await app.service('teams').remove('red')
    await byListener
    const heard = ['by hook', 'plan']
    await expectHeard({ ann: heard, bo: heard, cy: [], di: heard })
  })
})
