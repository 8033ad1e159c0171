import {
  Access,
  authenticated,
  BelongsTo,
  CountOf,
  createApp,
  Field,
  Index,
  Model,
  owner,
  type App,
  type Hidden,
  type Related,
} from 'alula'
import { authentication, type AuthenticationOptions } from 'alula/auth'
import { SqlService, type connect } from 'alula/sql'
import { IsBoolean, IsEmail, IsInt, IsString, Length, Max, Min } from 'class-validator'
import { schema, secret } from './data'

class User {
  @Field() id!: string
  @IsEmail() @Field({ unique: true }) email!: string
  @Length(8, 200) @Field({ hidden: true }) password!: Hidden<string>
}

class Project {
  @Field({ readonly: true }) id!: string
  @Field({ readonly: true, index: true }) userId!: string
  @Length(1, 200) name!: string
}

@Index('userId', 'createdAt')
class Task {
  @Field({ readonly: true }) id!: string
  @Field({ readonly: true }) userId!: string
  @IsString() projectId!: string
  @Length(1, 200) title!: string
  @IsBoolean() done!: boolean
  @IsInt() @Min(0) @Max(5) priority!: number
  @Field({ readonly: true, index: true }) createdAt!: Date
  @Field({ type: String, readonly: true, hidden: true }) auditNote?: Hidden<string>
  @BelongsTo('projects', 'projectId') project?: Related<Project>
  @CountOf('comments', 'taskId') commentCount?: Related<number>
}

class Comment {
  @Field({ readonly: true }) id!: string
  @Field({ index: true }) taskId!: string
  @Length(1, 2000) text!: string
}

@Model(User)
@Access(owner('id'))
class Users extends SqlService<User> {}

@Model(Project)
@Access(owner('userId'))
class Projects extends SqlService<Project> {}

@Model(Task)
@Access(owner('userId'))
class Tasks extends SqlService<Task> {}

/** The same table, which every user may read. */
@Model(Task)
@Access({ read: authenticated })
class Feed extends SqlService<Task> {}

@Model(Comment)
@Access({ read: authenticated })
class Comments extends SqlService<Comment> {}

/** The signed-in app, written as a user of Alula would write it. */
export function makeApp(db: ReturnType<typeof connect>, options: Partial<AuthenticationOptions>): App {
  return createApp({ logger: false })
    .configure(authentication({ secret, ...options }))
    .use('/users', new Users({ db, table: `${schema}.users` }))
    .use('/projects', new Projects({ db, table: `${schema}.projects` }))
    .use('/tasks', new Tasks({ db, table: `${schema}.tasks` }))
    .use('/feed', new Feed({ db, table: `${schema}.tasks` }))
    .use('/comments', new Comments({ db, table: `${schema}.comments` }))
}
