import type { IncomingMessage, Server } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Message } from '../broadcast/message'
import type { AppLimits } from '../call/limits'
import type { ServiceInfo } from '../description/types'
import type { HttpError } from '../errors/http'
import type { Connection, Provider } from '../service/params'
import type { Awaitable } from '../values/awaitable'

/** The names that the `transports` options take. */
export const transportNames = ['rest', 'websocket', 'socketio', 'primus', 'graphql'] as const

/** The name of one of Alula's own transports. */
export type TransportName = (typeof transportNames)[number]

/** The name of one of Alula's own transports, or of one that a plugin adds. */
export type AnyTransportName = TransportName | (string & {})

/** A protocol. It decodes calls, and encodes answers and events. The app does everything between. */
export interface Transport {
  /** What the `transports` options call it. */
  readonly name: string
  /** The `params.provider` of its calls. Default: `Providers.rest` over HTTP, and `Providers.websocket` on a socket. */
  readonly provider?: Provider
  /** Whether it has a way to offer a service. Its clients can neither call nor hear one that it does not serve. Default: yes. */
  serves?(service: ServiceInfo): boolean
  /** Runs before the services' `setup`. */
  start(host: TransportHost): Awaitable<void>
  /** Closes its sockets, promptly. Calls in flight have been answered by then. */
  close(): Awaitable<void>
}

/** What a transport's `start` is given: the app's server, its limits, and sessions in which to run clients' calls. */
export interface TransportHost {
  /** A Fastify scope of the transport's own. It reads bodies as the app does, within the app's limits. */
  readonly fastify: FastifyInstance
  /** The app's limits. */
  readonly limits: AppLimits
  /** The services that are on this transport. */
  readonly services: readonly ServiceInfo[]
  /** Throws the 403 for a request from an origin that `cors` does not allow. */
  checkOrigin(request: FastifyRequest): void
  /** Throws the 400 for input that is past the limits. A call's data and query are checked without it. */
  checkInput(input: unknown): void
  /**
   * A server that never listens, and gets each `request` and `upgrade` at or below a path. These have passed Fastify's
   * hooks, CORS and `checkOrigin`, and their URLs have lost any prefix that the app is mounted under.
   * With `upgradesOnly` it takes just the upgrades to the routes that the transport registers itself.
   */
  claim(path: string, options?: { upgradesOnly?: boolean }): Server
  /** Fastify's request for one that reached a claimed server. */
  requestOf(raw: IncomingMessage): FastifyRequest
  /** Serves the client of one HTTP request. */
  httpSession(reply: FastifyReply): HttpSession
  /** Serves the client of one socket, given its handshake. */
  socketSession(request: FastifyRequest, socket: RawSocket): SocketSession
}

/** A call as a transport decoded it. The app checks all of it. */
export interface Call {
  /** The service's path, with any parameters filled in, or given as `route`. */
  readonly path: string
  /** The values of the parameters, where `path` is spelled as it was mounted. */
  readonly route?: Record<string, string>
  /** An action, by either of its names, or an exposed method. */
  readonly method: string
  /** The record's id. `null` stands for all records that match the query. */
  readonly id?: unknown
  /** The data of a write or of an exposed method. */
  readonly data?: unknown
  /** The query. */
  readonly query?: unknown
  /** Makes a write happen once, where a plugin covers it. Over HTTP the default comes from the `Idempotency-Key` header. */
  readonly idempotencyKey?: unknown
}

/** A call that succeeded. */
export interface Success {
  /** What the client may see of the result. */
  readonly json: string
  /** Tells it from a failure. */
  readonly error?: undefined
}

/** A call that failed. */
export interface Failure {
  /** The error body that every transport sends. */
  readonly json: string
  /** The error, for its `code` and `headers`. Send only `json`, from which secrets have been taken out. */
  readonly error: HttpError
}

/** Runs the calls of one client. `HttpSession` and `SocketSession` add what each kind of connection needs. */
export interface TransportSession {
  /** Decodes a call and runs it, through middleware, rules, the model and hooks. It never throws, even if `decode` does. */
  answer(decode: () => Call): Awaitable<Success | Failure>
  /** What the client may be told of anything thrown. A fault of the server's is logged, and its text is left out. */
  failure(thrown: unknown): Failure
}

/** The client of one HTTP request. */
export interface HttpSession extends TransportSession {
  /** Sends the response, within the `unreadBytes` limit. It does nothing where middleware has sent one. */
  send(status: number, contentType: string, text: string): void
}

/** What the app needs of a socket to hold it to the limits. */
export interface RawSocket {
  /** How many bytes wait to be sent. */
  unsentBytes(): number
  /** Closes it at once, and frees those bytes. */
  terminate(): void
  /** Stops reading from it. */
  pause(): void
  /** Reads from it again. */
  resume(): void
  /** How many frames may run on top of `callsPerSocket`, where the protocol's own frames must still get through. */
  readonly spareCalls?: number
}

/** The client of one socket. */
export interface SocketSession extends TransportSession {
  /** Whether nothing more will be sent. */
  readonly isClosed: boolean
  /**
   * Admits the client, which must come before its first call. `onEvent` gets each event that it may hear, in order.
   * `params` are added to the connection, which is what this gives.
   */
  join(onEvent: (message: Message) => void, params?: object): Connection
  /** Serves a frame now, or once the socket is within its limits. `bytes` is its size in memory. `serve` must not fail. */
  admit(bytes: number, serve: () => Awaitable<void>): void
  /** For a socket whose `pause` may do nothing: the 429 to send in place of `admit`, once too many frames wait. */
  backlogRefusal(): Failure | undefined
  /** Counts a message that is about to be written. `false` means that the socket is closed, so it must not be. */
  maySend(bytes: number, kind: 'answer' | 'event'): boolean
  /** Counts what was written without `maySend`, such as the replies that a socket library makes by itself. */
  recountUnsent(): void
  /** Counts a subscription and its memory until the function that this gives is called. Past a limit, it throws. */
  addSubscription(bytes: number): () => void
  /** Closes the socket at once. */
  drop(): void
  /**
   * Call it when the socket has closed. `saidGoodbye` means that the client closed it cleanly, in which case the frames
   * that were waiting are still served. `onLeft` runs after that.
   */
  closed(saidGoodbye: boolean, onLeft?: () => void): void
}
