import { hash } from 'node:crypto'
import { existsSync } from 'node:fs'
import type { Socket } from 'node:net'
import { dirname } from 'node:path'
import type * as Sqlite from 'better-sqlite3'
import type { DatabaseConnection, Dialect, MysqlPool } from 'kysely'
import type * as Mysql from 'mysql2'
import type * as Pg from 'pg'
import { Unavailable } from '../../errors/http'
import { kysely, type Database } from './kysely'
import { mistakes } from './mistakes'
import { loadMysql, loadPg, loadSqlite } from './peers'
import { runnerOn, type Outcome, type Row, type Run } from './statement'
import { holdsConnection } from './transactions'

/** A driver that is set up: for Kysely, and for the statements that can go around it. */
export interface Opened {
  readonly dialect: Dialect
  readonly shortcut?: Run
}

const connectTimeoutMs = 10_000
const mostStatements = 256
const longestStatement = 4096
/** What PostgreSQL says, having done nothing, when a migration has retyped a column of a prepared statement. */
const outdatedStatement = '0A000'

/** Keeps prepared statements by their text. When it is full it starts afresh, so odd queries cannot crowd out the usual ones. */
function remembering(prepare: (text: string) => Sqlite.Statement): (text: string) => Sqlite.Statement {
  const known = new Map<string, Sqlite.Statement>()
  return (text) => {
    const kept = known.get(text)
    if (kept && !kept.busy) {
      return kept
    }
    const statement = prepare(text)
    if (known.size === mostStatements) {
      known.clear()
    }
    if (text.length <= longestStatement) {
      known.set(text, statement)
    }
    return statement
  }
}

/** Opens a SQLite file. `db` gives the Kysely that is made of it. */
export function sqlite(file: string, db: () => Database): Opened {
  const SqliteFile = loadSqlite()
  if (!existsSync(dirname(file))) {
    throw mistakes.noDatabaseFolder(file)
  }
  const opened = new SqliteFile(file)
  opened.pragma('journal_mode = WAL')
  const database = { prepare: remembering((text) => opened.prepare(text)), close: () => opened.close() }
  const prepareLists = remembering((text) => opened.prepare(text).raw())
  // Those who have the one connection, or wait for it.
  let users = 0
  class Driver extends kysely.SqliteDriver {
    acquireConnection(): Promise<DatabaseConnection> {
      // Code that already has it would wait for itself for ever.
      if (holdsConnection(db())) {
        return Promise.reject(mistakes.queryBesideTransaction())
      }
      users++
      return super.acquireConnection()
    }

    releaseConnection(): Promise<void> {
      users--
      return super.releaseConnection()
    }
  }
  return {
    dialect: Object.assign(new kysely.SqliteDialect({ database }), { createDriver: () => new Driver({ database }) }),
    shortcut: (text, values) =>
      users > 0 ? runnerOn(db())(text, values) : { rows: prepareLists(text).all(values.list) as Row[] },
  }
}

/** Opens a pool of PostgreSQL connections. */
export function postgres(connectionString: string, prepares: boolean): Opened {
  const { Pool } = loadPg()
  const pool = new Pool({ connectionString, allowExitOnIdle: true, connectionTimeoutMillis: connectTimeoutMs })
  // Unheard, these would end the process. The pool drops the connection, and a query on it fails by itself.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  const names = new Map<string, string>()
  const nameOf = (text: string): string | undefined => {
    if (!names.has(text) && names.size < mostStatements && text.length <= longestStatement) {
      names.set(text, `alula_${hash('sha1', text)}`)
    }
    return names.get(text)
  }
  const query = (text: string, values: unknown[], name: string | undefined): Promise<Outcome> =>
    new Promise((resolve, reject) =>
      pool.connect((failure, client, release) => {
        if (failure) {
          return reject(failure)
        }
        client!.query(
          { name, text, values, rowMode: 'array' },
          (error: Error & { code?: string }, result: Pg.QueryArrayResult) => {
            // Refused data leaves a connection sound. After anything else it goes.
            release(!!error && !/^2[23]/.test(error.code ?? ''))
            if (!error) {
              resolve(result)
            } else if (name && error.code === outdatedStatement) {
              resolve(query(text, values, undefined))
            } else {
              reject(error)
            }
          },
        )
      }),
    )
  const shortcut: Run = (text, { list, isPlannedOnce }) =>
    query(text, list, prepares && isPlannedOnce ? nameOf(text) : undefined)
  return { dialect: new kysely.PostgresDialect({ pool }), shortcut }
}

/** Opens a pool of MySQL connections. */
export function mysql(uri: string): Opened {
  const { createPool } = loadMysql()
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
      if (!isLate) {
        done(error, connection)
      } else if (!error) {
        connection.release()
      }
    })
  }
  return { dialect: new kysely.MysqlDialect({ pool: { getConnection, end: (done) => pool.end(done) } as MysqlPool }) }
}
