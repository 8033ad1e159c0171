// The top 20 as a live query of Remult, on Fastify and its own server-sent events.
import type { FastifyRequest } from 'fastify'
import { Allow, Entity, Fields } from 'remult'
import { createPostgresDataProvider } from 'remult/postgres'
import { remultApi } from 'remult/remult-fastify'
import { createFastify } from './bare-fastify'
import { DATABASE_URL, ready, TABLE } from './child'

@Entity('players', { dbName: TABLE, allowApiCrud: Allow.authenticated })
class Player {
  @Fields.integer() id!: number
  @Fields.string() name!: string
  @Fields.integer() score!: number
  @Fields.string({ includeInApi: false }) email?: string
}

const api = remultApi({
  entities: [Player],
  dataProvider: createPostgresDataProvider({ connectionString: DATABASE_URL }),
  getUser: (request: unknown) => Promise.resolve({ id: (request as FastifyRequest).headers['x-user'] as string }),
  ensureSchema: false,
  logApiEndPoints: false,
})

const app = createFastify()

void app
  .register(api as unknown as () => void)
  .listen({ port: 0, host: '127.0.0.1' })
  .then(() => ready(app.server))
