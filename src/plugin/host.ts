import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { App } from '../app/app'
import type { ServiceExtension } from '../call/extension'
import type { AppLimits } from '../call/limits'
import type { Change } from '../changes/change'
import type { ChangeLog } from '../changes/log'
import type { ChangeTracker } from '../changes/tracker'
import type { RateCounter } from '../guards/rate-limit'
import type { ActionName } from '../service/actions'
import type { Connection, User } from '../service/params'
import type { Transport } from '../server/transport'
import type { Awaitable } from '../values/awaitable'
import type { ServiceInfo } from '../description/types'
import type { IdempotencyStore } from './idempotency-store'
import type { WatchedReads } from './watched-reads'

/** Whoever is making a call. */
export interface CallerInfo {
  /** The transport's name. */
  readonly transport: string
  /** The HTTP request, or the socket's handshake. */
  readonly request: { readonly headers: IncomingHttpHeaders; readonly ip: string }
  /** The socket's own params. A call over HTTP has none. */
  readonly connection?: Connection | undefined
}

/** What a start step is given. */
export interface StartingApp {
  /** A Fastify scope of the step's own. Routes that are added here pass no middleware of Alula's. */
  readonly fastify: FastifyInstance
  /** Every service, in mounting order. */
  readonly services: readonly ServiceInfo[]
  /** The checks that plugins have added, by name. */
  readonly checks: ReadonlyMap<string, () => unknown>
  /** Becomes true once the app has begun to close. */
  readonly isClosing: boolean
}

/** The points at which a plugin attaches to an app. Several plugins may use each, in the order that they were configured. */
export interface PluginHost {
  /** The app, for mounting services, adding routes and logging. */
  readonly app: App
  /** The app's limits, with their defaults. */
  readonly limits: AppLimits

  /** Adds a step that runs once the wiring is checked, before any service's `setup`. A throw stops the start. */
  onStart(step: (starting: StartingApp) => Awaitable<void>): void
  /** Adds a step that runs after the services' `teardown`, also when the start has failed. The last added runs first. */
  onClose(step: () => Awaitable<void>): void
  /** Adds a check of something that the app can do without. While it throws or rejects, `health` says `degraded`. */
  addCheck(name: string, check: () => unknown): void

  /**
   * Adds a function that says who is calling, before any middleware. The first function to return a user sets
   * `params.user`, and one that throws refuses the call. `path` is the service's or the plain route's. The function also
   * runs to decide which events a socket may hear, and those events wait for a promise that it returns.
   */
  identify(identify: (caller: CallerInfo, path: string) => Awaitable<User | undefined>): void
  /** Runs `identify` and the guards of reading again for a socket, and refreshes its live lists. */
  recheck(connection: Connection): void
  /** Adds a function that sees each string on its way to a client. It returns what to send, or `undefined` to drop the field. */
  redact(redact: (text: string, field: string | undefined) => string | undefined): void

  /** Describes the service at a path, and builds it if need be. It throws where there is none. */
  describe(path: string): ServiceInfo
  /**
   * Extends the service at a path, and every other service on the same table. `extend` runs once for each of them.
   * Its `fieldFor` gives that service's name for a field of the one at `path`, or `undefined` if it has no such field.
   * `option` names the plugin's option that `path` came from, for the start error when nothing is mounted there.
   */
  extendService(
    path: string,
    extend: (service: ServiceInfo, fieldFor: (field: string) => string | undefined) => ServiceExtension,
    option?: string,
  ): void
  /** Calls an action with no guard, model, hook or event. `args` are the action's own, ending with params. */
  callUnhooked(path: string, action: ActionName, ...args: unknown[]): Promise<unknown>
  /**
   * Follows each committed change to the table of the service at a path, through any service and on any instance.
   * `follower` runs before live lists and events learn of the change. Publishers wait for a promise that it gives.
   */
  follow(path: string, follower: (change: Change) => Awaitable<void>): void
  /**
   * Learns what a piece of work reads, for a cache. `onChange` is called once, when a write on any instance touches that.
   *
   * @example
   * const reads = host.watchReads(() => cache.delete(id))
   * cache.set(id, { reads, plan: reads.record(() => host.app.service('plans').read(id)) })
   */
  watchReads(onChange: () => void): WatchedReads
  /**
   * Runs an action once the transaction that the calling code is in has committed or rolled back, or at once outside of
   * one. `isInDoubt` says that the commit failed, so that the database may have done either. A throw is logged.
   */
  afterTransaction(action: (isInDoubt: boolean) => Awaitable<void>): void

  /** Adds a protocol. Configure it before any `transports` option names it. */
  addTransport(transport: Transport): void
  /** Sets the log that carries changes and events between instances. An app can have only one. */
  setChangeLog(log: ChangeLog): void
  /** Sets the tracker that reads changes from a database, whoever wrote them, and runs `onChange` listeners. An app can have only one. */
  setChangeTracker(tracker: ChangeTracker): void
  /** Sets where the answers to calls with an idempotency key are kept. An app can have only one. */
  setIdempotencyStore(store: IdempotencyStore): void
  /** Sets where rate limits are counted for all instances. An app can have only one. */
  setRateCounter(counter: RateCounter): void
}
