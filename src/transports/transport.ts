import type { IncomingMessage, Server } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { App } from '../app/app'
import type { Mount } from '../call/mount'
import type { Awaitable } from '../values/awaitable'
import type { Gateway } from './gateway'

/** The names that the `transports` options take. */
export const transportNames = ['rest', 'websocket', 'socketio', 'primus', 'graphql'] as const

/** The name of a protocol. */
export type TransportName = (typeof transportNames)[number]

/** Whether a protocol serves a service. GraphQL needs a model to make its types from. */
export function carries(transport: TransportName, mount: Mount): boolean {
  return mount.isOn(transport) && (transport !== 'graphql' || mount.model?.open === false)
}

/** What the app lends a transport. */
export interface TransportHost {
  readonly gateway: Gateway
  /** A Fastify scope of the transport's own. */
  readonly scope: FastifyInstance
  /** Throws the 403 for a request from an origin that `cors` does not allow. */
  checkOrigin(request: FastifyRequest): void
  /**
   * A server that never listens, and gets each `request` and `upgrade` at or below a path. These have passed Fastify's
   * hooks, CORS and `checkOrigin`, and their URLs have lost any prefix that the app is mounted under.
   * With `upgradesOnly` it takes just the upgrades to the routes that the transport registers itself.
   */
  claim(path: string, options?: { upgradesOnly?: boolean }): Server
  /** Fastify's request for one that reached a claimed server. */
  requestOf(raw: IncomingMessage): FastifyRequest
}

/** A protocol that decodes calls for the gateway, and encodes its answers and the hub's events. */
export interface Transport {
  /** Absent on a plugin that only needs to start with the app, and serves no calls. */
  readonly name?: TransportName
  /** Runs before the services' `setup`. */
  start(host: TransportHost): Awaitable<void>
  /** Closes its sockets, promptly. Calls in flight have been answered by then. */
  close(): Awaitable<void>
}

const added = new WeakMap<App, Transport[]>()

/** The transports that plugins have added to an app. A plugin pushes its own. */
export function transportsOf(app: App): Transport[] {
  if (!added.has(app)) {
    added.set(app, [])
  }
  return added.get(app)!
}
