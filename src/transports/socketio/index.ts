import type * as SocketIo from 'socket.io'
import type { App } from '../../index'
import { definePlugin, type Message, type TransportHost } from '../../plugin'
import { limitedWebSocketServer } from '../../wire/limited-websocket'
import { FeathersConnection, feathersEventName, maxArguments, type Ack } from '../feathers/connection'
import { LibrarySocket, type UnderlyingSocket } from '../feathers/library-socket'
import { PollingGuard } from '../feathers/polling'
import { mistakes } from './mistakes'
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

type EngineSocket = SocketIo.Socket['conn']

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
  return definePlugin('socketio', (plugin) => {
    const io = new Server(options)
    plugin.app.io = io
    plugin.addTransport({
      name: 'socketio',
      start(host) {
        const path = options.path ?? '/socket.io'
        const { limits } = host
        const polling = new PollingGuard(host)
        serve(io, host, configure)
        const defaults = { maxHttpBufferSize: limits.bodyBytes, wsEngine: limitedWebSocketServer(limits) }
        io.attach(host.claim(path), { ...defaults, ...options, path })
        io.engine.on('connection', (engineSocket: EngineSocket) => limitUnread(engineSocket, host, polling))
      },
      close() {
        io.engine.close()
      },
    })
  })
}

const librarySockets = new WeakMap<EngineSocket, LibrarySocket>()

function librarySocketOf(engineSocket: EngineSocket): LibrarySocket {
  const socket = librarySockets.get(engineSocket) ?? new LibrarySocket(engineSocket as unknown as UnderlyingSocket)
  librarySockets.set(engineSocket, socket)
  return socket
}

/** Socket.IO replies to some packets by itself, also before a client has joined a namespace and after it has left. */
function limitUnread(engineSocket: EngineSocket, host: TransportHost, polling: PollingGuard): void {
  const socket = librarySocketOf(engineSocket)
  const session = host.socketSession(host.requestOf(engineSocket.request), socket)
  engineSocket.on('data', () => session.recountUnsent())
  engineSocket.once('close', polling.track(socket))
}

function serve(io: SocketIo.Server, host: TransportHost, configure: Configure | undefined): void {
  const connections = new WeakMap<SocketIo.Socket, FeathersConnection>()
  const joined = new WeakSet<EngineSocket>()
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
      set(params: Record<string, unknown>) {
        socket.feathers = params
      },
    })
    next()
  })
  io.on('connection', (socket) => {
    // Socket.IO lets a client join many times over if it asks again before the first answer.
    if (joined.has(socket.conn)) {
      librarySocketOf(socket.conn).terminate()
      socket.disconnect()
      return
    }
    joined.add(socket.conn)
    const connection = new FeathersConnection(host, {
      request: host.requestOf(socket.request),
      params: socket.feathers,
      socket: librarySocketOf(socket.conn),
      writeEvent: (message) => message.encodedBy(encode).forEach((packet) => socket.conn.write(packet)),
    })
    connections.set(socket, connection)
    socket.feathers = connection.params
    socket.on('disconnect', (reason) => {
      joined.delete(socket.conn)
      connection.session.closed(reason === 'client namespace disconnect')
    })
  })
  configure?.(io)
  // Added last, so that the user's own `socket.use` goes first.
  io.on('connection', (socket) =>
    socket.use(([event, ...args], next) => {
      if (args.length <= maxArguments && isOwnEvent(event, socket)) {
        return next()
      }
      const ack = typeof args.at(-1) === 'function' ? (args.pop() as Ack) : undefined
      connections.get(socket)?.receive(event, args, ack)
    }),
  )
}

/** Socket.IO itself listens for these, and a client must not be able to fake them. */
const reserved = ['error', 'disconnect', 'disconnecting']

function isOwnEvent(event: string, socket: SocketIo.Socket): boolean {
  return !reserved.includes(event) && socket.listenerCount(event) > 0
}
