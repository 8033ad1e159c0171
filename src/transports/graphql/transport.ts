import type { GraphQLSchema } from 'graphql'
import { WebSocketServer } from 'ws'
import { Providers } from '../../index'
import type { ServiceInfo, Transport, TransportHost } from '../../plugin'
import { limitedWebSocket } from '../../wire/limited-websocket'
import { OpenSockets } from '../../wire/open-sockets'
import { GraphQLConnection } from './connection'
import { serveHttp } from './http'
import type { Settings } from './options'
import { handleProtocols } from './peers'
import { schemaOf } from './schema'

/** Serves one schema at a path, over HTTP and over sockets. */
export class GraphQLTransport implements Transport {
  readonly name = 'graphql'
  readonly provider = Providers.graphql
  readonly #settings: Settings
  readonly #describe: (path: string) => ServiceInfo
  readonly #open = new OpenSockets()

  constructor(settings: Settings, describe: (path: string) => ServiceInfo) {
    this.#describe = describe
    this.#settings = settings
  }

  serves({ model }: ServiceInfo): boolean {
    return model?.isOpen === false
  }

  async start(host: TransportHost): Promise<void> {
    const { fastify, limits } = host
    const settings = this.#settings
    const build = (): GraphQLSchema => schemaOf(host.services, settings, this.#describe)
    // Built once the services are set up, and before mercurius checks it in the same hook.
    // eslint-disable-next-line @typescript-eslint/require-await -- only an async hook's throw reaches the caller
    fastify.addHook('onReady', async () => fastify.graphql.replaceSchema(build()))

    const sockets = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: limits.bodyBytes,
      // One frame a turn, so that a flood from one socket leaves time for the others.
      allowSynchronousEvents: false,
      handleProtocols,
      WebSocket: limitedWebSocket(limits),
    })
    host.claim(settings.path, { upgradesOnly: true }).on('upgrade', (raw, stream, head) =>
      sockets.handleUpgrade(raw, stream, head, (socket) => {
        this.#open.add(socket)
        new GraphQLConnection(socket, host.requestOf(raw), { host, settings, schema: fastify.graphql.schema })
      }),
    )
    await serveHttp(host, settings)
  }

  close(): Promise<void> {
    return this.#open.close()
  }
}
