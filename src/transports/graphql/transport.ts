import { once } from 'node:events'
import type { WebSocket } from 'ws'
import { withDeadline } from '../../values/awaitable'
import type { Transport, TransportHost } from '../transport'
import { serveHttp } from './http'
import type { Settings } from './options'
import { handleProtocols, WebSocketServer } from './peers'
import { schemaOf } from './schema'
import { Session } from './session'

const probeEveryMs = 30_000
const goodbyeMs = 500

/** Serves one schema at a path, over HTTP and over sockets. */
export class GraphQLTransport implements Transport {
  readonly #settings: Settings
  readonly #sessions = new Map<WebSocket, Session>()
  #probes: NodeJS.Timeout | undefined

  constructor(settings: Settings) {
    this.#settings = settings
  }

  async start(host: TransportHost): Promise<void> {
    const { scope, gateway } = host
    const [settings, sessions] = [this.#settings, this.#sessions]
    // Built last, since a service's setup may still hide a field, but before mercurius checks it in the same hook.
    // eslint-disable-next-line @typescript-eslint/require-await -- only an async hook's throw reaches the caller
    scope.addHook('onReady', async () => scope.graphql.replaceSchema(schemaOf(gateway, settings)))

    const sockets = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: gateway.limits.bodyBytes,
      // One frame a turn, so that a flood from one socket leaves time for the others.
      allowSynchronousEvents: false,
      handleProtocols,
    })
    host.claim(settings.path, { upgradesOnly: true }).on('upgrade', (raw, stream, head) =>
      sockets.handleUpgrade(raw, stream, head, (socket) => {
        sessions.set(
          socket,
          new Session(socket, host.requestOf(raw), { gateway, settings, schema: scope.graphql.schema }),
        )
        socket.on('close', () => sessions.delete(socket))
      }),
    )
    await serveHttp(host, settings)
    this.#probes = setInterval(() => sessions.forEach((session) => session.probe()), probeEveryMs).unref()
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
