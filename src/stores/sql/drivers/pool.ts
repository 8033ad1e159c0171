import type { QueryResult } from 'kysely'
import { Unavailable } from '../../../errors/http'
import { andThen, type Awaitable } from '../../../values/awaitable'
import type { Row, Run, Statement } from '../statement'
import { Connection, type ConnectionEvents } from './connection'
import type { Lease } from './driver'
import type { ClientFactory } from './server'
import { WaitQueue } from './wait-queue'
import { Watchdog } from './watchdog'

export const defaultPoolSize = 10
/** How long it may take to open a connection, and to get a free one where no `timeout` applies. */
const connectTimeoutMs = 10_000
const idleTimeoutMs = 10_000
const checkEveryMs = 3000

/**
 * The connections to a database server. The pools of pg and mysql2 cannot drop all their connections at once, nor give
 * up one that is being opened, and recovery from a failover needs both.
 */
export class Pool {
  readonly #createClient: ClientFactory
  readonly #size: number
  readonly timeout: number | undefined
  readonly #connections = new Set<Connection>()
  /** The one that was used last is used next, so that the others can time out. */
  #idle: Connection[] = []
  readonly #queue = new WaitQueue<Connection>()
  readonly #watchdog: Watchdog
  #timer: NodeJS.Timeout | undefined
  #onDrained: (() => void) | undefined

  readonly #events: ConnectionEvents = {
    closed: (connection) => this.#remove(connection),
    abandoned: (connection) => {
      this.#startChecks()
      return this.#watchdog.cleanUpAfter(connection)
    },
    readOnly: () => this.replaceQuietSince(Infinity),
  }

  constructor(createClient: ClientFactory, size: number, timeout: number | undefined) {
    this.#createClient = createClient
    this.#size = size
    this.timeout = timeout
    this.#watchdog = new Watchdog(createClient, (silentSince) => this.replaceQuietSince(silentSince))
  }

  lease(): Lease {
    return new PoolLease(this)
  }

  /** Runs one statement on any connection. */
  readonly run: Run = (sql, values) =>
    new PoolLease(this).executeQuery<Row>({ sql, parameters: values.list, store: values, isAlone: true })

  /** A connection for one caller alone. It may be a new one, which that caller opens. */
  acquire(timeout: number | undefined, isForRelation: boolean): Awaitable<Connection> {
    if (this.#onDrained) {
      throw new Error('The database has been closed with destroy()')
    }
    const free = this.#take()
    if (free) {
      return free
    }
    return this.#queue.wait(timeout ?? connectTimeoutMs, (timeout ?? Infinity) / 2, isForRelation)
  }

  release(connection: Connection): void {
    connection.isLeased = false
    if (connection.client.isBehindPooler) {
      connection.backend = undefined
    }
    if (!connection.isOpen) {
      return
    }
    if (connection.isStale || (this.#onDrained && this.#queue.size === 0)) {
      void connection.close()
    } else if (this.#queue.size > 0) {
      connection.isLeased = true
      this.#queue.serveNext(connection)
    } else {
      connection.client.socket.unref()
      this.#idle.push(connection)
    }
  }

  /** When one connection fails, those that have not answered since then are likely to lead to the same dead server. */
  replaceQuietSince(time: number): void {
    for (const connection of [...this.#connections]) {
      if (connection.isOpen && connection.answeredAt <= time) {
        connection.isStale = true
        if (!connection.isLeased) {
          void connection.close()
        }
      }
    }
  }

  /** Closes each connection as soon as it is free. */
  async close(): Promise<void> {
    const drained = new Promise<void>((resolve) => {
      this.#onDrained = resolve
    })
    await Promise.all([...this.#idle].map((connection) => connection.close()))
    if (this.#connections.size > 0) {
      await drained
    }
    clearInterval(this.#timer)
  }

  #take(): Connection | undefined {
    let connection = this.#idle.pop()
    if (connection) {
      connection.client.socket.ref()
    } else if (this.#connections.size < this.#size) {
      connection = new Connection(this.#createClient, this.#events)
      this.#connections.add(connection)
      this.#startChecks()
    } else {
      return undefined
    }
    connection.isLeased = true
    return connection
  }

  #remove(connection: Connection): void {
    this.#connections.delete(connection)
    this.#idle = this.#idle.filter((other) => other !== connection)
    try {
      const next = this.#queue.size > 0 ? this.#take() : undefined
      if (next) {
        this.#queue.serveNext(next)
      }
    } catch {
      // No client could be made, as when a certificate's file has gone. The next new caller gets that error.
    }
    if (this.#connections.size === 0) {
      this.#onDrained?.()
    }
  }

  /** One timer for the whole pool keeps these checks off the path of a statement. */
  #startChecks(): void {
    this.#timer ??= setInterval(() => this.#check(), checkEveryMs).unref()
  }

  #check(): void {
    const idleSince = performance.now() - idleTimeoutMs
    for (const connection of this.#idle.filter(({ answeredAt }) => answeredAt < idleSince)) {
      void connection.close()
    }
    void this.#watchdog.check(this.#connections)
    if (this.#connections.size === 0 && !this.#watchdog.hasWork) {
      clearInterval(this.#timer)
      this.#timer = undefined
    }
  }
}

class PoolLease implements Lease {
  readonly #pool: Pool
  #connection: Connection | undefined
  /** A transaction begins with a store's statement, and so the user's own queries in it have the timeout too. */
  #isTimed = false

  constructor(pool: Pool) {
    this.#pool = pool
  }

  async executeQuery<Answer>(statement: Statement): Promise<QueryResult<Answer>> {
    this.#isTimed ||= statement.store !== undefined
    const timeout = this.#isTimed ? this.#pool.timeout : undefined
    let isSettled = false
    let timer: NodeJS.Timeout | undefined
    if (timeout !== undefined) {
      const began = performance.now()
      const expire = (): void => {
        if (!isSettled) {
          this.#expire(began)
        }
      }
      // Timers run before sockets are read. After a busy moment, an answer that has arrived must still count.
      timer = setTimeout(() => setImmediate(expire), timeout)
    }
    try {
      const connection = this.#connection ?? (await this.#acquire(timeout, statement.store?.isForRelation))
      connection.isTimed = this.#isTimed
      return (await connection.execute(statement)) as QueryResult<Answer>
    } finally {
      isSettled = true
      clearTimeout(timer)
      if (statement.isAlone) {
        this.release()
      }
    }
  }

  async *streamQuery<Answer>(statement: Statement): AsyncIterableIterator<QueryResult<Answer>> {
    const connection = this.#connection ?? (await this.#acquire(undefined))
    for await (const row of connection.client.stream(statement)) {
      yield { rows: [row as Answer] }
    }
  }

  release(): void {
    if (this.#connection) {
      this.#pool.release(this.#connection)
      this.#connection = undefined
    }
  }

  #acquire(timeout: number | undefined, isForRelation = false): Awaitable<Connection> {
    return andThen(this.#pool.acquire(timeout, isForRelation), (connection) => {
      this.#connection = connection
      return connection.isNew ? connection.open(connectTimeoutMs).then(() => connection) : connection
    })
  }

  #expire(began: number): void {
    // With no connection yet, the wait for one has timed out by itself.
    if (this.#connection) {
      this.#pool.replaceQuietSince(began)
      void this.#connection.abort(new Unavailable('The database did not answer in time'))
    }
  }
}
