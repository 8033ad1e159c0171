// A process of its own, so that an unhandled rejection or a full heap ends it, as either would for a user.
import type { AddressInfo } from 'node:net'
import { Action, createApp, Field, MapService, Model, Service, TypedService } from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { primus } from 'alula/primus'
import { socketio } from 'alula/socketio'
import { connect, SqlService } from 'alula/sql'
import { Type } from 'class-transformer'
import { IsBoolean, IsInt, IsOptional, IsString, ValidateNested } from 'class-validator'

class Part {
  @IsOptional() @IsString() name?: string
}

class Item {
  @IsOptional() @IsString() @Field({ unique: true }) name?: string
  @IsOptional() @IsInt() size?: number
  @IsOptional() @IsBoolean() done?: boolean
  @IsOptional() @Field({ type: Date }) at?: Date
  @IsOptional() @Field({ type: BigInt }) big?: bigint
  @IsOptional() @Field({ type: Object }) extra?: object
  @IsOptional() @IsString({ each: true }) tags?: string[]
  @IsOptional() @ValidateNested() @Type(() => Part) part?: Part
  @IsOptional() @IsString() @Field({ hidden: true }) secret?: string
}

@Model(Item)
class Rows extends SqlService<Item> {}

const builtIns = [Object, Array, Function, String, Date, Map, Promise, Error].flatMap((type) => [type, type.prototype])
const shapeOf = () =>
  String(builtIns.map((object) => [Reflect.ownKeys(object).length, Object.getPrototypeOf(object) === Object.prototype]))
const shapeAtStart = shapeOf()
const errors: unknown[] = []
let ticks = 0

class Probe extends Service {
  index() {
    return { errors: errors.splice(0), isPolluted: shapeOf() !== shapeAtStart, ticks }
  }
  @Action() tick() {
    ticks++
  }
  @Action() measure(data: unknown) {
    return JSON.stringify(data).length
  }
}

const { DATABASE_URL = 'sqlite::memory:', TABLE = 'rows' } = process.env
const options = { multi: true, paginate: { default: 10, max: 50 } }
void createApp({ logger: { level: 'error', stream: { write: (line) => void errors.push(JSON.parse(line).err) } } })
  .configure(socketio())
  .configure(primus())
  .configure(graphql({ names: { rows: { one: 'row', many: 'rows' } } }))
  .configure(authentication({ secret: 's'.repeat(32), attempts: false }))
  .use('/users', new MapService(), { methods: ['read'] })
  .use('/probe', Probe)
  .use('/loose', new MapService(options))
  .use('/items', new TypedService(Item, new MapService(options)))
  .use('/groups/:name/items', new TypedService(Item, new MapService(options)), {
    transports: ['rest', 'websocket', 'socketio', 'primus'],
  })
  .use('/rows', new Rows({ db: connect(DATABASE_URL), table: TABLE, ...options }))
  .listen(0)
  .then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
// So that it cannot outlive a test run that was itself killed.
setTimeout(() => process.exit(1), 1_800_000).unref()
