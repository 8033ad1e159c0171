import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'alula/client'
import type { Kysely } from 'kysely'
import { WebSocket } from 'ws'
import { kill, launchServer } from './processes'
import { proxyTo } from './proxy'
import { seeded } from './random'
import { atEnd, eventually } from './serve'

export const teams = ['red', 'green', 'blue']
const queries = [
  {},
  { $sort: { rank: -1 }, $limit: 5 },
  { rank: { $lt: 50 }, $limit: 20 },
  { $sort: { rank: 1 }, $skip: 3, $limit: 4 },
] as const

/** Three servers on one table, with 50 live lists and six writers behind links that can be cut. */
export async function busyCluster(seed: number, db: Kysely<any>, table: string, env: object) {
  const { below, pick } = seeded(seed)
  const servers = await Promise.all(
    [0, 1, 2].map(() => launchServer('test/support/chaos-server.ts', { TABLE: table, ...env })),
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

  /** On a busy machine it goes on until enough writes have been answered for the checks to mean something. */
  async function cutLinks(times: number) {
    for (; times > 0 || acknowledged.size <= 10; times--) {
      await sleep(100 + below(200)).then(pick(proxies).cut)
    }
  }

  /** Kills one server, and expects every list to converge and every answered write to be stored. */
  async function killAndConverge(chosen?: (typeof servers)[number], beforeChecks?: () => Promise<unknown>) {
    // The last writes race with the kill, so that nothing later can cover for an entry that was lost.
    const victim = chosen ?? pick(servers)
    const others = servers.filter((server) => server !== victim)
    isWriting = false
    await kill(victim.child)
    for (const proxy of proxies) {
      if (proxy.target === victim.url) {
        proxy.target = pick(others).url
      }
    }
    await Promise.all(writers)
    await beforeChecks?.()

    for (const { cards, query, live } of readers) {
      const fresh = await cards.index({ query })
      expect(fresh).not.toEqual([])
      await eventually(() => expect([live.getStatus(), live.getSnapshot()]).toEqual(['live', fresh]), 20_000)
    }
    const stored = new Map((await db.selectFrom(table).selectAll().execute()).map(({ id, rank }) => [id, Number(rank)]))
    // A later write to the row may have been carried out with its answer lost.
    expect([...acknowledged].filter(([id, rank]) => !(stored.get(id)! >= rank))).toEqual([])
    expect([acknowledged.size > 10, strays, others.map(({ child }) => child.exitCode)]).toEqual([
      true,
      [],
      [null, null],
    ])
  }

  return { servers, cutLinks, killAndConverge }
}
