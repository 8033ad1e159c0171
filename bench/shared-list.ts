// Many users on one top 20 of 100,000 rows on PostgreSQL. Each write puts another row first.
import assert from 'node:assert/strict'
import { connect } from 'alula/sql'
import { sql } from 'kysely'
import { start, type Contender } from './contender'
import { callRemult, liveQuery } from './loads/remult'
import { closing, open, type Line } from './loads/sockets'
import { compare, keepBusy, type Figure, type Load } from './measure'
import { number, range } from './report'

const rows = 100_000
const subscribe = (ref: number): string =>
  `{"ref":${ref},"type":"subscribe","eventName":"players::index","params":{"query":{"$sort":{"score":-1},"$limit":20}}}`

type Start = (name: string, by: 'alula' | 'plain' | 'remult') => Promise<Contender>

/** Gives each server that `work` starts a table of its own, and drops them afterwards. */
async function withScoreboards<Result>(url: string, work: (startOne: Start) => Promise<Result>): Promise<Result> {
  const db = connect(url)
  const tables: string[] = []
  const startOne: Start = async (name, BY) => {
    const TABLE = `bench_${process.pid}_top_${tables.length}`
    tables.push(TABLE)
    for (const statement of [
      `create table ${TABLE} (id integer primary key, name text not null, score integer not null, email text)`,
      `insert into ${TABLE} select n, 'Player ' || n, n, n || '@example.com' from generate_series(1, ${rows}) n`,
      `create index on ${TABLE} (score desc, id)`,
      `analyze ${TABLE}`,
    ]) {
      await sql.raw(statement).execute(db)
    }
    return start(name, BY === 'remult' ? 'scoreboard-remult' : 'scoreboard', { DATABASE_URL: url, TABLE, BY })
  }
  try {
    return await work(startOne)
  } finally {
    for (const table of tables) {
      await sql.raw(`drop table if exists ${table}`).execute(db)
    }
    await db.destroy()
  }
}

/** Writes, each of which puts another row first. A write settles once every client has heard of it. */
function risingScores(
  clients: number,
  send: (id: number, score: number) => Promise<unknown>,
): { hear: (message: string) => void; write: () => Promise<void> } {
  let score = rows
  let left = 0
  let done: () => void
  return {
    hear(message) {
      assert(message.includes(`"score":${score}`) && !message.includes('@'), message)
      if (--left === 0) {
        done()
      }
    },
    async write() {
      const heard = new Promise<void>((resolve) => (done = resolve))
      score++
      left = clients
      await send((score % 1000) + 1, score)
      await heard
    },
  }
}

async function watchersOf(
  contender: Contender,
  clients: number,
): Promise<{ lines: Line[]; write: () => Promise<void> }> {
  const { hear, write } = risingScores(clients, (id, score) =>
    lines[0].call((ref) => `{"ref":${ref},"eventName":"players::modify","id":${id},"data":{"score":${score}}}`),
  )
  const lines: Line[] = await open(contender, clients, hear)
  return { lines, write }
}

async function loadOf(contender: Contender, clients: number): Promise<Load> {
  const { lines, write } = await watchersOf(contender, clients)
  await Promise.all(lines.map((line) => line.call(subscribe)))
  return { run: (ms) => keepBusy([write], ms), close: closing(lines), slices: clients > 1000 ? 1 : 4 }
}

async function loadOfRemult({ port }: Contender, clients: number): Promise<Load> {
  const { hear, write } = risingScores(clients, (id, score) => callRemult(port, 0, 'PUT', `players/${id}`, { score }))
  const closers: (() => void)[] = []
  while (closers.length < clients) {
    closers.push(await liveQuery(port, closers.length, 'players?_sort=score,id&_order=desc,asc&_limit=20', hear))
  }
  return { run: (ms) => keepBusy([write], ms), close: () => closers.forEach((close) => close()) }
}

/** Writes for each second of server CPU, against plain `ws` and `pg`. */
export function againstPlainServer(url: string): Promise<Figure[]> {
  return withScoreboards(url, (startOne) =>
    compare([startOne('ws and pg', 'plain'), startOne('Alula', 'alula'), startOne('Remult', 'remult')], (contender) =>
      (contender.name === 'Remult' ? loadOfRemult : loadOf)(contender, 1000),
    ),
  )
}

/** The server's CPU time for one write, with 1,000 clients and with 10,000. */
export async function tenfoldClients(url: string): Promise<string> {
  const [large, small] = await withScoreboards(url, (startOne) =>
    compare([startOne('10000', 'alula'), startOne('1000', 'alula')], (contender) =>
      loadOf(contender, Number(contender.name)),
    ),
  )
  return `${number(1e3 / small.rate[0])} ms, then ${number(1e3 / large.rate[0])} ms: ${range(small.ratio, '×')}`
}

/** The statements and the memory of 1,000 clients that subscribe at once, and the statements of a write after that. */
export function statementsAndMemory(url: string): Promise<string> {
  return withScoreboards(url, async (startOne) => {
    const server = await startOne('Alula', 'alula')
    const { lines, write } = await watchersOf(server, 1000)
    const across = async (task: string, work: () => Promise<unknown>): Promise<number> => {
      const before = await server.ask(task)
      await work()
      return (await server.ask(task)) - before
    }
    let arriving = 0
    const bytes = await across('memory', async () => {
      arriving = await across('statements', () => Promise.all(lines.map((line) => line.call(subscribe))))
    })
    const writes = 50
    const writing = await across('statements', async () => {
      for (let done = 0; done < writes; done++) {
        await write()
      }
    })
    await server.stop().finally(closing(lines))
    return `${arriving} to subscribe, ${number(writing / writes)} for each write, and ${number(bytes / lines.length)} B for each client`
  })
}
