import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from 'alula/client'
import { connect } from 'alula/sql'
import { WebSocket } from 'ws'
import { needs } from '../support/needs'
import { kill, launchServer } from '../support/processes'
import { proxyTo } from '../support/proxy'
import { seeded } from '../support/random'
import { atEnd } from '../support/serve'
import { times } from './support'

// BANK_SEEDS=10 runs it on more seeds.
const seeds = Array.from({ length: Number(process.env.BANK_SEEDS ?? 1) }, (_, at) => at + 1)
const accountIds = Array.from({ length: 10 }, (_, at) => `account ${at}`)
const opening = 1000

needs('POSTGRES_URL')(
  'fifty clients that move money through two servers, while links are cut and a server is killed',
  () => {
    test.each(seeds)(
      'keep the total, and each transfer happens once or is refused (seed %i)',
      async (seed) => {
        const prefix = `bank_${randomBytes(4).toString('hex')}`
        const db = connect<any>(process.env.POSTGRES_URL!)
        const rowsOf = (name: string) => db.selectFrom(`${prefix}_${name}`).selectAll().execute()
        atEnd(async () => {
          for (const name of ['keys', 'accounts', 'transfers']) {
            await db.schema.dropTable(`${prefix}_${name}`).ifExists().execute()
          }
          await db.destroy()
        })
        const start = () => launchServer(join(__dirname, 'bank-server.ts'), { PREFIX: prefix })
        const servers = await times(2, start)
        const proxies = await times(5, (at) => proxyTo(servers[at % 2]!.url))
        await db
          .insertInto(`${prefix}_accounts`)
          .values(accountIds.map((id) => ({ id, balance: opening })))
          .execute()

        const succeeded = new Map<string, string>()
        const failures: unknown[] = []
        let isOver = false
        const clients = times(50, async (number) => {
          const { below, pick } = seeded(seed * 1000 + number)
          const transport = number % 2 ? 'websocket' : 'rest'
          const client = createClient({ url: proxies[number % 5]!.url, transport, WebSocket, timeout: 90_000 })
          atEnd(() => client.close())
          for (let count = 0; !isOver; count++) {
            const from = pick(accountIds)
            const to = pick(accountIds.filter((id) => id !== from))
            const label = `${number}.${count}`
            try {
              const { id } = await client
                .service('transfers')
                .create({ label, from, to, amount: 1 + below(400), locks: below(2) === 0 })
              succeeded.set(label, id as string)
            } catch (error: any) {
              if (error.errors?.[0]?.path !== 'balance') {
                failures.push(error.message)
              }
            }
          }
        })

        const { below, pick } = seeded(seed)
        const totals = new Set<number>()
        const progress = async (transfers: number) => {
          for (const goal = succeeded.size + transfers; succeeded.size < goal && failures.length === 0;) {
            await sleep(10)
          }
          totals.add((await rowsOf('accounts')).reduce((sum, { balance }) => sum + Number(balance), 0))
        }
        const cutLinks = async () => {
          for (let cuts = 0; cuts < 5; cuts++) {
            await progress(5 + below(10))
            // As a load balancer would, it may send the client's repeat to the other server.
            const proxy = pick(proxies)
            proxy.target = pick(servers).url
            proxy.cut()
          }
        }
        try {
          await progress(50)
          await cutLinks()
          const { target } = pick(proxies)
          const [killed] = servers.splice(
            servers.findIndex(({ url }) => url === target),
            1,
          )
          await kill(killed!.child, 'SIGKILL')
          await sleep(300)
          proxies.forEach((proxy) => (proxy.target = servers[0]!.url))
          await progress(15)
          servers.push(await start())
          await cutLinks()
        } finally {
          isOver = true
          await clients
        }

        expect(failures).toEqual([])
        const transfers = await rowsOf('transfers')
        expect(transfers.map(({ label, id }) => [label, id]).sort()).toEqual([...succeeded].sort())
        const balances = Object.fromEntries(accountIds.map((id) => [id, opening]))
        for (const { from, to, amount } of transfers) {
          balances[from]! -= Number(amount)
          balances[to]! += Number(amount)
        }
        expect(Object.fromEntries((await rowsOf('accounts')).map(({ id, balance }) => [id, Number(balance)]))).toEqual(
          balances,
        )
        expect([...totals]).toEqual([opening * accountIds.length])
      },
      150_000,
    )
  },
)
