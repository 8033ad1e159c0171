import { once } from 'node:events'
import websocket, { type WebSocket } from '@fastify/websocket'
import type { FastifyInstance } from 'fastify'
import { Forbidden } from '../../errors/http'
import { withDeadline } from '../../values/awaitable'
import type { Gateway } from '../gateway'
import { acceptsHandshake, type CorsOptions } from '../origin'
import { Session } from './session'

const probeEveryMs = 30_000
const goodbyeMs = 500

/** Serves the WebSocket protocol at a path. */
export async function routeWebSocket(
  scope: FastifyInstance,
  gateway: Gateway,
  path: string,
  cors: CorsOptions | undefined,
): Promise<void> {
  const sessions = new Map<WebSocket, Session>()
  const probes = setInterval(() => sessions.forEach((session) => session.probe()), probeEveryMs).unref()

  await scope.register(websocket, {
    options: { maxPayload: gateway.limits.bodyBytes, clientTracking: false },
    // ws has already begun to close with the right code, which terminating would cut off.
    errorHandler: (err, _socket, request) => request.log.info({ err }, 'A socket broke the protocol'),
    async preClose() {
      clearInterval(probes)
      const closed = [...sessions.keys()].map((socket) => {
        socket.close(1001, 'The server is closing')
        return once(socket, 'close')
      })
      await withDeadline<unknown>(Promise.allSettled(closed), goodbyeMs, () =>
        sessions.forEach((session) => session.drop()),
      )
    },
  })

  scope.get(
    path,
    {
      websocket: true,
      onRequest: (request, _reply, done) =>
        done(
          acceptsHandshake(cors, request)
            ? undefined
            : new Forbidden("This origin may not connect. Allow it in the app's cors option"),
        ),
    },
    (socket, request) => {
      sessions.set(socket, new Session(socket, request, gateway))
      socket.on('close', () => sessions.delete(socket))
    },
  )
}
