import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'alula/client'
import { connect } from 'alula/sql'
import { WebSocket } from 'ws'
import { needs } from '../support/needs'
import { kill, launchServer, needsRedisServer, ownRedis } from '../support/processes'
import { proxyTo } from '../support/proxy'
import { seeded } from '../support/random'
import { atEnd, eventually } from '../support/serve'

const seed = Number(process.env.SEED ?? 1)
const teams = ['red', 'green', 'blue']
const queries = [
  {},
  { $sort: { rank: -1 }, $limit: 5 },
  { rank: { $lt: 50 }, $limit: 20 },
  { $sort: { rank: 1 }, $skip: 3, $limit: 4 },
] as const

needs('POSTGRES_URL')('three servers on PostgreSQL', () =>
  needsRedisServer('and Redis', () => {
    test(`50 live lists converge through cut links, a Redis restart and a killed server (seed ${seed})`, async () => {
      const { below, pick } = seeded(seed)
      const [db, TABLE] = [connect<any>(process.env.POSTGRES_URL!), `t_${randomBytes(6).toString('hex')}`]
      atEnd(() =>
        db.schema
          .dropTable(TABLE)
          .ifExists()
          .execute()
          .finally(() => db.destroy()),
      )
      const redis = await ownRedis()
      const servers = await Promise.all(
        [0, 1, 2].map(() => launchServer('test/redis/chaos-server.ts', { REDIS_URL: redis.url, TABLE })),
      )
      const proxies = await Promise.all(Array.from({ length: 9 }, (_, at) => proxyTo(servers[at % 3]!.url)))
      const connectAs = (team: string, url: string) => {
        class TeamSocket extends WebSocket {
          constructor(address: string) {
            super(address, { headers: { 'x-team': team } })
          }
        }
        const client = createClient({ url, WebSocket: TeamSocket })
        atEnd(() => client.close())
        return client.service('cards')
      }

      const strays: unknown[] = []
      const readers = Array.from({ length: 50 }, (_, at) => {
        const [team, query] = [pick(teams), pick(queries)]
        const cards = connectAs(team, proxies[at % 9]!.url)
        const live = cards.live({ query })
        live.subscribe((rows) => strays.push(...rows.filter((row) => row.team !== team)))
        return { cards, query, live }
      })

      const acknowledged = new Map<string, number>()
      let isWriting = true
      const writers = proxies.slice(0, 6).map(async ({ url }, writer) => {
        const cards = connectAs('none', url)
        const { below, pick } = seeded(seed * 100 + writer)
        for (let rank = 0; isWriting; rank++) {
          const [shared, own] = [`shared${below(15)}`, `own${writer}-${rank >> 2}`]
          const write = pick([
            () => cards.update(shared, { team: pick(teams), rank: below(100) }),
            () => cards.modify(shared, { rank: below(100) }),
            () => cards.remove(shared),
            () => cards.update(own, { team: pick(teams), rank }).then(() => acknowledged.set(own, rank)),
          ] as (() => Promise<unknown>)[])
          await write().catch((error) => expect([400, 404, 409, 503]).toContain(error.code))
          await sleep(below(20))
        }
      })

      const cutLinks = async (times: number) => {
        for (; times > 0; times--) {
          await sleep(100 + below(200)).then(pick(proxies).cut)
        }
      }
      await cutLinks(8)
      await redis.stop()
      await cutLinks(5)
      await redis.start()
      await cutLinks(8)
      // The last writes race with the kill, so that nothing later can cover for an entry that was lost.
      const victim = pick(servers)
      const others = servers.filter((server) => server !== victim)
      isWriting = false
      await kill(victim.child)
      for (const proxy of proxies) {
        if (proxy.target === victim.url) {
          proxy.target = pick(others).url
        }
      }
      await Promise.all(writers)

      for (const { cards, query, live } of readers) {
        const fresh = await cards.index({ query })
        expect(fresh).not.toEqual([])
        await eventually(() => expect([live.getStatus(), live.getSnapshot()]).toEqual(['live', fresh]), 20_000)
      }
      const stored = new Map(
        (await db.selectFrom(TABLE).selectAll().execute()).map(({ id, rank }) => [id, Number(rank)]),
      )
      // A later write to the row may have been carried out with its answer lost.
      expect([...acknowledged].filter(([id, rank]) => !(stored.get(id)! >= rank))).toEqual([])
      expect([acknowledged.size > 10, strays, others.map(({ child }) => child.exitCode)]).toEqual([
        true,
        [],
        [null, null],
      ])
    }, 150_000)
  }),
)
