import { existsSync } from 'node:fs'
import type { Socket } from 'node:net'
import { dirname } from 'node:path'
import type * as Sqlite from 'better-sqlite3'
import type { DatabaseConnection, Dialect, Kysely, MysqlPool } from 'kysely'
import type * as Mysql from 'mysql2'
import type * as Pg from 'pg'
import { Unavailable } from '../../errors/http'
import { requirePeer } from '../../errors/peer'
import { kysely, type Database } from './kysely'
import { mistakes } from './mistakes'
import { holdsConnection } from './transactions'

const connectTimeoutMs = 10_000

/**
 * Opens a database by its URL: `sqlite:FILE`, `postgres://…` or `mysql://…`. Idle connections do not keep the process
 * alive; `db.destroy()` closes them.
 */
export function connect<Tables = unknown>(url: string): Kysely<Tables> {
  const db: Kysely<Tables> = new kysely.Kysely<Tables>({
    dialect: dialectFor(url, () => holdsConnection(db as Database)),
  })
  return db
}

function dialectFor(url: string, isHeld: () => boolean): Dialect {
  if (/^sqlite:./.test(url)) return sqlite(url.replace(/^sqlite:(\/\/)?/, ''), isHeld)
  if (/^postgres(ql)?:\/\//.test(url)) return postgres(url)
  if (/^(mysql|mariadb):\/\//.test(url)) return mysql(url)
  throw mistakes.badDatabaseUrl()
}

function sqlite(file: string, isHeld: () => boolean): Dialect {
  const SqliteFile = requirePeer('better-sqlite3', 'SQLite', 'better-sqlite3@12') as new (
    file: string,
  ) => Sqlite.Database
  if (!existsSync(dirname(file))) throw mistakes.noDatabaseFolder(file)
  const database = new SqliteFile(file)
  database.pragma('journal_mode = WAL')
  class Driver extends kysely.SqliteDriver {
    /** There is one connection, so code that already has it would wait for itself for ever. */
    acquireConnection(): Promise<DatabaseConnection> {
      return isHeld() ? Promise.reject(mistakes.queryBesideTransaction()) : super.acquireConnection()
    }
  }
  return Object.assign(new kysely.SqliteDialect({ database }), { createDriver: () => new Driver({ database }) })
}

function postgres(connectionString: string): Dialect {
  const { Pool } = requirePeer('pg', 'PostgreSQL') as typeof Pg
  const pool = new Pool({ connectionString, allowExitOnIdle: true, connectionTimeoutMillis: connectTimeoutMs })
  // Unheard, these would end the process. The pool drops the connection, and a query on it fails by itself.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  return new kysely.PostgresDialect({ pool })
}

function mysql(uri: string): Dialect {
  const { createPool } = requirePeer('mysql2', 'MySQL', 'mysql2') as typeof Mysql
  const pool = createPool({ uri, charset: 'utf8mb4', timezone: 'Z', connectTimeout: connectTimeoutMs })
  const socketOf = (connection: unknown): Socket => (connection as { stream: Socket }).stream
  pool
    .on('acquire', (connection) => socketOf(connection).ref())
    .on('release', (connection) => socketOf(connection).unref())
  // mysql2 would wait for a free connection for ever, so transactions that each need a second one would never end.
  const getConnection = (done: (error: unknown, connection?: Mysql.PoolConnection) => void): void => {
    let isLate = false
    const timer = setTimeout(() => {
      isLate = true
      done(new Unavailable('The database has no free connection'))
    }, connectTimeoutMs)
    pool.getConnection((error, connection) => {
      clearTimeout(timer)
      if (!isLate) done(error, connection)
      else if (!error) connection.release()
    })
  }
  return new kysely.MysqlDialect({ pool: { getConnection, end: (done) => pool.end(done) } as MysqlPool })
}
