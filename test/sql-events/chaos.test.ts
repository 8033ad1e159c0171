import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { run } from '../stores/schemas/support'
import { busyCluster, teams } from '../support/chaos'
import { scratchFolder } from '../support/processes'
import { proxyTo } from '../support/proxy'
import { seeded } from '../support/random'
import { atEnd, eventually } from '../support/serve'
import { onBoth, sandbox, type Dialect } from './support'

/** `SEEDS=10` runs the seeds from 1 to 10. */
const seeds = Array.from({ length: Number(process.env.SEEDS ?? 1) }, (_, at) => at + 1)

/** Triggers of the test's own, which list every committed change. One row's changes get rising numbers. */
function auditedTable(dialect: Dialect, table: string, audit: string) {
  const create = `create table ${table} (id text primary key, team text, rank bigint)`
  if (dialect === 'sqlite') {
    const trigger = (op: string, values: string) =>
      `create trigger audit_${op} after ${op} on ${table} begin insert into ${audit} (id, team, rank) values (${values}); end`
    return [
      create,
      `create table ${audit} (n integer primary key, id text, team text, rank integer)`,
      ...['insert', 'update'].map((op) => trigger(op, 'new.id, new.team, new.rank')),
      trigger('delete', 'old.id, null, null'),
    ]
  }
  return [
    create,
    `create table ${audit} (n serial, id text, team text, rank integer)`,
    `create function ${audit}() returns trigger language plpgsql as $$ begin
      insert into ${audit} (id, team, rank) values (coalesce(new.id, old.id), new.team, new.rank); return null; end $$`,
    `create trigger audit after insert or update or delete on ${table} for each row execute function ${audit}()`,
  ]
}

/** The states that each row went through. */
function historiesOf(rows: { id: string; team?: string | null; rank?: number | null }[]) {
  const histories: Record<string, string[]> = {}
  for (const { id, team, rank } of rows) {
    ;(histories[id] ??= []).push(`${team ?? '-'} ${rank ?? '-'}`)
  }
  return histories
}

/** Whether `got` is `all` in order, but for going back now and then to repeat some of it. */
function isReplayOf(got: string[], all: string[]) {
  let places = [0]
  for (const state of got) {
    const furthest = Math.max(...places)
    places = all.flatMap((one, at) => (one === state && at <= furthest ? at + 1 : []))
  }
  return places.includes(all.length) && got.length >= all.length
}

onBoth('three servers with no Redis', (dialect) => {
  test.each(seeds)(
    '50 live lists converge and a durable listener misses nothing, through cut links, an outside writer and kill -9 (seed %i)',
    async (seed) => {
      const { url, db, table, prefix, outside } = sandbox(dialect)
      const audit = `${prefix}_members`
      const file = join(scratchFolder(), 'changes.jsonl')
      await outside(...auditedTable(dialect, table, audit))
      const link = dialect === 'postgres' ? await proxyTo(url) : undefined
      atEnd(() => link && outside(`drop function ${audit} cascade`))
      const env = { DATABASE_URL: link?.url ?? url, LOG_PREFIX: prefix, LISTENER_FILE: file }
      const { servers, cutLinks, killAndConverge } = await busyCluster(seed, db, table, env)

      let isWriting = true
      atEnd(() => (isWriting = false))
      // Their transactions stay open for a while, so they commit in another order than they began.
      const outsiders = [0, 1].map(async (writer) => {
        const { below, pick } = seeded(seed * 1000 + writer)
        while (isWriting) {
          const id = pick([`shared${below(15)}`, `outside${below(15)}`])
          const statement = pick([
            `insert into ${table} values ('${id}', '${pick(teams)}', ${below(100)}) on conflict (id) do update set team = excluded.team, rank = excluded.rank`,
            `update ${table} set rank = ${below(100)} where id = '${id}'`,
            `delete from ${table} where id = '${id}'`,
          ])
          const [openMs, ending] = [
            below(dialect === 'sqlite' ? 10 : 150),
            pick(['commit', 'commit', 'commit', 'rollback']),
          ]
          await db.connection().execute(async (connection) => {
            await run(connection, dialect === 'sqlite' ? 'begin immediate' : 'begin', statement)
            await sleep(openMs)
            await run(connection, ending)
          })
          await sleep(below(40))
        }
      })

      await cutLinks(6)
      link?.cut()
      await cutLinks(6)
      const delivered = () =>
        readFileSync(file, 'utf8')
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line))
      const { pid } = (await eventually(() => delivered().at(-1))) as any
      // Odd seeds kill the server that runs the listener.
      const victim = servers.find(({ child }) => (child.pid === pid) === (seed % 2 === 1))!
      const died = once(victim.child, 'exit')
      const body = JSON.stringify({ id: 'a-last-word', team: teams[seed % 3], rank: 0 })
      await expect(
        fetch(`${victim.url}/cards`, { method: 'POST', body, headers: { 'content-type': 'application/json' } }),
      ).rejects.toThrow()
      await died
      isWriting = false
      await killAndConverge(victim, () => Promise.all(outsiders))

      const committed = historiesOf(await outside(`select id, team, rank from ${audit} order by n`))
      expect(committed).toHaveProperty('a-last-word')
      await eventually(() => {
        const got = historiesOf(delivered().map(({ id, after }) => ({ id, ...after })))
        expect(Object.keys(got).sort()).toEqual(Object.keys(committed).sort())
        expect(Object.keys(committed).filter((id) => !isReplayOf(got[id]!, committed[id]!))).toEqual([])
      }, 20_000)
    },
    150_000,
  )
})
