import type * as SocketIo from 'socket.io'
import { WebSocketServer } from 'ws'
import type { App } from '../../app/app'
import type { Message } from '../../events/message'
import { pausing, unsentOn, type LowSocket } from '../feathers/buffers'
import { refuseHiddenOrigins } from '../feathers/fallbacks'
import { feathersEventName, FeathersSession, maxArguments, type Ack } from '../feathers/session'
import { mistakes } from '../mistakes'
import { socketNaming } from '../named-limit'
import { transportsOf, type TransportHost } from '../transport'
import { loadSocketIo } from './peers'

const { Server } = loadSocketIo()

declare module '../../app/app' {
  interface App {
    /** The Socket.IO server, once `socketio()` is configured. */
    io: SocketIo.Server
  }
}

declare module 'socket.io' {
  interface Socket {
    /** The connection's params. Set or replace it in `io.use`. */
    feathers: Record<string, unknown>
  }
}

type Configure = (io: SocketIo.Server) => void

const eventPacket = 2

/** Serves Feathers' Socket.IO protocol on the app's port. `configure` gets the server, for `io.use` and your own events. */
export function socketio(configure?: Configure): (app: App) => void
/** The same, with Socket.IO's own options. */
export function socketio(options: Partial<SocketIo.ServerOptions>, configure?: Configure): (app: App) => void
export function socketio(first?: Partial<SocketIo.ServerOptions> | Configure, second?: Configure): (app: App) => void {
  const [options = {}, configure] = typeof first === 'function' ? [{}, first] : [first, second]
  if (options.connectionStateRecovery) {
    throw mistakes.socketRecovery()
  }
  return (app) => {
    const io = (app.io = new Server(options))
    transportsOf(app).push({
      name: 'socketio',
      start(host) {
        const path = options.path ?? '/socket.io'
        refuseHiddenOrigins(host.scope)
        serve(io, host, configure)
        const { limits } = host.gateway
        const wsEngine = class extends WebSocketServer {
          constructor(settings: object) {
            super({ ...settings, WebSocket: socketNaming(limits) })
          }
        }
        io.attach(host.claim(path), { maxHttpBufferSize: limits.bodyBytes, wsEngine, ...options, path })
      },
      close: () => void io.engine.close(),
    })
  }
}

function serve(io: SocketIo.Server, host: TransportHost, configure: Configure | undefined): void {
  const { gateway } = host
  const sessions = new WeakMap<SocketIo.Socket, FeathersSession>()
  const encode = (message: Message): unknown[] =>
    io.encoder.encode({
      type: eventPacket,
      nsp: '/',
      data: [feathersEventName(message), JSON.parse(message.json)],
    }) as unknown[]

  io.use((socket, next) => {
    socket.feathers = {}
    Object.defineProperty(socket.handshake, 'feathers', {
      get: () => socket.feathers,
      set: (params: Record<string, unknown>) => (socket.feathers = params),
    })
    next()
  })
  io.on('connection', (socket) => {
    const low = socket.conn as unknown as LowSocket
    const session = new FeathersSession('socketio', host.requestOf(socket.request), socket.feathers, gateway, {
      ...pausing(low),
      send: (message) => message.encodedBy(encode).forEach((packet) => socket.conn.write(packet)),
      drop: () => socket.conn.close(true),
      unsent: () => unsentOn(low),
    })
    sessions.set(socket, session)
    socket.feathers = session.peer.connection
    socket.on('disconnect', () => gateway.hub.disconnect(session.peer))
  })
  configure?.(io)
  // Added last, so that the user's own `socket.use` goes first.
  io.on('connection', (socket) =>
    socket.use(([event, ...args], next) => {
      if (args.length <= maxArguments && isOwnEvent(event, socket)) {
        return next()
      }
      const ack = typeof args.at(-1) === 'function' ? (args.pop() as Ack) : undefined
      sessions.get(socket)!.receive(event, args, ack)
    }),
  )
}

/** Socket.IO itself listens for these, and a client must not be able to fake them. */
const reserved = ['error', 'disconnect', 'disconnecting']

function isOwnEvent(event: string, socket: SocketIo.Socket): boolean {
  return !reserved.includes(event) && socket.listenerCount(event) > 0
}
