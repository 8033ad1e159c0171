import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { createApp, TypedService } from 'alula'
import { definePlugin } from 'alula/plugin'
import { connect, sqlEvents, SqlService } from 'alula/sql'
import { sql } from 'kysely'
import { rounds, spreadOf } from './measure'
import { number, range } from './report'
import { input, TodoInput } from './servers/work'

const stretchMs = 400
const writers = 10

/** An app on a table of its own. A follower stands for live lists, so that the log's rows are read back and decoded. */
async function startSide(url: string, isLogged: boolean) {
  const db = connect(url)
  const prefix = `bench_${process.pid}_${isLogged ? 'logged' : 'plain'}`
  const app = createApp({ logger: false })
    .use('/todos', new TypedService(TodoInput, new SqlService({ db, table: prefix })))
    .configure(definePlugin('follower', (host) => host.follow('todos', () => {})))
  if (isLogged) {
    app.configure(sqlEvents({ db, prefix }))
  }
  await app.listen(0)
  const todos = app.service('todos')

  async function writesPerSecond(): Promise<number> {
    const began = performance.now()
    let writes = 0
    const write = async (): Promise<void> => {
      while (performance.now() - began < stretchMs) {
        const { id } = (await todos.create({ ...input })) as TodoInput & { id: string }
        await todos.modify(id, { done: true })
        writes += 2
        await nextTurn()
      }
    }
    await Promise.all(Array.from({ length: writers }, write))
    const rate = writes / ((performance.now() - began) / 1000)
    // The log's last batch must not slow the other side.
    await sleep(100)
    return rate
  }

  async function close(): Promise<void> {
    await app.close()
    if (url.startsWith('postgres')) {
      const made = await sql<{ item: string }>`
        select 'table ' || oid::regclass as item from pg_class where starts_with(relname, ${prefix}) and relkind = 'r'
        union all select 'function ' || oid::regprocedure from pg_proc where starts_with(proname, ${prefix})`.execute(
        db,
      )
      for (const { item } of made.rows) {
        await sql.raw(`drop ${item} cascade`).execute(db)
      }
    }
    await db.destroy()
  }
  return { writesPerSecond, close }
}

/** Creates and modifies by server code, without and with `sqlEvents` in turn. With no URL it runs on SQLite files. */
export async function loggedWrites(url?: string): Promise<string> {
  const folder = mkdtempSync(join(tmpdir(), 'alula-bench-'))
  const plain = await startSide(url ?? `sqlite:${join(folder, 'plain.sqlite')}`, false)
  const logged = await startSide(url ?? `sqlite:${join(folder, 'logged.sqlite')}`, true)
  try {
    const results: [plain: number, logged: number][] = []
    for (let round = 0; round <= rounds; round++) {
      results.push([await plain.writesPerSecond(), await logged.writesPerSecond()])
    }
    // The first round warms up.
    results.shift()
    const [without, withLog] = [0, 1].map((side) => spreadOf(results.map((pair) => pair[side]))[0])
    const ratio = spreadOf(results.map(([first, second]) => second / first))
    return `${number(without)} writes/s, then ${number(withLog)}: ${range(ratio, '×')}`
  } finally {
    await plain.close()
    await logged.close()
    rmSync(folder, { recursive: true })
  }
}
