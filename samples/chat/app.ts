import {
  Access,
  Action,
  allOf,
  anyOf,
  anyone,
  authenticated,
  BelongsTo,
  Conflict,
  createApp,
  Field,
  Forbidden,
  HasMany,
  Hook,
  member,
  Model,
  owner,
  Unique,
  type App,
  type Hidden,
  type HookContext,
  type Params,
  type Related,
} from 'alula'
import { authentication } from 'alula/auth'
import { connect, SqlService } from 'alula/sql'
import { IsBoolean, IsEmail, IsOptional, IsString, Length } from 'class-validator'

class User {
  @Field({ type: String }) id!: string
  @IsEmail() @Field({ unique: true }) email!: string
  @Length(8, 200) @Field({ hidden: true }) password!: Hidden<string>
}

class Room {
  @Field({ type: String, readonly: true }) id!: string
  @Length(1, 50) name!: string
  @IsBoolean() private = false
  @Field({ type: String, readonly: true }) ownerId!: string
  @HasMany('messages', 'roomId') messages?: Related<Message[]>
}

// Each membership is a record of its own, so concurrent joins cannot overwrite each other.
@Unique('userId', 'roomId')
class Membership {
  @Field({ type: String }) id!: string
  @IsString() userId!: string
  @IsString() roomId!: string
  @BelongsTo('users', 'userId', { onDelete: 'cascade' }) user?: Related<User>
  @BelongsTo('rooms', 'roomId', { onDelete: 'cascade' }) room?: Related<Room>
}

class Message {
  @Field({ type: String }) id!: string
  @IsString() roomId!: string
  @Field({ type: String, readonly: true }) userId!: string
  @Field({ type: String, readonly: true }) author!: string
  @Length(1, 2000) text!: string
  // Any room may be named, so that it is the rule of `create` that refuses those who are not members.
  @BelongsTo('rooms', 'roomId', { onDelete: 'cascade', assign: authenticated }) room?: Related<Room>
}

class Joining {
  @IsString() roomId!: string
  @IsOptional() @IsString() userId?: string
}

const inRoom = member('roomId', 'memberships')
const publicRooms = ({ user }: Params) => !!user && { private: false }

@Model(User)
@Access({ create: anyone, read: owner('id'), write: owner('id') })
class Users extends SqlService<User> {}

// Clients get in by `rooms.join`, and leave by removing their membership.
@Model(Membership)
@Access({ read: owner('userId'), remove: owner('userId') })
class Memberships extends SqlService<Membership> {}

@Model(Room)
@Access({
  read: anyOf(publicRooms, member('id', 'memberships', { key: 'roomId' })),
  create: owner('ownerId'),
  modify: owner('ownerId'),
  remove: owner('ownerId'),
  join: authenticated,
})
@Hook('after', { create: addOwner })
class Rooms extends SqlService<Room> {
  /** Anyone may join a public room. Only its owner adds someone else. */
  @Action({ input: Joining })
  async join({ roomId, userId }: Joining, params: Params): Promise<Room> {
    const callerId = String(params.user?.id)
    // With the caller's params, a private room of others is a 404.
    await this.app.service('rooms').read(roomId, { ...params, query: {} })
    const room = await this.read(roomId)
    if (userId !== undefined && userId !== callerId && room.ownerId !== callerId) {
      throw new Forbidden('Only the owner adds members')
    }
    await addMember(this.app, roomId, userId ?? callerId)
    return room
  }
}

@Model(Message)
@Access({ read: inRoom, create: allOf(inRoom, owner('userId')), remove: owner('userId') })
@Hook('before', { create: sign })
class Messages extends SqlService<Message> {}

function sign({ data, params }: HookContext<Message>): void {
  const email = params.user && 'email' in params.user ? params.user.email : undefined
  if (data) {
    data.author = typeof email === 'string' ? email.replace(/@.*/, '') : 'server'
  }
}

async function addOwner({ app, result }: HookContext<Room>): Promise<void> {
  if (result instanceof Room) {
    await addMember(app, result.id, result.ownerId)
  }
}

async function addMember(app: App, roomId: string, userId: string): Promise<void> {
  const memberships = app.service('memberships')
  try {
    await memberships.create({ roomId, userId })
  } catch (error) {
    // The unique pair refuses a second membership, and joining twice is no mistake.
    if (!(error instanceof Conflict && (await memberships.findOne({ query: { roomId, userId } })))) {
      throw error
    }
  }
}

export function createChat(databaseUrl: string, secret: string) {
  const db = connect(databaseUrl)
  return createApp()
    .configure(authentication({ secret }))
    .use('/users', new Users({ db, table: 'users' }))
    .use('/rooms', new Rooms({ db, table: 'rooms' }))
    .use('/memberships', new Memberships({ db, table: 'memberships' }))
    .use('/messages', new Messages({ db, table: 'messages', paginate: { default: 50, max: 200 } }))
}
