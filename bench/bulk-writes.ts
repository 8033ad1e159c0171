import { createApp, TypedService } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { sql } from 'kysely'
import { rounds, spreadOf } from './measure'
import { number, range } from './report'
import { input, TodoInput } from './servers/work'

const actions = ['create', 'modify', 'remove'] as const
type Times = Record<(typeof actions)[number], number>

async function millisecondsOf(rows: number, write: () => Promise<unknown>): Promise<number> {
  const began = performance.now()
  const written = (await write()) as unknown[]
  if (written.length !== rows) {
    throw new Error(`${written.length} rows were written, not ${rows}`)
  }
  return performance.now() - began
}

/** Bulk writes of `size` rows and of ten times as many. It goes by the clock, so that the database's work counts. */
export async function bulkWrites(url: string, size: number): Promise<string> {
  const db = connect(url)
  const table = `bench_${process.pid}_bulk`
  const store = new TypedService(TodoInput, new SqlService({ db, table, multi: true }))
  const todos = createApp({ logger: false }).use('/todos', store).service('todos')

  async function measure(rows: number): Promise<Times> {
    const data = Array.from({ length: rows }, () => ({ ...input }))
    const create = await millisecondsOf(rows, () => todos.create(data))
    const modify = await millisecondsOf(rows, () => todos.modify(null, { text: 'Changed' }))
    const remove = await millisecondsOf(rows, () => todos.remove(null))
    await sql`truncate ${sql.id(table)}`.execute(db)
    return { create, modify, remove }
  }

  try {
    await measure(size)
    const results: { small: Times; large: Times }[] = []
    for (let round = 0; round < rounds; round++) {
      results.push({ small: await measure(size), large: await measure(size * 10) })
    }
    const lines = actions.map((action) => {
      const [small] = spreadOf(results.map((result) => result.small[action]))
      const [large] = spreadOf(results.map((result) => result.large[action]))
      const ratio = spreadOf(results.map((result) => result.large[action] / result.small[action]))
      return `${action} ${number(small)} ms, then ${number(large)} ms: ${range(ratio, '×')}`
    })
    return lines.join('; ')
  } finally {
    await db.schema.dropTable(table).ifExists().execute()
    await db.destroy()
  }
}
