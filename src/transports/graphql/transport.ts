import { WebSocketServer } from 'ws'
import { limitedWebSocket } from '../limited-websocket'
import { OpenSockets } from '../open-sockets'
import type { Transport, TransportHost } from '../transport'
import { GraphQLConnection } from './connection'
import { serveHttp } from './http'
import type { Settings } from './options'
import { handleProtocols } from './peers'
import { schemaOf } from './schema'

/** Serves one schema at a path, over HTTP and over sockets. */
export class GraphQLTransport implements Transport {
  readonly name = 'graphql'
  readonly #settings: Settings
  readonly #open = new OpenSockets()

  constructor(settings: Settings) {
    this.#settings = settings
  }

  async start(host: TransportHost): Promise<void> {
    const { scope, gateway } = host
    const settings = this.#settings
    // Built once the services are set up, and before mercurius checks it in the same hook.
    // eslint-disable-next-line @typescript-eslint/require-await -- only an async hook's throw reaches the caller
    scope.addHook('onReady', async () => scope.graphql.replaceSchema(schemaOf(gateway, settings)))

    const sockets = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: gateway.limits.bodyBytes,
      // One frame a turn, so that a flood from one socket leaves time for the others.
      allowSynchronousEvents: false,
      handleProtocols,
      WebSocket: limitedWebSocket(gateway.limits),
    })
    host.claim(settings.path, { upgradesOnly: true }).on('upgrade', (raw, stream, head) =>
      sockets.handleUpgrade(raw, stream, head, (socket) => {
        this.#open.add(socket)
        new GraphQLConnection(socket, host.requestOf(raw), { gateway, settings, schema: scope.graphql.schema })
      }),
    )
    await serveHttp(host, settings)
  }

  close(): Promise<void> {
    return this.#open.close()
  }
}
