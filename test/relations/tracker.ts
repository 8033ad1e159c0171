// A project tracker, for the tests of relations.
import {
  Access,
  BelongsTo,
  CountOf,
  createApp,
  Field,
  HasMany,
  MapService,
  member,
  parent,
  TypedService,
  owner,
  authenticated,
  type AppOptions,
  type Related,
  type StoreOptions,
} from 'alula'
import { MongoService } from 'alula/mongo'
import { SqlService } from 'alula/sql'
import { IsOptional } from 'class-validator'
import { mingoCollection } from '../support/mingo'
import { withNamedUsers } from '../support/named-users'
import { onEveryDatabase } from '../support/stores'

export class User {
  @Field({ type: String }) id!: string
  @Field({ type: String }) name!: string
  @IsOptional() @Field({ type: String }) email?: string
  @IsOptional() @Field({ type: String, hidden: true }) secret?: string
}

export class Team {
  @Field({ type: String }) id!: string
  @HasMany('projects', 'teamId') projects?: Related<Project[]>
  @HasMany('memberships', 'teamId') memberships?: Related<Membership[]>
}

export class Membership {
  id!: string
  @Field({ type: String }) teamId!: string
  @Field({ type: String, index: true }) userId!: string
  @Field({ type: String }) role: string = 'editor'
  @BelongsTo('teams', 'teamId', { onDelete: 'cascade' }) team?: Related<Team>
}

export class Project {
  @Field({ type: 'integer' }) id!: number
  @Field({ type: String }) teamId!: string
  @Field({ type: String }) name!: string
  @BelongsTo('teams', 'teamId', { onDelete: 'cascade' }) team?: Related<Team>
  @HasMany('tasks', 'projectId') tasks?: Related<Task[]>
  @CountOf('tasks', 'projectId') taskCount?: Related<number>
}

export class Task {
  id!: string
  @Field({ type: 'integer' }) projectId!: number
  @Field({ type: String }) title!: string
  @IsOptional() @Field({ type: String }) assigneeId?: string
  @BelongsTo('projects', 'projectId', { onDelete: 'cascade' }) project?: Related<Project>
  @BelongsTo('users', 'assigneeId', { onDelete: 'clear', expose: ['name'], assign: authenticated })
  assignee?: Related<User>
  @HasMany('comments', 'taskId') comments?: Related<Comment[]>
  @CountOf('comments', 'taskId') commentCount?: Related<number>
}

export class Comment {
  id!: string
  @Field({ type: String }) taskId!: string
  @Field({ type: 'integer' }) rank!: number
  @IsOptional() @Field({ type: String }) authorId?: string
  @IsOptional() @Field({ type: String }) replyToId?: string
  @BelongsTo('tasks', 'taskId', { onDelete: 'cascade' }) task?: Related<Task>
  @BelongsTo('users', 'authorId') author?: Related<User>
  @BelongsTo('comments', 'replyToId', { onDelete: 'cascade' }) replyTo?: Related<Comment>
  @HasMany('comments', 'replyToId') replies?: Related<Comment[]>
}

export type MakeStore = (options: StoreOptions) => any

/** Declares a suite for each store. The stores that one `make` gives share a database. */
export function onEveryStore(title: string, suite: (make: MakeStore) => void) {
  describe(`${title} on MapService`, () => suite((options) => new MapService(options)))
  onEveryDatabase(title, ({ db, table }) => suite((options) => new SqlService({ db, table: table(), ...options })))
  describe(`${title} on mingo collections`, () => {
    const { db } = mingoCollection('first')
    let count = 0
    suite((options) => new MongoService((db as any).collection(`c${++count}`), options))
  })
}

/** A service of a model, under an access rule. */
export function guarded(model: any, rule: any, store: object) {
  @Access(rule)
  class Guarded extends TypedService<any> {}
  return new Guarded(model, store)
}

export function trackerApp(make: MakeStore, options: AppOptions = {}): any {
  const editor = { where: { role: 'editor' } }
  const store = () => make({ multi: true, upsert: false })
  return withNamedUsers(createApp(options))
    .use('/users', guarded(User, owner('id'), store()))
    .use(
      '/teams',
      guarded(
        Team,
        {
          read: member('id', 'memberships', { key: 'teamId' }),
          write: member('id', 'memberships', { key: 'teamId', ...editor }),
        },
        store(),
      ),
    )
    .use('/memberships', guarded(Membership, { read: owner('userId') }, store()))
    .use(
      '/projects',
      guarded(
        Project,
        { read: member('teamId', 'memberships'), write: member('teamId', 'memberships', editor) },
        store(),
      ),
    )
    .use('/tasks', guarded(Task, parent('project'), store()))
    .use('/comments', guarded(Comment, parent('task', { may: 'read' }), store()))
}

/** Ann edits the red team and Bo reads it. Cy edits the blue team. */
export async function seed(app: any) {
  await app
    .service('users')
    .create(['ann', 'bo', 'cy'].map((id) => ({ id, name: id.toUpperCase(), email: `${id}@x.org`, secret: 'SECRET' })))
  await app.service('teams').create([{ id: 'red' }, { id: 'blue' }])
  await app.service('memberships').create([
    { id: 'ann', teamId: 'red', userId: 'ann' },
    { id: 'bo', teamId: 'red', userId: 'bo', role: 'reader' },
    { id: 'cy', teamId: 'blue', userId: 'cy' },
  ])
  await app.service('projects').create([
    { id: 1, teamId: 'red', name: 'Website' },
    { id: 2, teamId: 'red', name: 'App' },
    { id: 3, teamId: 'blue', name: 'Plans' },
  ])
  await app.service('tasks').create([
    { id: 'a', projectId: 1, title: 'A', assigneeId: 'bo' },
    { id: 'b', projectId: 1, title: 'B', assigneeId: 'ann' },
    { id: 'c', projectId: 2, title: 'C' },
    { id: 'x', projectId: 3, title: 'X', assigneeId: 'ann' },
  ])
  await app
    .service('comments')
    .create([
      ...[1, 2, 3].map((rank) => ({ id: `a${rank}`, taskId: 'a', rank, authorId: 'ann' })),
      { id: 'c1', taskId: 'c', rank: 1 },
      { id: 'x1', taskId: 'x', rank: 1, authorId: 'cy' },
    ])
}

/** The ids of some rows, joined. */
export const ids = (rows: any[]) => rows.map(({ id }) => id).join()
