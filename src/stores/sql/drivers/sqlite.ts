import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import type * as Sqlite from 'better-sqlite3'
import type { CompiledQuery, QueryResult } from 'kysely'
import { sleep } from '../../../values/real-timers'
import { ResultTooLarge } from '../../storage'
import { kysely } from '../kysely'
import { mistakes } from '../mistakes'
import { loadSqlite } from '../peers'
import { sizeOfValues, type Row, type Run, type Statement } from '../statement'
import { TextCache } from '../text-cache'
import { maxPreparedLength, maxPreparedStatements, type ConnectOptions, type Driver, type Lease } from './driver'
import { WaitQueue } from './wait-queue'

/** How long a store's statement waits for another process's write, where no `timeout` is set. */
const busyTimeoutMs = 5000
/** Other statements, such as schema changes, may have to wait for another instance to build an index. */
const untimedBusyTimeoutMs = 10 * 60_000
const longestPauseMs = 25

/** Opens a SQLite file. `isHeldByCaller` tells whether the running code is in a transaction that has the connection. */
export function sqlite(path: string, { timeout }: ConnectOptions, isHeldByCaller: () => boolean): Driver {
  const Database = loadSqlite()
  if (!existsSync(dirname(path))) {
    throw mistakes.noDatabaseFolder(path)
  }
  // SQLite's own wait for a lock would stop the event loop, so a lease does the waiting.
  const database = new Database(path, { timeout: 0 })
  const file = new SqliteFile(database)

  const lease = (): Lease => {
    // Code that already has the one connection would wait for itself for ever.
    if (isHeldByCaller()) {
      throw mistakes.queryBesideTransaction()
    }
    return new SqliteLease(file, timeout)
  }
  const runInTurn = async (statement: Statement): Promise<QueryResult<Row>> => {
    const turn = lease()
    try {
      return await turn.executeQuery(statement)
    } finally {
      turn.release()
    }
  }
  const run: Run = (sql, values) => {
    const statement = { sql, parameters: values.list, store: values }
    try {
      return file.isFree ? file.execute(statement) : runInTurn(statement)
    } catch (error) {
      if (isBusy(error)) {
        return runInTurn(statement)
      }
      throw error
    }
  }
  const close = (): Promise<void> => {
    database.close()
    return Promise.resolve()
  }
  return { dialect: new kysely.SqliteDialect({ database }), lease, run, close }
}

/** Whether another process has a lock that is worth waiting for. An outdated snapshot stays outdated. */
function isBusy(error: unknown): boolean {
  return /^SQLITE_BUSY(_RECOVERY)?$/.test(String((error as { code?: unknown }).code))
}

/** The one connection to a file, which callers take in turns. */
class SqliteFile {
  isFree = true
  readonly #database: Sqlite.Database
  readonly #queue = new WaitQueue<void>()
  readonly #givingLists = new TextCache<Sqlite.Statement>(maxPreparedStatements, maxPreparedLength)
  readonly #givingObjects = new TextCache<Sqlite.Statement>(maxPreparedStatements, maxPreparedLength)
  #isInWalMode = false

  constructor(database: Sqlite.Database) {
    this.#database = database
    try {
      this.#useWalMode()
    } catch (error) {
      // Another process is opening the file too. The first statement tries again.
      if (!isBusy(error)) {
        throw error
      }
    }
  }

  async acquire(withinMs: number | undefined): Promise<void> {
    if (this.isFree) {
      this.isFree = false
    } else {
      await this.#queue.wait(withinMs)
    }
  }

  release(): void {
    this.isFree = this.#queue.size === 0
    this.#queue.serveNext()
  }

  execute({ sql, parameters, store }: Statement): QueryResult<Row> {
    const prepared = this.prepare(sql, store !== undefined)
    if (!prepared.reader) {
      const { changes, lastInsertRowid } = prepared.run(parameters)
      return { rows: [], numAffectedRows: BigInt(changes), insertId: BigInt(lastInsertRowid) }
    }
    if (store?.maxBytes === undefined) {
      return { rows: prepared.all(parameters) as Row[] }
    }
    const rows: Row[] = []
    let size = 0
    for (const row of prepared.iterate(parameters) as Iterable<unknown[]>) {
      size += sizeOfValues(row)
      if (size > store.maxBytes) {
        throw new ResultTooLarge()
      }
      rows.push(row)
    }
    return { rows }
  }

  /** Keeps prepared statements by their text. */
  prepare(sql: string, givesLists: boolean): Sqlite.Statement {
    const cache = givesLists ? this.#givingLists : this.#givingObjects
    const kept = cache.get(sql)
    if (kept && !kept.busy) {
      return kept
    }
    this.#useWalMode()
    const prepared = this.#database.prepare(sql)
    if (givesLists && prepared.reader) {
      prepared.raw()
    }
    return cache.keep(sql, prepared)
  }

  #useWalMode(): void {
    if (!this.#isInWalMode) {
      this.#database.pragma('journal_mode = WAL')
      this.#isInWalMode = true
    }
  }
}

class SqliteLease implements Lease {
  readonly #file: SqliteFile
  readonly #timeout: number | undefined
  #hasConnection = false

  constructor(file: SqliteFile, timeout: number | undefined) {
    this.#file = file
    this.#timeout = timeout
  }

  async executeQuery<Answer>(statement: Statement): Promise<QueryResult<Answer>> {
    const isFirst = !this.#hasConnection
    const timeout = statement.store ? this.#timeout : undefined
    const busyTimeout = statement.store ? (timeout ?? busyTimeoutMs) : untimedBusyTimeoutMs
    const began = performance.now()
    let busySince: number | undefined = timeout === undefined ? undefined : began
    for (let pause = 1; ; pause = Math.min(pause * 2, longestPauseMs)) {
      if (!this.#hasConnection) {
        await this.#acquire(timeout === undefined ? undefined : Math.max(1, began + timeout - performance.now()))
      }
      try {
        return this.#file.execute(statement) as QueryResult<Answer>
      } catch (error) {
        busySince ??= performance.now()
        if (!isBusy(error) || performance.now() - busySince >= busyTimeout) {
          throw error
        }
      }
      // Nothing has begun yet, so reads can have the connection while this write waits.
      if (isFirst) {
        this.release()
      }
      await sleep(pause)
    }
  }

  async *streamQuery<Answer>({ sql, parameters, query }: CompiledQuery): AsyncIterableIterator<QueryResult<Answer>> {
    if (query.kind !== 'SelectQueryNode') {
      throw new Error('SQLite can stream only a select query')
    }
    if (!this.#hasConnection) {
      await this.#acquire(undefined)
    }
    for (const row of this.#file.prepare(sql, false).iterate(parameters)) {
      yield { rows: [row as Answer] }
    }
  }

  release(): void {
    if (this.#hasConnection) {
      this.#hasConnection = false
      this.#file.release()
    }
  }

  async #acquire(withinMs: number | undefined): Promise<void> {
    await this.#file.acquire(withinMs)
    this.#hasConnection = true
  }
}
