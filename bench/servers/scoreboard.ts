// One top 20 for all clients: on Alula, or on plain ws and pg with one query and one frame for each write.
import { createServer } from 'node:http'
import { Access, authenticated, createApp, Field, Middleware, Model, type Request } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { Client, Pool } from 'pg'
import { WebSocketServer, type WebSocket } from 'ws'
import { DATABASE_URL, ready, TABLE } from './child'

let statements = 0
const query = Reflect.get(Client.prototype, 'query') as (...args: unknown[]) => unknown
Client.prototype.query = function (this: Client, ...args: unknown[]) {
  statements++
  return query.apply(this, args)
} as Client['query']
const tasks = { statements: () => statements }

class Player {
  @Field({ type: 'integer' }) id!: number
  @Field({ type: String }) name!: string
  @Field({ type: 'integer' }) score!: number
  @Field({ type: String, hidden: true }) email?: string
}

function identify(req: Request): boolean {
  req.serviceParams.user = { id: req.headers['x-user'] as string }
  return true
}

@Model(Player)
@Middleware(identify)
@Access(authenticated)
class Players extends SqlService<Player> {}

async function onAlula(): Promise<void> {
  const players = new Players({ db: connect(DATABASE_URL!), table: TABLE, migrate: false })
  ready(await createApp({ logger: false }).use('/players', players, { broadcast: false }).listen(0), tasks)
}

function onPlainLibraries(): void {
  const pool = new Pool({ connectionString: DATABASE_URL })
  const subscribers = new Set<WebSocket>()
  const top = async (): Promise<string> => {
    const text = `select id, name, score from ${TABLE} order by score desc, id limit 20`
    return JSON.stringify((await pool.query({ name: 'top', text })).rows)
  }
  const serve = async (socket: WebSocket, bytes: Buffer): Promise<void> => {
    const { ref, type, id, data } = JSON.parse(String(bytes)) as {
      ref: number
      type?: string
      id: number
      data: Player
    }
    if (type) {
      subscribers.add(socket)
      return socket.send(`{"ref":${ref},"data":${await top()}}`)
    }
    const text = `update ${TABLE} set score = $2 where id = $1 returning id, name, score`
    const { rows } = await pool.query({ name: 'score', text, values: [id, data.score] })
    socket.send(`{"ref":${ref},"data":${JSON.stringify(rows[0])}}`)
    const frame = Buffer.from(`{"data":${await top()}}`)
    subscribers.forEach((subscriber) => subscriber.send(frame, { binary: false }))
  }
  const server = createServer()
  new WebSocketServer({ server }).on('connection', (socket) => {
    socket.on('message', (bytes: Buffer) => void serve(socket, bytes))
    socket.on('close', () => subscribers.delete(socket))
  })
  server.listen(0, '127.0.0.1', () => ready(server, tasks))
}

if (process.env.BY === 'alula') {
  void onAlula()
} else {
  onPlainLibraries()
}
