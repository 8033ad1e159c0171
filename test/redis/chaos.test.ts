import { randomBytes } from 'node:crypto'
import { connect } from 'alula/sql'
import { busyCluster } from '../support/chaos'
import { needs } from '../support/needs'
import { needsRedisServer, ownRedis } from '../support/processes'
import { atEnd } from '../support/serve'

const seed = Number(process.env.SEED ?? 1)

needs('POSTGRES_URL')('three servers on PostgreSQL', () =>
  needsRedisServer('and Redis', () => {
    test(`50 live lists converge through cut links, a Redis restart and a killed server (seed ${seed})`, async () => {
      const [db, table] = [connect<any>(process.env.POSTGRES_URL!), `t_${randomBytes(6).toString('hex')}`]
      atEnd(() =>
        db.schema
          .dropTable(table)
          .ifExists()
          .execute()
          .finally(() => db.destroy()),
      )
      const redis = await ownRedis()
      const env = { DATABASE_URL: process.env.POSTGRES_URL, REDIS_URL: redis.url }
      const { cutLinks, killAndConverge } = await busyCluster(seed, db, table, env)

      await cutLinks(8)
      await redis.stop()
      await cutLinks(5)
      await redis.start()
      await cutLinks(8)
      await killAndConverge()
    }, 150_000)
  }),
)
