import { Server } from 'node:http'
import websocket from '@fastify/websocket'
import type { FastifyInstance } from 'fastify'
import { limitedWebSocket } from '../../wire/limited-websocket'
import { OpenSockets } from '../../wire/open-sockets'
import type { Gateway } from '../gateway'
import { WebSocketConnection } from './connection'
import { flush } from './frame-batch'

/** Serves Alula's own socket protocol at a path. */
export class WebSocketTransport {
  readonly path: string
  /** Where @fastify/websocket listens for upgrades, so that it does not take those of other transports. */
  readonly upgrades = new Server()
  readonly #open = new OpenSockets()

  constructor(path: string) {
    this.path = path
  }

  async start(scope: FastifyInstance, gateway: Gateway): Promise<void> {
    // An outer Fastify app may have the plugin already, and it cannot be registered twice.
    if (!scope.hasDecorator('websocketServer')) {
      await scope.register(websocket, {
        options: {
          server: this.upgrades,
          maxPayload: gateway.limits.bodyBytes,
          clientTracking: false,
          WebSocket: limitedWebSocket(gateway.limits),
        },
        // ws has already begun to close with the right code, which terminating would cut off.
        errorHandler: (err, _socket, request) => request.log.info({ err }, 'A socket broke the protocol'),
      })
    }
    scope.addHook('onRequest', (request, _reply, done) => {
      gateway.checkOrigin(request)
      done()
    })
    scope.get(this.path, { websocket: true }, (socket, request) => {
      this.#open.add(socket)
      new WebSocketConnection(socket, request, gateway)
    })
  }

  close(): Promise<void> {
    flush()
    return this.#open.close()
  }
}
