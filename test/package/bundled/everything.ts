// A server on every entry point that a bundle can hold. It prints its URL.
import type { AddressInfo } from 'node:net'
import { createApp, Field, Model, NotFound, Service } from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { MongoService } from 'alula/mongo'
import { openapi } from 'alula/openapi'
import { redisEvents } from 'alula/redis'
import { socketio } from 'alula/socketio'
import { connect, SqlService } from 'alula/sql'
import { IsEmail } from 'class-validator'

const { DATABASE_URL, TABLE, REDIS_URL } = process.env

class User {
  @Field({ type: String }) id!: string
  @IsEmail() @Field({ type: String, unique: true }) email!: string
  @Field({ type: String, hidden: true }) password!: string
}

@Model(User)
class Users extends SqlService<User> {}

class NoSuchPlace extends NotFound {}

class Places extends Service {
  index() {
    return [typeof MongoService]
  }

  read() {
    throw new NoSuchPlace('Nowhere')
  }
}

const app = createApp()
  .configure(authentication({ secret: 'a secret that is long enough to sign a token with' }))
  .configure(socketio())
  .configure(graphql())
  .configure(openapi({ docs: false }))
  .use((_request: any, response: any, next: () => void) => {
    response.set('x-express', 'ran')
    next()
  })
  .use('/users', new Users({ db: connect(DATABASE_URL!), table: TABLE! }))
  .use('/places', new Places())
if (REDIS_URL) {
  app.configure(redisEvents({ url: REDIS_URL, prefix: TABLE }))
}
void app.listen(0).then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port} `))
