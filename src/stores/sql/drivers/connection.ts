import type { QueryResult } from 'kysely'
import { Unavailable } from '../../../errors/http'
import { withDeadline } from '../../../values/awaitable'
import { ResultTooLarge } from '../../storage'
import { isConnectionLost, isReadOnly } from '../failures'
import type { Row, Statement } from '../statement'
import type { Backend, Client, ClientFactory } from './server'

const goodbyeMs = 1000
/** Allowed on top of `maxBytes`, for what the protocol adds to the rows. */
const protocolBytes = 64 * 1024

/** What a connection tells its pool. */
export interface ConnectionEvents {
  closed(connection: Connection): void
  /** The connection broke or was cut while in use, so the server may still be working for it. */
  abandoned(connection: Connection): Promise<void>
  /** The server refused a write because it is no longer the primary. */
  readOnly(): void
}

/** A statement that has not been answered yet. */
export interface Pending {
  readonly sql: string
  /** The socket's `bytesRead` beyond which the answer is too large. */
  readonly maxBytesRead: number
  fail(error: Error): void
}

/** One connection to a database server. Unlike the drivers' own, it can be given up at any moment. */
export class Connection {
  readonly client: Client
  backend: Backend | undefined
  /** The statement under way. While the connection opens, its `sql` is empty. */
  pending: Pending | undefined
  /** Whether a caller has it. */
  isLeased = false
  /** Whether that caller is a store or a transaction, and not other code, whose statements may take very long. */
  isTimed = false
  /** Whether it is to be closed, instead of used again, when it is released. */
  isStale = false
  /** When the server last answered, by `performance.now()`. */
  answeredAt = 0
  #state: 'new' | 'open' | 'closed' = 'new'
  #closedBy: Error | undefined
  #isOverTcp = false
  readonly #events: ConnectionEvents

  constructor(createClient: ClientFactory, events: ConnectionEvents) {
    this.#events = events
    this.client = createClient((error) => this.#lose(error))
  }

  get isNew(): boolean {
    return this.#state === 'new'
  }

  get isOpen(): boolean {
    return this.#state === 'open'
  }

  async open(withinMs: number): Promise<void> {
    const timer = setTimeout(() => {
      void this.abort(new Unavailable('The database did not accept a connection in time'))
    }, withinMs)
    try {
      await this.#unlessClosed(async () => {
        await this.client.connect()
        this.backend = await this.#identify(false)
      })
    } catch (error) {
      await this.abort(error as Error)
      throw error
    } finally {
      clearTimeout(timer)
    }
    if (this.#closedBy) {
      throw this.#closedBy
    }
    this.#state = 'open'
    this.#isOverTcp = this.client.socket.remotePort !== undefined
    this.answeredAt = performance.now()
    this.client.socket.on('data', () => this.#checkSize())
  }

  execute(statement: Statement): Promise<QueryResult<Row>> {
    if (this.#closedBy) {
      return Promise.reject(this.#closedBy)
    }
    const answer = new Promise<QueryResult<Row>>((resolve, reject) => {
      const { socket } = this.client
      const maxBytes = statement.store?.maxBytes
      const maxBytesRead = maxBytes === undefined ? Infinity : socket.bytesRead + maxBytes + protocolBytes
      const pending: Pending = { sql: statement.sql, maxBytesRead, fail: reject }
      this.pending = pending
      this.client.query(statement, (error, result) => {
        if (this.pending !== pending) {
          return
        }
        this.pending = undefined
        this.answeredAt = performance.now()
        if (error) {
          this.#noteFailure(error, statement)
          reject(error)
        } else {
          resolve(result)
        }
      })
    })
    if (this.client.isBehindPooler && statement.store && statement.sql === 'begin') {
      return answer.then(async (result) => {
        this.backend = await this.#unlessClosed(() => this.#identify(true), statement.sql)
        return result
      })
    }
    return answer
  }

  /**
   * Gives the connection up, and fails its statement. If it was in use, the server is first told to stop that work,
   * unless it is sure to notice by itself.
   */
  async abort(reason: Error, { serverNotices = false } = {}): Promise<void> {
    if (this.#state === 'closed') {
      return
    }
    const { pending } = this
    const wasInUse = this.isOpen && this.isLeased
    this.#markClosed(reason)
    if (wasInUse && !serverNotices) {
      // No more of the answer is read meanwhile. A pooler passes on a cancel request only while the socket is open.
      this.client.socket.pause()
      await this.#events.abandoned(this)
    }
    this.client.socket.destroy()
    pending?.fail(reason)
  }

  /** Closes a connection that is not in use. */
  async close(): Promise<void> {
    if (this.#state === 'closed') {
      return
    }
    this.#markClosed(new Unavailable('The connection to the database is closed'))
    const { socket } = this.client
    const closed = new Promise<void>((resolve) => socket.once('close', () => resolve()))
    this.client.sayGoodbye()
    await withDeadline(closed, goodbyeMs, () => {})
    socket.destroy()
  }

  /** Both ends of a Unix socket see it close. Over TCP, something between may have reset only this end. */
  #lose(error: Error): void {
    void this.abort(error, { serverNotices: !this.#isOverTcp })
  }

  #markClosed(reason: Error): void {
    this.#state = 'closed'
    this.#closedBy = reason
    this.pending = undefined
    this.#events.closed(this)
  }

  /** Runs the driver's own work in such a way that `abort` ends the wait for it. */
  async #unlessClosed<Result>(work: () => Promise<Result>, sql = ''): Promise<Result> {
    try {
      return await new Promise((resolve, reject) => {
        this.pending = { sql, maxBytesRead: Infinity, fail: reject }
        work().then(resolve, reject)
      })
    } finally {
      this.pending = undefined
    }
  }

  /** A server that only speaks the same protocol may not know the catalogue that this asks. */
  #identify(isInTransaction: boolean): Promise<Backend | undefined> {
    return this.client.identify(isInTransaction).catch(() => undefined)
  }

  /** Counted on the socket, since the drivers collect a whole row, however large, before they show it. */
  #checkSize(): void {
    if (this.pending && this.client.socket.bytesRead > this.pending.maxBytesRead) {
      void this.abort(new ResultTooLarge(), { serverNotices: true })
    }
  }

  #noteFailure(error: Error, { sql }: Statement): void {
    // After a failed rollback nobody knows whether the transaction is still open.
    if (isConnectionLost(error) || sql === 'rollback') {
      this.#lose(error)
    } else if (isReadOnly(error)) {
      this.#events.readOnly()
    }
  }
}
