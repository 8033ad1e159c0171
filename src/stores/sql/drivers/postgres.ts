import { connect as dial, type Socket } from 'node:net'
import type { PostgresPool, QueryResult } from 'kysely'
import type * as Pg from 'pg'
import { kysely } from '../kysely'
import { loadPg } from '../peers'
import type { Row, Statement } from '../statement'
import type { ConnectOptions, Driver } from './driver'
import { defaultPoolSize, Pool } from './pool'
import { PreparedStatements } from './postgres-statements'
import { ask, keepAliveMs, type Backend, type BackendState, type Client } from './server'

/** What a pooler that does not track prepared statements causes: the name is unknown, or is known already. */
const confusedByPooler = /^(26000|42P05)$/
/** What a prepared statement gets, having done nothing, once a migration has retyped one of its columns. */
const outdatedStatement = /^(0A000|42804|42883)$/
const writesRows = /^(INSERT|UPDATE|DELETE|MERGE)$/
const cancelRequestCode = 80877102
const cancelTimeoutMs = 5000

const serverMark = 'extract(epoch from pg_postmaster_start_time())::text'
/** Finds the backend `$1` with the mark `$2`: the time at which it began, or behind a pooler its transaction. */
const isSameBackend =
  'pid = $1 and $2 in (extract(epoch from backend_start)::text, extract(epoch from xact_start)::text)'

/** Opens a pool of PostgreSQL connections. */
export function postgres(connectionString: string, options: ConnectOptions): Driver {
  const pg = loadPg()
  const preparing = { isEnabled: options.prepare !== false }
  const config = { connectionString, keepAlive: true, keepAliveInitialDelayMillis: keepAliveMs }
  const pool = new Pool(
    (onLost) => new PostgresClient(new pg.Client(config).on('error', onLost), pg, preparing),
    options.pool ?? defaultPoolSize,
    options.timeout,
  )
  return {
    dialect: new kysely.PostgresDialect({ pool: {} as PostgresPool }),
    lease: () => pool.lease(),
    run: pool.run,
    close: () => pool.close(),
  }
}

/** Whether a pool prepares statements. Any of its connections may find out that it must stop. */
interface Preparing {
  isEnabled: boolean
}

/** The fields of pg's client that its types leave out. */
type PgClient = Pg.Client & { processID: number; secretKey: number }

class PostgresClient implements Client {
  isBehindPooler = false
  readonly #client: PgClient
  readonly #preparing: Preparing
  readonly #prepared: PreparedStatements

  constructor(client: Pg.Client, pg: typeof Pg, preparing: Preparing) {
    this.#client = client as PgClient
    this.#preparing = preparing
    this.#prepared = new PreparedStatements(client, pg)
  }

  get socket(): Socket {
    return this.#client.connection.stream as Socket
  }

  async connect(): Promise<void> {
    await this.#client.connect()
  }

  query(statement: Statement, done: (error: Error | null | undefined, result: QueryResult<Row>) => void): void {
    const { sql, parameters, store, isAlone } = statement
    const mayPrepare = isAlone && store?.isPlannedOnce && this.#preparing.isEnabled
    const prepared = mayPrepare ? this.#prepared.find(sql) : undefined
    if (!prepared) {
      const query = { text: sql, values: parameters as unknown[], rowMode: store && 'array' }
      this.#client.query(query as Pg.QueryConfig, (error: Error | null, result) => {
        if (error) {
          return done(error, { rows: [] })
        }
        done(null, store ? (result as QueryResult<Row>) : resultForKysely(result))
      })
      return
    }
    this.#prepared.run(prepared, parameters, this.isBehindPooler, (error, result) => {
      if (error && confusedByPooler.test(error.code ?? '')) {
        this.#preparing.isEnabled = false
      } else if (error && outdatedStatement.test(error.code ?? '')) {
        prepared.isOutdated = true
      } else {
        return done(error, result)
      }
      this.query(statement, done)
    })
  }

  stream(): never {
    throw new Error(
      "connect() cannot stream from PostgreSQL. Make a Kysely of your own with pg-cursor as its 'cursor'.",
    )
  }

  async identify(isInTransaction: boolean): Promise<Backend | undefined> {
    const mark = isInTransaction ? 'now()' : '(select backend_start from pg_stat_get_activity(pg_backend_pid()))'
    const [backend] = await ask<Backend>(
      this,
      `select pg_backend_pid()::text as id, extract(epoch from ${mark})::text as mark, ${serverMark} as server`,
    )
    // A pooler makes up the process id that it tells a client.
    this.isBehindPooler = backend?.id !== String(this.#client.processID)
    return backend?.mark && (isInTransaction || !this.isBehindPooler) ? backend : undefined
  }

  async inspect(backend: Backend | undefined, sql: string): Promise<BackendState> {
    const isBusy = "state not like 'idle%'"
    if (!backend) {
      // The server keeps only the start of a long statement's text.
      const running = await ask(
        this,
        `select 1 from pg_stat_activity where ${isBusy} and starts_with($1, query) limit 1`,
        sql,
      )
      return running.length > 0 ? 'running' : 'missing'
    }
    const [found] = await ask<{ running: boolean; server: string }>(
      this,
      `select exists (select from pg_stat_activity where ${isSameBackend} and ${isBusy}) as running, ${serverMark} as server`,
      backend.id,
      backend.mark,
    )
    if (found?.running) {
      return 'running'
    }
    return found?.server === backend.server ? 'lost' : 'missing'
  }

  async terminate({ id, mark }: Backend): Promise<void> {
    await ask(this, `select pg_terminate_backend(pid) from pg_stat_activity where ${isSameBackend}`, id, mark)
  }

  /** Sends the protocol's CancelRequest. pg has a method for it, but one that needs a deprecated property. */
  cancel(): Promise<void> {
    const { host, port, processID, secretKey } = this.#client
    const request = Buffer.alloc(16)
    for (const [index, value] of [request.length, cancelRequestCode, processID, secretKey].entries()) {
      request.writeInt32BE(value, index * 4)
    }
    const socket = host.startsWith('/') ? dial(`${host}/.s.PGSQL.${port}`) : dial(port, host)
    socket.unref().setTimeout(cancelTimeoutMs, () => socket.destroy())
    socket.on('error', () => {}).write(request)
    return new Promise((resolve) => socket.resume().on('close', () => resolve()))
  }

  sayGoodbye(): void {
    this.#client.end(() => {})
  }
}

/** A result as Kysely's own PostgreSQL driver gives it. Text with several statements has no `rows`. */
function resultForKysely({ command, rowCount, rows = [] }: Partial<Pg.QueryResult<Row>>): QueryResult<Row> {
  // Kysely looks here to see whether a commit was turned into a rollback.
  if (command === 'COMMIT' || command === 'ROLLBACK') {
    return { rows: [{ command }] }
  }
  return { rows, numAffectedRows: writesRows.test(command ?? '') ? BigInt(rowCount ?? 0) : undefined }
}
