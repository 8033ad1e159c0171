// How each database runs a schema change while others go on reading and writing.
import type { Dialect } from '../dialects'
import { sql, type Database } from '../kysely'
import { atomically } from '../transactions'
import type { TableContext } from './columns'
import type { Ask } from './facts'
import type { Change } from './plan'

/** `busy`: someone else is altering the table. `outdated`: someone else has, and the change no longer applies. */
type Outcome = 'done' | 'busy' | 'outdated'

/** Whether the table, as it is now, still needs the change. */
type Recheck = (connection: Database) => Promise<boolean>

interface Alterer {
  /** Tries a change once. It throws what `isLockTimeout` knows, where the table's lock does not come at once. */
  attempt(db: Database, context: TableContext, change: Change, isNeeded: Recheck): Promise<Outcome>
  /** How far an index build on the table has come, where one is running. */
  progress(ask: Ask, context: TableContext): Promise<string | undefined>
}

/** Every query on the table queues behind a change that waits for its lock, so this is how long they may stall. */
export const lockWaitMs = 100

const lockTimeouts = /^(55P03|40P01|ER_LOCK_WAIT_TIMEOUT|ER_LOCK_DEADLOCK|SQLITE_BUSY.*)$/
/** MariaDB's `max_statement_time`, which mysql2 has no name for. */
const statementTimeout = 1969
const postgresNameTaken = '42P07'

/** Whether a change failed only for want of a lock, so that it is worth trying again. */
export function isLockTimeout(error: unknown): boolean {
  const { code, errno } = error as { code?: unknown; errno?: unknown }
  return lockTimeouts.test(String(code)) || errno === statementTimeout
}

async function runAll(connection: Database, statements: readonly string[]): Promise<Outcome> {
  for (const statement of statements) {
    await sql.raw(statement).execute(connection)
  }
  return 'done'
}

/** Readers go on during a write, so only the other writers wait. */
const sqlite: Alterer = {
  attempt: (db, _context, { statements }, isNeeded) =>
    atomically(db, async (connection) => ((await isNeeded(connection)) ? runAll(connection, statements) : 'outdated')),
  progress: () => Promise.resolve(undefined),
}

/** Nothing here outlasts a transaction, since behind a pooler the next one may be in another session. */
const postgres: Alterer = {
  async attempt(db, { table }, { statements, index }, isNeeded) {
    const outcome = await atomically(db, async (connection): Promise<Outcome | 'clear'> => {
      await sql.raw(`set local lock_timeout = ${lockWaitMs}`).execute(connection)
      await sql`select pg_advisory_xact_lock(hashtext(${`alula ${table}`}))`.execute(connection)
      if (index && (await isBeingIndexed(connection, table))) {
        return 'busy'
      }
      if (!(await isNeeded(connection))) {
        return 'outdated'
      }
      return index ? 'clear' : runAll(connection, statements)
    })
    if (outcome !== 'clear') {
      return outcome
    }
    try {
      return await runAll(db, statements)
    } catch (error) {
      // What a failed build leaves behind would slow every write, and might refuse some.
      const isAnothers = (error as { code?: unknown }).code === postgresNameTaken
      if (index?.cleanUp && !isAnothers && !isLockTimeout(error)) {
        await runAll(db, [index.cleanUp]).catch(() => {})
      }
      throw error
    }
  },

  async progress(ask, { table }) {
    const [build] = await ask<{ phase: string; percent: string | null }>(sql`
      select phase,
        100 * coalesce(blocks_done / nullif(blocks_total, 0)::float8, tuples_done / nullif(tuples_total, 0)::float8) as percent
      from pg_stat_progress_create_index where relid = to_regclass(${table})`)
    return build && withPercent(build.phase, build.percent)
  },
}

/**
 * A concurrent build cannot run in a transaction, so the advisory lock cannot cover it, and two at once deadlock.
 * The pause gives whoever had the lock last the time to begin. Autovacuum, which has no user, gives way by itself.
 */
async function isBeingIndexed(connection: Database, table: string): Promise<boolean> {
  await sql`select pg_sleep(0.05)`.execute(connection)
  const { rows } = await sql`
    select from pg_locks join pg_stat_activity using (pid)
    where relation = to_regclass(${table}) and datname = current_database()
      and mode = 'ShareUpdateExclusiveLock' and usesysid is not null`.execute(connection)
  return rows.length > 0
}

const mysql: Alterer = {
  attempt: (db, context, { statements }, isNeeded) =>
    db.connection().execute(async (connection) => {
      // These names are shared by the whole server, and have at most 64 characters.
      const { schema = null, name } = context.place
      const lock = sql`concat('alula ', md5(concat(coalesce(${schema}, database()), '.', ${name})))`
      const { rows } = await sql<{ got: unknown }>`select get_lock(${lock}, 0) as got`.execute(connection)
      if (Number(rows[0]?.got) !== 1) {
        return 'busy'
      }
      try {
        return (await isNeeded(connection)) ? await runWithShortWaits(connection, context, statements) : 'outdated'
      } finally {
        await sql`select release_lock(${lock})`.execute(connection)
      }
    }),

  async progress(ask, { table }) {
    const [build] = await ask<{ state: string; percent: string }>(sql`
      select state, progress as percent from information_schema.processlist
      where id <> connection_id() and locate(${`on ${table} (`}, info) > 0 and locate('create ', info) > 0`)
    return build && withPercent(build.state, build.percent)
  },
}

/** MySQL's shortest wait for a lock is a whole second. MariaDB can first see, in less, whether the table is free. */
async function runWithShortWaits(
  connection: Database,
  context: TableContext,
  statements: readonly string[],
): Promise<Outcome> {
  const { table, facts } = context
  if (!facts.server.isMariaDb) {
    await sql`set @alula_wait = @@lock_wait_timeout, lock_wait_timeout = 1`.execute(connection)
    return runAll(connection, statements).finally(() => sql`set lock_wait_timeout = @alula_wait`.execute(connection))
  }
  if (facts.kind !== 'missing') {
    const probe = `set statement max_statement_time = ${lockWaitMs / 1000} for lock tables ${table} write`
    // Any other failure, such as a lack of the right to lock, only skips the probe.
    await runAll(connection, [probe]).catch((error: unknown) => {
      if (isLockTimeout(error)) {
        throw error
      }
    })
    await runAll(connection, ['unlock tables'])
  }
  const settings = 'set statement lock_wait_timeout = 1, max_statement_time = 0 for'
  return runAll(
    connection,
    statements.map((statement) => `${settings} ${statement}`),
  )
}

function withPercent(phase: string, percent: string | null): string {
  return Number(percent) > 0 ? `${phase}, ${Math.round(Number(percent))}%` : phase
}

/** By dialect. */
export const alterers: Record<Dialect['name'], Alterer> = { sqlite, postgres, mysql }
