import { once } from 'node:events'
import { Server } from 'node:http'
import websocket, { type WebSocket } from '@fastify/websocket'
import { withDeadline } from '../../values/awaitable'
import type { Transport, TransportHost } from '../transport'
import { Session } from './session'

const probeEveryMs = 30_000
const goodbyeMs = 500

/** Serves Alula's own socket protocol at a path. */
export class WebSocketTransport implements Transport {
  readonly path: string
  /** Where @fastify/websocket listens for upgrades, so that it does not take those of other transports. */
  readonly upgrades = new Server()
  readonly #sessions = new Map<WebSocket, Session>()
  #probes: NodeJS.Timeout | undefined

  constructor(path: string) {
    this.path = path
  }

  async start(host: TransportHost): Promise<void> {
    const { scope, gateway } = host
    const sessions = this.#sessions
    this.#probes = setInterval(() => sessions.forEach((session) => session.probe()), probeEveryMs).unref()
    // An outer Fastify app may have the plugin already, and it cannot be registered twice.
    if (!scope.hasDecorator('websocketServer')) {
      await scope.register(websocket, {
        options: { server: this.upgrades, maxPayload: gateway.limits.bodyBytes, clientTracking: false },
        // ws has already begun to close with the right code, which terminating would cut off.
        errorHandler: (err, _socket, request) => request.log.info({ err }, 'A socket broke the protocol'),
      })
    }
    scope.addHook('onRequest', (request, _reply, done) => {
      host.checkOrigin(request)
      done()
    })
    scope.get(this.path, { websocket: true }, (socket, request) => {
      sessions.set(socket, new Session(socket, request, gateway))
      socket.on('close', () => sessions.delete(socket))
    })
  }

  async close(): Promise<void> {
    clearInterval(this.#probes)
    const closed = [...this.#sessions.keys()].map((socket) => {
      socket.close(1001, 'The server is closing')
      return once(socket, 'close')
    })
    await withDeadline<unknown>(Promise.allSettled(closed), goodbyeMs, () =>
      this.#sessions.forEach((session) => session.drop()),
    )
  }
}
