import type { DatabaseConnection, Dialect, Driver as KyselyDriver, QueryResult } from 'kysely'
import type { Database } from '../kysely'
import type { Run, Statement } from '../statement'

/** What `connect` takes. */
export interface ConnectOptions {
  /**
   * How many milliseconds a store's statement, or any statement in a transaction, may take, the wait for a connection
   * included. After that the call is a 503. Schema changes and your own queries on `db` are not limited. Default: none.
   */
  timeout?: number
  /** The most connections that are used at once. SQLite always has one. Default: 10. */
  pool?: number
  /** `false` never prepares statements on PostgreSQL. A pooler that cannot keep them is also found out by itself. */
  prepare?: boolean
}

/** The bounds on what a driver keeps prepared. */
export const maxPreparedStatements = 256
export const maxPreparedLength = 16_384

/**
 * One caller's use of a connection. The connection is taken from the pool by the first statement, so that one timeout
 * covers both the wait for it and the statement.
 */
export interface Lease extends DatabaseConnection {
  executeQuery<Row>(statement: Statement): Promise<QueryResult<Row>>
  release(): void
}

/** A database that `connect` opened. */
export interface Driver {
  /** Kysely's own dialect for the database, which compiles queries. Its driver only words `begin`, `commit` and the like. */
  readonly dialect: Dialect
  lease(): Lease
  /** Runs one statement outside any transaction, without the cost of going through Kysely. */
  readonly run: Run
  /** Like `run`, but on a connection outside the pool, so that code which holds one of the pool's can wait for it. */
  readonly runOutsidePool?: Run
  close(): Promise<void>
}

/** A dialect for Kysely whose connections come from a driver of ours. */
export function dialectOn(driver: Driver): Dialect {
  const { dialect } = driver
  const connections: Partial<KyselyDriver> = {
    init: () => Promise.resolve(),
    // A throw in the executor becomes a rejection.
    acquireConnection: () => new Promise((resolve) => resolve(driver.lease())),
    releaseConnection: (lease: Lease) => Promise.resolve(lease.release()),
    async rollbackTransaction(lease: Lease) {
      await lease.executeQuery({ sql: 'rollback', parameters: [] })
    },
    destroy: () => driver.close(),
  }
  return {
    createDriver: () => Object.assign(dialect.createDriver(), connections),
    createAdapter: () => dialect.createAdapter(),
    createQueryCompiler: () => dialect.createQueryCompiler(),
    createIntrospector: (db) => dialect.createIntrospector(db),
  }
}

/** By the adapter, which a Kysely shares with those that are derived from it, as by `withPlugin`. */
const opened = new WeakMap<object, { db: Database; driver: Driver }>()

/** Records which driver a Kysely stands on. */
export function registerDriver(db: Database, driver: Driver): void {
  opened.set(db.getExecutor().adapter, { db, driver })
}

/** The driver under a Kysely that `connect` gave, or under one that is derived from it. */
export function driverOf(db: Database): Driver | undefined {
  return opened.get(db.getExecutor().adapter)?.driver
}

/** The way around Kysely. A derived Kysely has none, since it may be bound to one connection or transaction. */
export function directRunnerOf(db: Database): Run | undefined {
  const found = opened.get(db.getExecutor().adapter)
  return found?.db === db ? found.driver.run : undefined
}
