import { Access, BelongsTo, createApp, Field, MapService, member, Model, owner, parent, TypedService } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { sql } from 'kysely'
import { ready } from './child'
import { input, TodoInput } from './work'

const size = Number(process.env.SIZE)

class Owned extends TodoInput {
  @Field({ index: true }) userId!: string
}

/** One write, and its event and refresh, among `size` users who each have a scope and a live list. */
async function users(): Promise<void> {
  @Model(Owned)
  @Access(owner('userId'))
  class Todos extends SqlService<Owned> {}
  const app = createApp({ logger: false }).use('/todos', new Todos({ db: connect('sqlite::memory:'), table: 'todos' }))
  app.on('connection', (connection) => (connection.user = { id: String(connection.headers['x-user']) }))
  const server = await app.listen(0)
  for (let user = 0; user < size; user++) {
    await app.service('todos').update(String(user), { ...input, userId: String(user) })
  }
  ready(server)
}

/** One write and its events, among `users` users in teams of `teamSize`, under a rule that reads their memberships. */
async function teams(users: number, teamSize: number): Promise<void> {
  class Membership {
    @Field({ index: true }) userId!: string
    @Field() teamId!: string
  }
  class Shared extends TodoInput {
    @Field({ index: true }) teamId!: string
  }
  @Model(Membership)
  class Memberships extends SqlService<Membership> {}
  @Model(Shared)
  @Access(member('teamId', 'memberships'))
  class Todos extends SqlService<Shared> {}
  const db = connect('sqlite::memory:')
  const app = createApp({ logger: false })
    .use('/memberships', new Memberships({ db, table: 'memberships' }), { methods: [] })
    .use('/todos', new Todos({ db, table: 'todos' }))
  app.on('connection', (connection) => (connection.user = { id: String(connection.headers['x-user']) }))
  const server = await app.listen(0)
  for (let user = 0; user < users; user++) {
    const teamId = String(Math.floor(user / teamSize))
    await app.service('memberships').create({ userId: String(user), teamId })
    await app.service('todos').update(String(user), { ...input, teamId })
  }
  ready(server)
}

/** The same on PostgreSQL, where each todo has the rights of its team's record. */
async function teamsAsParents(users: number, teamSize: number): Promise<void> {
  class Membership {
    @Field({ index: true }) userId!: string
    @Field() teamId!: string
  }
  class Team {
    @Field() id!: string
  }
  class Shared extends TodoInput {
    @Field() teamId!: string
    @BelongsTo('teams', 'teamId') team?: Team
  }
  @Model(Team)
  @Access(member('id', 'memberships', { key: 'teamId' }))
  class Teams extends SqlService<Team> {}
  @Model(Shared)
  @Access(parent('team'))
  class Todos extends SqlService<Shared> {}
  // Temporary tables go when this process does. They belong to one connection, so the pool has no other.
  const db = connect(process.env.POSTGRES_URL!, { pool: 1 })
  await sql`set search_path to pg_temp`.execute(db)
  const keepAlive = (): Promise<unknown> => sql`select 1`.execute(db)
  setInterval(() => void keepAlive(), 2000)
  const app = createApp({ logger: false })
    .use('/memberships', new TypedService(Membership, new SqlService({ db, table: 'memberships', multi: true })), {
      methods: [],
    })
    .use('/teams', new Teams({ db, table: 'teams', multi: true }))
    .use('/todos', new Todos({ db, table: 'todos', multi: true }))
  app.on('connection', (connection) => (connection.user = { id: String(connection.headers['x-user']) }))
  const server = await app.listen(0)
  const members = Array.from({ length: users }, (_, at) => ({
    userId: String(at),
    teamId: String(Math.floor(at / teamSize)),
  }))
  await app.service('teams').create(Array.from({ length: users / teamSize }, (_, at) => ({ id: String(at) })))
  await app.service('memberships').create(members)
  await app.service('todos').create(members.map(({ userId, teamId }) => ({ ...input, id: userId, teamId })))
  await sql`analyze memberships, teams, todos`.execute(db)
  ready(server)
}

/** Reads by id among `size` records, in a scattered order. */
async function records(): Promise<void> {
  const todos = new MapService<{ id: string }>()
  for (let at = 0; at < size; at++) {
    await todos.create({ id: `todo-${at}`, ...input })
  }
  let next = 0
  ready(undefined, {
    async read(count) {
      for (let done = 0; done < count; done++) {
        const id = `todo-${(next = (next + 7919) % size)}`
        if ((await todos.read(id)).id !== id) {
          throw new Error('The wrong todo')
        }
      }
    },
    async index(count) {
      for (let done = 0; done < count; done++) {
        if (((await todos.index({ query: { $limit: 25 } })) as unknown[]).length !== 25) {
          throw new Error('The wrong page')
        }
      }
    },
  })
}

/** Declares, starts and closes an app of `size` services, each with a model of its own. */
function services(): void {
  ready(undefined, {
    async start() {
      const app = createApp({ logger: false })
      for (let at = 0; at < size; at++) {
        class Own extends Owned {}
        @Model(Own)
        @Access(owner('userId'))
        class Todos extends MapService {}
        app.use(`/todos-${at}`, Todos)
      }
      await app.listen(0)
      await app.close()
    },
  })
}

const members = (): Promise<void> => teams(size, 10)
const teamSize = (): Promise<void> => teams(1000, size)
const parents = (): Promise<void> => teamsAsParents(size, 10)
const parentTeamSize = (): Promise<void> => teamsAsParents(1000, size)

void { users, members, teamSize, parents, parentTeamSize, records, services }[process.env.OF!]!()
