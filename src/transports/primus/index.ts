import type { EventEmitter } from 'node:events'
import type { IncomingMessage, Server } from 'node:http'
import { requireUnbundled } from '../../errors/peer'
import type { App } from '../../index'
import { definePlugin, type Message, type TransportHost } from '../../plugin'
import { isList, isRecord } from '../../values/records'
import { abnormalClosure, limitedWebSocket, limitedWebSocketServer } from '../../wire/limited-websocket'
import { FeathersConnection, feathersEventName, maxArguments } from '../feathers/connection'
import { LibrarySocket, type UnderlyingSocket } from '../feathers/library-socket'
import { PollingGuard } from '../feathers/polling'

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
  readonly socket: UnderlyingSocket & EventEmitter
  write(packet: unknown): void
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
  return definePlugin('primus', (plugin) => {
    let server: Primus
    plugin.addTransport({
      name: 'primus',
      start(host) {
        const { limits } = host
        const { pathname = '/primus' } = options
        const defaults = {
          transformer: 'websockets',
          maxLength: limits.bodyBytes,
          iknowhttpsisbetter: true,
          // The first is for the websockets transformer, and the second for engine.io.
          transport: { WebSocket: limitedWebSocket(limits), wsEngine: limitedWebSocketServer(limits) },
        }
        const polling = new PollingGuard(host)
        server = new Primus(host.claim(pathname), { ...defaults, ...options, pathname })
        plugin.app.primus = server
        serve(server, host, polling)
        configure?.(server)
      },
      close: () => new Promise((resolve) => server.destroy({ close: false, reconnect: true }, resolve)),
    })
  })
}

function packetOf(message: Message): object {
  return { type: packets.event, data: [feathersEventName(message), JSON.parse(message.json)] }
}

function serve(server: Primus, host: TransportHost, polling: PollingGuard): void {
  const connections = new WeakMap<Spark, FeathersConnection>()
  server.plugin('emitter', emitter)
  // Primus takes a layer with two parameters for a synchronous one.
  const addParams = (request: PrimusRequest, _response: unknown): void => {
    request.feathers = {}
  }
  server.use('feathers', addParams, 0)
  server.on('connection', (spark: Spark) => {
    const { request } = spark
    const socket = new LibrarySocket(spark.socket)
    const connection = new FeathersConnection(host, {
      request: host.requestOf(request),
      params: request.feathers,
      socket,
      writeEvent: (message) => spark.write(message.encodedBy(packetOf)),
    })
    connections.set(spark, connection)
    request.feathers = connection.params
    spark.prependListener('incoming::data', (frame: unknown) => {
      connection.session.recountUnsent()
      // SockJS over XHR has no limit of its own, and passes on whatever JSON a frame holds.
      const isText = typeof frame === 'string' || Buffer.isBuffer(frame)
      if (!isText || Buffer.byteLength(frame) > host.limits.bodyBytes) {
        connection.session.drop()
      }
    })
    // Only ws tells a goodbye from a broken link.
    let saidGoodbye = true
    spark.socket.prependListener('close', (code: unknown) => {
      saidGoodbye = code !== abnormalClosure
    })
    spark.once('end', polling.track(socket))
    spark.once('end', () => connection.session.closed(saidGoodbye))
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
    const isUsersOwn = typeof event === 'string' && !this.reserved(event) && this.listenerCount(event) > 0
    if (isUsersOwn && args.length <= maxArguments) {
      return true
    }
    const { id } = packet
    const ack = (...data: unknown[]): void => this.write({ type: packets.ack, id, data })
    connections.get(this)?.receive(event, args, typeof id === 'number' ? ack : undefined)
    return false
  })
}
