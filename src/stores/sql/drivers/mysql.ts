import type { Socket } from 'node:net'
import type { MysqlPool, QueryResult } from 'kysely'
import type * as Mysql from 'mysql2'
import { kysely } from '../kysely'
import { loadMysql } from '../peers'
import type { Row, Statement } from '../statement'
import type { ConnectOptions, Driver } from './driver'
import { defaultPoolSize, Pool } from './pool'
import { ask, keepAliveMs, type Backend, type BackendState, type Client, type ClientFactory } from './server'

const serverMark = "concat_ws(':', @@hostname, @@port, @@server_id)"
/** Finds a backend by its id and its mark, which is the client's address and port. */
const sameBackend = 'information_schema.processlist where id = ? and host = ?'

/** Opens a pool of MySQL or MariaDB connections. */
export function mysql(uri: string, options: ConnectOptions): Driver {
  const { createConnection } = loadMysql()
  const clients =
    (setUp?: string): ClientFactory =>
    (onLost) => {
      // A new object each time, since mysql2 writes the URL's parts into it.
      const config = { uri, charset: 'utf8mb4', timezone: 'Z', keepAliveInitialDelay: keepAliveMs }
      return new MysqlClient(createConnection(config).on('error', onLost), setUp)
    }
  const size = options.pool ?? (Number(/[?&]connectionLimit=(\d+)/.exec(uri)?.[1] ?? defaultPoolSize) || Infinity)
  const pool = new Pool(clients(), size, options.timeout)
  // It must not queue behind a schema change that waits for the very transaction which is waiting for it.
  const spare = new Pool(clients('set session lock_wait_timeout = 1'), 1, options.timeout)
  return {
    dialect: new kysely.MysqlDialect({ pool: {} as MysqlPool }),
    lease: () => pool.lease(),
    run: pool.run,
    runOutsidePool: spare.run,
    async close() {
      await pool.close()
      await spare.close()
    },
  }
}

class MysqlClient implements Client {
  isBehindPooler = false
  readonly #connection: Mysql.Connection
  readonly #setUp: string | undefined

  /** `setUp` is a statement to run first. */
  constructor(connection: Mysql.Connection, setUp: string | undefined) {
    this.#connection = connection
    this.#setUp = setUp
  }

  get socket(): Socket {
    return (this.#connection as unknown as { stream: Socket }).stream
  }

  async connect(): Promise<void> {
    await new Promise<void>((resolve, reject) =>
      this.#connection.connect((error) => (error ? reject(error) : resolve())),
    )
    if (this.#setUp) {
      await ask(this, this.#setUp)
    }
  }

  query(
    { sql, parameters, store }: Statement,
    done: (error: Error | null | undefined, result: QueryResult<Row>) => void,
  ): void {
    this.#connection.query({ sql, values: [...parameters], rowsAsArray: store !== undefined }, (error, result) =>
      done(error, error ? { rows: [] } : resultForKysely(result)),
    )
  }

  stream({ sql, parameters }: Statement): AsyncIterable<unknown> {
    const rows = this.#connection.query({ sql, values: [...parameters] }).stream()
    // mysql2 tells only the connection of its loss, and the stream would wait for ever.
    const fail = (error: Error): void => {
      rows.destroy(error)
    }
    this.#connection.once('error', fail)
    return rows.once('close', () => this.#connection.off('error', fail))
  }

  async identify(): Promise<Backend | undefined> {
    if (this.isBehindPooler) {
      return undefined
    }
    const [backend] = await ask<Backend>(
      this,
      `select cast(id as char) as id, host as mark, ${serverMark} as server
      from information_schema.processlist where id = connection_id()`,
    )
    // A pooler makes up the thread id that it tells a client.
    this.isBehindPooler = backend?.id !== String(this.#connection.threadId)
    return this.isBehindPooler ? undefined : backend
  }

  async inspect(backend: Backend | undefined): Promise<BackendState> {
    if (!backend) {
      return 'running'
    }
    const [found] = await ask<{ command: string | null; server: string }>(
      this,
      `select (select command from ${sameBackend}) as command, ${serverMark} as server`,
      backend.id,
      backend.mark,
    )
    if (found?.server !== backend.server) {
      return 'missing'
    }
    return found.command === null || found.command === 'Sleep' ? 'lost' : 'running'
  }

  async terminate({ id, mark, server }: Backend): Promise<void> {
    const found = await ask(this, `select 1 from ${sameBackend} and ${serverMark} = ?`, id, mark, server)
    if (found.length > 0) {
      await ask(this, 'kill ?', BigInt(id))
    }
  }

  sayGoodbye(): void {
    this.#connection.end(() => {})
  }
}

/** A result as Kysely's own MySQL driver gives it. */
function resultForKysely(result: Mysql.QueryResult): QueryResult<Row> {
  if (Array.isArray(result)) {
    return { rows: result as Row[] }
  }
  const { insertId, affectedRows, changedRows } = result
  return {
    rows: [],
    insertId: BigInt(insertId) || undefined,
    numAffectedRows: BigInt(affectedRows),
    numChangedRows: BigInt(changedRows),
  }
}
