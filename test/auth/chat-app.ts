// A program of the first release, which every later release must still run.
import {
  Access,
  Action,
  anyone,
  authenticated,
  createApp,
  Field,
  Forbidden,
  Hook,
  Model,
  owner,
  type Hidden,
  type HookContext,
  type Params,
} from 'alula'
import { authentication } from 'alula/auth'
import { connect, SqlService, Transactional } from 'alula/sql'
import { IsBoolean, IsEmail, IsString, Length } from 'class-validator'

class User {
  @Field({ type: String }) id!: string
  @IsEmail() @Field({ unique: true }) email!: string
  @Length(8, 200) @Field({ hidden: true }) password!: Hidden<string>
  // Membership is on the user's record, so a change to it reaches the user's open sockets at once.
  @Field({ type: [String], readonly: true }) roomIds: string[] = []
}

class Room {
  @Field({ type: String, readonly: true }) id!: string
  @Length(1, 50) name!: string
  @IsBoolean() private = false
  @Field({ type: String, readonly: true }) ownerId!: string
}

class Message {
  @Field({ type: String }) id!: string
  @IsString() @Field({ index: true }) roomId!: string
  @Field({ type: String, readonly: true }) userId!: string
  @Field({ type: String, readonly: true }) author!: string
  @Length(1, 2000) text!: string
}

const roomsOf = ({ user }: Params) => ({ $in: (user as User).roomIds })

@Model(User)
@Access({ create: anyone, read: owner('id'), write: owner('id') })
class Users extends SqlService<User> {}

@Model(Room)
@Access({
  read: (params) => !!params.user && { $or: [{ private: false }, { id: roomsOf(params) }] },
  create: owner('ownerId'),
  modify: owner('ownerId'),
  join: authenticated,
})
@Hook<Room>('after', {
  create: ({ app, result }: HookContext<Room>) => addMember(app, result as Room, (result as Room).ownerId),
})
class Rooms extends SqlService<Room> {
  /** Anyone may join a public room. Only its owner adds someone else, or anyone to a private one. */
  @Action()
  @Transactional()
  async join(data: { roomId?: unknown; userId?: unknown } | undefined, params: Params) {
    const callerId = String(params.user?.id)
    const userId = typeof data?.userId === 'string' ? data.userId : callerId
    // With the caller's params, a private room of others is a 404.
    const room = (await this.app
      .service('rooms')
      .read(data?.roomId as string, { ...params, query: {} })) as unknown as Room
    if ((room.private || userId !== callerId) && room.ownerId !== callerId) {
      throw new Forbidden('Only the owner adds members')
    }
    await addMember(this.app, room, userId)
    return room
  }
}

@Model(Message)
@Access({
  read: (params) => !!params.user && { roomId: roomsOf(params) },
  create: (params) => !!params.user && { roomId: roomsOf(params), userId: params.user.id },
  remove: owner('userId'),
})
@Hook('before', { create: sign })
class Messages extends SqlService<Message> {}

function sign({ data, params }: HookContext<Message>): void {
  data!.author = (params.user as User | undefined)?.email.split('@')[0] ?? 'server'
}

async function addMember(app: HookContext['app'], room: Room, userId: string): Promise<void> {
  const users = app.service('users')
  const { roomIds } = (await users.read(userId)) as unknown as User
  await users.modify(userId, { roomIds: [...new Set([...roomIds, room.id])] })
}

export function createChat(databaseUrl: string, secret: string) {
  const db = connect(databaseUrl)
  return createApp()
    .configure(authentication({ secret }))
    .use('/users', new Users({ db, table: 'users' }))
    .use('/rooms', new Rooms({ db, table: 'rooms' }))
    .use('/messages', new Messages({ db, table: 'messages', paginate: { default: 50, max: 200 } }))
}
