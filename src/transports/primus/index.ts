import type { EventEmitter } from 'node:events'
import type { IncomingMessage, Server } from 'node:http'
import type { App } from '../../app/app'
import { requireUnbundled } from '../../errors/peer'
import type { Message } from '../../events/message'
import { isList, isRecord } from '../../values/records'
import { pausing, unsentOn, type LowSocket } from '../feathers/buffers'
import { refuseHiddenOrigins } from '../feathers/fallbacks'
import { feathersEventName, FeathersSession, maxArguments } from '../feathers/session'
import { socketNaming } from '../named-limit'
import { transportsOf, type TransportHost } from '../transport'

/** A handshake as `authorize` gets it. */
export type PrimusRequest = IncomingMessage & {
  /** The connection's params. */
  feathers: Record<string, unknown>
}

/** The part of Primus's server that is typed here. The rest of its API is there as Primus documents it. */
export interface PrimusServer extends EventEmitter {
  /** Judges each handshake. */
  authorize(judge: (request: PrimusRequest, done: (error?: unknown) => void) => void): this
  /** Sends an event to every client. */
  send(event: string, ...args: unknown[]): this
  /** The browser client's source. */
  library(): string
}

/** Primus's own options. */
export interface PrimusOptions {
  /** The library below it, such as `websockets`, `engine.io` or `sockjs`. Default: `websockets`. */
  transformer?: string
  /** Where it is served. Default: `/primus`. */
  pathname?: string
  [option: string]: unknown
}

declare module '../../app/app' {
  interface App {
    /** The Primus server, from the start on, where `primus()` is configured. */
    primus: PrimusServer
  }
}

interface Spark extends EventEmitter {
  readonly request: PrimusRequest
  readonly socket: LowSocket & { terminate?(): void }
  write(packet: unknown): void
  end(data: undefined, options: { reconnect: boolean }): void
  reserved(event: unknown): boolean
}

interface Primus extends PrimusServer {
  plugin(name: string, plugin: unknown): void
  use(name: string, layer: (request: PrimusRequest, response: unknown) => void, level: number): void
  transform(type: 'incoming', transformer: (this: Spark, packet: { data: unknown }) => boolean): void
  destroy(options: object, done: () => void): void
}

const install = 'primus primus-emitter'
const Primus = requireUnbundled('primus', 'alula/primus', install) as new (server: Server, options: object) => Primus
const emitter = requireUnbundled('primus-emitter', 'alula/primus', install)

/** primus-emitter's kinds of packet. */
const packets = { event: 0, ack: 1 }

/** Serves Feathers' Primus protocol on the app's port. `configure` gets the server, for `authorize` and your own events. */
export function primus(options: PrimusOptions = {}, configure?: (primus: PrimusServer) => void): (app: App) => void {
  return (app) => {
    let server: Primus
    transportsOf(app).push({
      name: 'primus',
      start(host) {
        refuseHiddenOrigins(host.scope)
        const { pathname = '/primus' } = options
        const defaults = {
          transformer: 'websockets',
          maxLength: host.gateway.limits.bodyBytes,
          iknowhttpsisbetter: true,
          transport: { WebSocket: socketNaming(host.gateway.limits) },
        }
        app.primus = server = new Primus(host.claim(pathname), { ...defaults, ...options, pathname })
        serve(server, host)
        configure?.(server)
      },
      close: () => new Promise((resolve) => server.destroy({ close: false, reconnect: true }, resolve)),
    })
  }
}

function packetOf(message: Message): object {
  return { type: packets.event, data: [feathersEventName(message), JSON.parse(message.json)] }
}

function serve(server: Primus, host: TransportHost): void {
  const { gateway } = host
  const sessions = new WeakMap<Spark, FeathersSession>()
  server.plugin('emitter', emitter)
  server.use('feathers', (request, _response) => void (request.feathers = {}), 0)
  server.on('connection', (spark: Spark) => {
    const { request, socket } = spark
    const session = new FeathersSession('primus', host.requestOf(request), request.feathers, gateway, {
      ...pausing(socket),
      send: (message) => spark.write(message.encodedBy(packetOf)),
      drop: () => (socket.terminate ? socket.terminate() : spark.end(undefined, { reconnect: true })),
      unsent: () => unsentOn(socket),
    })
    sessions.set(spark, session)
    request.feathers = session.peer.connection
    // SockJS has no limit of its own, and passes on whatever JSON a frame holds.
    spark.prependListener('incoming::data', (frame: unknown) => {
      if (
        (typeof frame === 'string' || Buffer.isBuffer(frame)) &&
        Buffer.byteLength(frame) <= gateway.limits.bodyBytes
      ) {
        return
      }
      sessions.delete(spark)
      session.drop()
    })
    spark.once('end', () => gateway.hub.disconnect(session.peer))
  })
  server.transform('incoming', function ({ data: packet }) {
    // primus-emitter would throw on an empty message.
    if (!isRecord(packet)) {
      return packet !== null && packet !== undefined
    }
    if (!isList(packet.data)) {
      return true
    }
    if (packet.type !== packets.event) {
      return packet.data.length <= maxArguments
    }
    const [event, ...args] = packet.data
    if (
      args.length <= maxArguments &&
      typeof event === 'string' &&
      !this.reserved(event) &&
      this.listenerCount(event) > 0
    ) {
      return true
    }
    const { id } = packet
    sessions
      .get(this)
      ?.receive(
        event,
        args,
        typeof id === 'number' ? (...data) => this.write({ type: packets.ack, id, data }) : undefined,
      )
    return false
  })
}
