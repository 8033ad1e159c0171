import { isDeepStrictEqual } from 'node:util'
import { sleep } from '../../../values/real-timers'
import type { Layout } from '../../storage'
import { mysqlTypes } from '../codecs/mysql'
import { postgresTypes } from '../codecs/postgres'
import { sqliteTypes } from '../codecs/sqlite'
import { dialectOf } from '../dialects'
import type { Database, Sql } from '../kysely'
import { mistakes } from '../mistakes'
import type { Table, TableOptions } from '../table'
import { onDatabase } from '../transactions'
import { alterers, isLockTimeout } from './alter'
import type { Ask, Catalog, TableFacts, TablePlace } from './facts'
import { mysqlCatalog } from './mysql-catalog'
import { planTable, type Change, type Plan } from './plan'
import { postgresCatalog } from './postgres-catalog'
import { sqliteCatalog } from './sqlite-catalog'

const databases = {
  sqlite: { catalog: sqliteCatalog, types: sqliteTypes },
  postgres: { catalog: postgresCatalog, types: postgresTypes },
  mysql: { catalog: mysqlCatalog, types: mysqlTypes },
}

/** How long a change keeps trying for its lock. */
export const patienceMs = 10 * 60_000
const longestPauseMs = 1000
const longestReportIntervalMs = 30_000

/** Makes a plan from the table as it is now. */
type Planner = (connection: Database) => Promise<Plan>

/**
 * Brings a table up to its model, one short step at a time. The catalog is the only record of what is done: each step
 * is planned from it afresh, so instances may start together, and a start that was cut short leaves nothing to repair.
 */
export async function migrateTable(db: Database, options: TableOptions, layout: Layout): Promise<Table> {
  const { command } = options
  const log = command?.log ?? layout.log
  const dialect = dialectOf(db)
  const { types } = databases[dialect.name]
  const planOn: Planner = async (connection) => {
    const { place, facts } = await describeTable(connection, options.table)
    const table = [place.schema ?? [], place.name]
      .flat()
      .map((name) => dialect.quote(name))
      .join('.')
    return planTable({ dialect, types, options, layout, log, place, table, facts })
  }

  let plan = await onDatabase(db, planOn)
  for (const warning of plan.warnings) {
    log.warn({ table: options.table }, warning)
  }
  if (command?.isDryRun) {
    plan.changes.flatMap(({ statements }) => statements).forEach((statement) => command.onStatement(statement))
    return plan.table
  }
  const settled = new Set<string>()
  for (;;) {
    const change = plan.changes.find(({ purpose }) => !settled.has(purpose))
    if (!change) {
      return plan.table
    }
    const outcome = await reportingProgress(db, plan, change, () => carryOut(db, plan, change, planOn))
    if (outcome !== 'outdated') {
      settled.add(change.purpose)
    }
    plan = await onDatabase(db, planOn)
  }
}

/** Where the table of a name is, and what it is like now. */
export function describeTable(connection: Database, table: string): Promise<{ place: TablePlace; facts: TableFacts }> {
  return findTable(databases[dialectOf(connection).name].catalog, asker(connection), table)
}

function asker(connection: Database): Ask {
  // A plugin might rename the rows' keys.
  const bare = connection.withoutPlugins()
  return async <Row>(query: Sql) => (await query.execute(bare)).rows as Row[]
}

/** A name with a dot is a schema's table, unless a table has that very name or there is no such schema. */
async function findTable(catalog: Catalog, ask: Ask, table: string): Promise<{ place: TablePlace; facts: TableFacts }> {
  const whole = { schema: undefined, name: table }
  const facts = await catalog.describe(ask, whole)
  const [, schema, name] = /^([^.]+)\.(.+)$/s.exec(table) ?? []
  if (facts.kind !== 'missing' || !schema || !name || !(await catalog.hasSchema(ask, schema))) {
    return { place: whole, facts }
  }
  return { place: { schema, name }, facts: await catalog.describe(ask, { schema, name }) }
}

/** Tries a change until it has its turn. It is outdated where another instance got there first. */
async function carryOut(
  db: Database,
  plan: Plan,
  change: Change,
  planOn: Planner,
): Promise<'done' | 'outdated' | 'skipped'> {
  const { dialect, log, options } = plan.context
  const isNeeded = async (connection: Database): Promise<boolean> =>
    (await planOn(connection)).changes.some(({ statements }) => isDeepStrictEqual(statements, change.statements))
  const deadline = Date.now() + patienceMs
  for (let pauseMs = 25; ; pauseMs = Math.min(pauseMs * 2, longestPauseMs)) {
    try {
      const outcome = await alterers[dialect.name].attempt(db, plan.context, change, isNeeded)
      if (outcome === 'done') {
        change.statements.forEach((statement) => options.command?.onStatement(statement))
      }
      if (outcome !== 'busy') {
        return outcome
      }
    } catch (error) {
      if (!(await onDatabase(db, isNeeded))) {
        return 'outdated'
      }
      if (!isLockTimeout(error) || Date.now() > deadline) {
        const failure = mistakes.migrationFailed(
          options.table,
          change.purpose,
          reasonOf(error, change),
          change.statements,
        )
        // The table can be served without a plain index, though more slowly.
        if (change.index?.isUnique !== false || options.command) {
          throw Object.assign(failure, { cause: error })
        }
        log.warn({ table: options.table, err: error }, failure.message)
        return 'skipped'
      }
    }
    // At random, so that instances which got in each other's way do not do so again.
    await sleep(pauseMs * (0.5 + Math.random()))
  }
}

function reasonOf(error: unknown, { index }: Change): string {
  const reason = error instanceof Error ? error.message : String(error)
  return index?.isUnique ? `${reason}. Look for repeated or overlong values there` : reason
}

/** Logs a change to an existing table when it begins, when it ends, and ever less often in between. */
async function reportingProgress<Outcome>(
  db: Database,
  { context }: Plan,
  change: Change,
  work: () => Promise<Outcome>,
): Promise<Outcome> {
  const { log, dialect, options, facts } = context
  if (facts.kind === 'missing') {
    return work()
  }
  const { table } = options
  const startedAt = Date.now()
  const seconds = (): number => Math.round((Date.now() - startedAt) / 100) / 10
  const finished = new AbortController()
  const report = async (): Promise<void> => {
    for (let intervalMs = 1000; ; intervalMs = Math.min(intervalMs * 2, longestReportIntervalMs)) {
      await sleep(intervalMs, undefined, { signal: finished.signal })
      const progress = await alterers[dialect.name].progress(asker(db), context).catch(() => undefined)
      finished.signal.throwIfAborted()
      const state = progress ?? 'waiting for other transactions on the table to end'
      log.info({ table, seconds: seconds() }, `Still altering '${table}' to ${change.purpose}: ${state}`)
    }
  }

  log.info({ table, sql: change.statements }, `Altering '${table}' to ${change.purpose}`)
  // It ends only by the abort.
  report().catch(() => {})
  try {
    const outcome = await work()
    if (outcome === 'done') {
      log.info({ table, seconds: seconds() }, `Altered '${table}' to ${change.purpose}`)
    }
    return outcome
  } finally {
    finished.abort()
  }
}
