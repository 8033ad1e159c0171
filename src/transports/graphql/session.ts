import { EventEmitter, on } from 'node:events'
import type { FastifyRequest } from 'fastify'
import type { ExecutionArgs, GraphQLError, GraphQLSchema } from 'graphql'
import type { WebSocket } from 'ws'
import { checkSubscriptions } from '../../call/limits'
import { TooManyRequests } from '../../errors/http'
import type { Message } from '../../events/message'
import type { Link, Peer } from '../../events/peer'
import { Providers } from '../../service/params'
import type { Fields } from '../../values/records'
import type { Gateway } from '../gateway'
import { formatError, formatResult, refusal } from './errors'
import { readOperation } from './operation'
import type { Settings } from './options'
import { CloseCode, gql, makeServer } from './peers'
import type { Client } from './resolvers'

/** What all sockets share. */
export interface Endpoint {
  readonly gateway: Gateway
  readonly settings: Settings
  readonly schema: GraphQLSchema
}

const dataOf = (message: Message): unknown => JSON.parse(message.json)

/** One socket that speaks graphql-transport-ws. It joins the hub once the client has said hello. */
export class Session implements Link {
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #endpoint: Endpoint
  readonly #events = new EventEmitter().setMaxListeners(0)
  #peer: Peer | undefined
  /** Frames whose work has not ended. A subscription's lasts as long as the subscription does. */
  #busy = 0
  #inTurn = false

  constructor(socket: WebSocket, request: FastifyRequest, endpoint: Endpoint) {
    const { gateway } = endpoint
    this.#socket = socket
    this.#request = request
    this.#endpoint = endpoint
    const closed = makeServer({
      onConnect: ({ connectionParams }) => this.#connect(connectionParams ?? {}),
      onSubscribe: (_context, _id, payload) => this.#prepare(payload),
      onNext: (_context, _id, _payload, _args, result) => formatResult(result, gateway, request),
      onError: (_context, _id, _payload, errors) => errors.map((error) => formatError(error, gateway, request)),
    }).opened(
      {
        protocol: socket.protocol,
        send: (frame) => this.#write(frame),
        close: (code, reason) => socket.close(code, shortened(reason)),
        onMessage: (handle) => socket.on('message', (bytes: Buffer) => void this.#receive(bytes, handle)),
      },
      undefined,
    )
    socket.on('error', (err) => request.log.info({ err }, 'A socket broke the protocol'))
    socket.on('close', (code, reason) => {
      if (this.#peer) {
        gateway.hub.disconnect(this.#peer)
      }
      closed(code, String(reason)).catch((error: unknown) => this.#fail(error))
    })
  }

  send(message: Message): void {
    const key = `${message.path}::${message.event}`
    if (this.#events.listenerCount(key) > 0) {
      this.#events.emit(key, message.encodedBy(dataOf))
    }
  }

  drop(): void {
    this.#socket.terminate()
  }

  async #receive(bytes: Buffer, handle: (frame: string) => Promise<void>): Promise<void> {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return
    }
    this.#busy++
    try {
      await handle(String(bytes))
    } catch (error) {
      this.#fail(error)
    }
    this.#busy--
  }

  #connect(connectionParams: Readonly<Fields>): void {
    // A browser cannot set a header on a handshake.
    const authorization = connectionParams.authorization ?? connectionParams.Authorization
    if (typeof authorization === 'string') {
      this.#request.headers.authorization ??= authorization
    }
    const { hub } = this.#endpoint.gateway
    this.#peer = hub.connect('graphql', this.#request, this, { connectionParams }, Providers.graphql)
  }

  #prepare(payload: unknown): ExecutionArgs | readonly GraphQLError[] {
    const { gateway, settings, schema } = this.#endpoint
    const { callsPerSocket } = gateway.limits
    try {
      if (this.#busy > callsPerSocket) {
        throw new TooManyRequests(`The socket is over the callsPerSocket limit of ${callsPerSocket}`)
      }
      const { document, variables, name } = readOperation(payload, settings, gateway.limits)
      const errors = gql.validate(schema, document)
      if (errors.length > 0) {
        return errors
      }
      const client: Client = { origin: this.#peer!, hear: (path, event) => this.#hear(`${path}::${event}`) }
      return { schema, document, variableValues: variables, operationName: name, contextValue: client }
    } catch (thrown) {
      return [refusal(thrown)]
    }
  }

  #hear(key: string): AsyncIterable<unknown> {
    const open = this.#events
      .eventNames()
      .reduce((sum, name) => sum + (name === 'error' ? 0 : this.#events.listenerCount(name)), 0)
    checkSubscriptions(open, this.#endpoint.gateway.limits)
    return on(this.#events, key)
  }

  #write(frame: string): void {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return
    }
    // Checked once a turn, before its frames, so that one large answer does not count as falling behind.
    if (!this.#inTurn) {
      if (this.#endpoint.gateway.isTooFarBehind(this.#socket.bufferedAmount, this.#request)) {
        return this.drop()
      }
      this.#inTurn = true
      setImmediate(() => (this.#inTurn = false))
    }
    this.#socket.send(frame)
  }

  /** graphql-ws throws for a frame that only a server may send, or that it cannot echo. */
  #fail(err: unknown): void {
    this.#request.log.info({ err }, 'A socket broke the protocol')
    this.#socket.close(CloseCode.BadRequest, 'The frame could not be served')
  }
}

/** A reason may quote the client's id, and a close frame holds 123 bytes of it. */
function shortened(reason = ''): string {
  return Buffer.byteLength(reason) > 123 ? reason.slice(0, 40) : reason
}
