import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connect } from 'alula/sql'
import { sql } from 'kysely'
import { firstPage } from '../servers/work'

/** Gives each contender a table of its own with the same rows, and drops them afterwards. With no URL they are SQLite files. */
export async function withTables<Result>(
  postgresUrl: string | undefined,
  count: number,
  work: (envs: Record<string, string>[]) => Promise<Result>,
): Promise<Result> {
  const folder = mkdtempSync(join(tmpdir(), 'alula-bench-'))
  const envs = Array.from({ length: count }, (_, at) => ({
    DATABASE_URL: postgresUrl ?? `sqlite:${join(folder, `${at}.sqlite`)}`,
    TABLE: `bench_${process.pid}_${at}`,
  }))
  const [key, flag, date] = postgresUrl
    ? ['text collate "C"', 'boolean', 'timestamptz(3)']
    : ['text', 'integer', 'text']
  const onEach = async (statementsFor: (table: string) => string[]): Promise<void> => {
    for (const { DATABASE_URL, TABLE } of envs) {
      const db = connect(DATABASE_URL)
      for (const statement of statementsFor(TABLE)) {
        await sql.raw(statement).execute(db)
      }
      await db.destroy()
    }
  }
  const rows = firstPage.map(
    ({ id, text, done, priority, createdAt, tenant }) =>
      `('${id}', '${text}', ${done}, ${priority}, '${createdAt.toISOString()}', '${tenant}')`,
  )
  try {
    await onEach((table) => [
      `create table ${table} (id ${key} primary key, text text, done ${flag}, priority integer, "createdAt" ${date}, tenant text)`,
      `insert into ${table} values ${rows.join()}`,
    ])
    return await work(envs)
  } finally {
    await onEach((table) => [`drop table if exists ${table}`])
    rmSync(folder, { recursive: true })
  }
}
