import type { Socket } from 'node:net'
import type { QueryResult } from 'kysely'
import type { Row, Statement } from '../statement'

/** One connection of pg or mysql2, behind one interface. */
export interface Client {
  /** The socket. It is replaced while connecting where TLS is used. */
  readonly socket: Socket
  connect(): Promise<void>
  query(statement: Statement, done: (error: Error | null | undefined, result: QueryResult<Row>) => void): void
  stream(statement: Statement): AsyncIterable<unknown>
  /** Whether a pooler stands between, so that each transaction may have another backend. Known after `identify`. */
  readonly isBehindPooler: boolean
  /** Asks the server which backend serves this client now. Gives nothing where there is no lasting one. */
  identify(isInTransaction: boolean): Promise<Backend | undefined>
  /** Asks, on this connection, what has become of another connection's statement. */
  inspect(backend: Backend | undefined, sql: string): Promise<BackendState>
  /** Ends another connection's backend, and with it its statement, its transaction and its locks. */
  terminate(backend: Backend): Promise<void>
  /** Stops this connection's own statement, where the protocol has a way that needs no backend. */
  cancel?(): Promise<void>
  /** Tells the server that the connection is about to close. */
  sayGoodbye(): void
}

/** The process or thread of the server that serves a connection. */
export interface Backend {
  readonly id: string
  /** Tells it from a later one with the same id. */
  readonly mark: string
  /** Tells its server from another at the same address. */
  readonly server: string
}

/**
 * - `running`: the server is at work on the statement, or cannot say.
 * - `lost`: its backend is idle or gone, so the statement or its answer was lost on the way.
 * - `missing`: no backend was found. That means a failover, unless a load balancer chose another server to ask.
 */
export type BackendState = 'running' | 'lost' | 'missing'

/** Runs one of the driver's own statements. */
export function ask<Answer>(client: Client, sql: string, ...parameters: unknown[]): Promise<Answer[]> {
  return new Promise((resolve, reject) => {
    client.query({ sql, parameters }, (error, result) => (error ? reject(error) : resolve(result.rows as Answer[])))
  })
}

/** Makes a client. `onLost` is called when its connection breaks. */
export type ClientFactory = (onLost: (error: Error) => void) => Client

/** How long a socket may be quiet before the operating system checks that its peer is still there. */
export const keepAliveMs = 10_000
