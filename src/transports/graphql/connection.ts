import { EventEmitter, on } from 'node:events'
import type { FastifyRequest } from 'fastify'
import type { ExecutionArgs, GraphQLError, GraphQLSchema } from 'graphql'
import type { WebSocket } from 'ws'
import { checkSubscriptions, overLimit } from '../../call/limits'
import { TooManyRequests } from '../../errors/http'
import type { Message } from '../../events/message'
import { maxWaitingEvents, type Link, type Peer } from '../../events/peer'
import { SubscriptionBudget } from '../../events/subscription'
import { Providers } from '../../service/params'
import type { Awaitable } from '../../values/awaitable'
import type { Fields } from '../../values/records'
import { CallWindow } from '../call-window'
import type { Gateway } from '../gateway'
import { abnormalClosure } from '../limited-websocket'
import { memoryOfFrame, memoryOfValue } from '../memory-size'
import { SendBuffer, type BufferedSocket } from '../send-buffer'
import { formatError, formatResult, refusal } from './errors'
import { readOperation } from './operation'
import type { Settings } from './options'
import { CloseCode, gql, makeServer } from './peers'
import type { OperationContext } from './resolvers'
import { ResponseBudget } from './response-size'

/** What all sockets share. */
export interface Endpoint {
  readonly gateway: Gateway
  readonly settings: Settings
  readonly schema: GraphQLSchema
}

/** A frame that graphql-ws is handling. */
interface Frame {
  readonly bytes: number
  /** Set once it turns out to open a subscription, with what that takes of the socket's budget. */
  subscription?: { readonly id: string; readonly bytes: number }
}

const dataOf = (message: Message): unknown => JSON.parse(message.json)

/** One socket that speaks graphql-transport-ws. It joins the hub once the client has said hello. */
export class GraphQLConnection implements Link, BufferedSocket {
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #endpoint: Endpoint
  readonly #sendBuffer: SendBuffer
  readonly #window: CallWindow
  readonly #budget: SubscriptionBudget
  readonly #events = new EventEmitter().setMaxListeners(0)
  readonly #subscriptionIds = new Set<string>()
  #peer: Peer | undefined
  /** graphql-ws calls `onSubscribe` at once for a frame, but does not say for which. */
  #frame: Frame = { bytes: 0 }
  /** Frames whose work has not ended. A subscription's lasts as long as the subscription does. */
  #busy = 0
  /** How often this turn's events were queued again, for a further subscription to the same event. */
  #repeatedEvents = 0

  constructor(socket: WebSocket, request: FastifyRequest, endpoint: Endpoint) {
    const { gateway } = endpoint
    const { limits } = gateway
    this.#socket = socket
    this.#request = request
    this.#endpoint = endpoint
    this.#sendBuffer = new SendBuffer(this, limits, request)
    // One more, so that a ping, a `complete` or a refusal still gets through when operations are at their limit.
    this.#window = new CallWindow({ ...limits, callsPerSocket: limits.callsPerSocket + 1 }, socket, this.#sendBuffer)
    this.#budget = new SubscriptionBudget(limits)
    const closed = makeServer({
      onConnect: ({ connectionParams }) => this.#connect(connectionParams ?? {}),
      onSubscribe: (_context, id, payload) => this.#prepare(id, payload),
      // Events that were queued when the socket closed need not be encoded.
      onNext: (_context, _id, _payload, _args, result) =>
        this.#sendBuffer.isClosed ? {} : formatResult(result, gateway, request),
      onError: (_context, _id, _payload, errors) => errors.map((error) => formatError(error, gateway, request)),
    }).opened(
      {
        protocol: socket.protocol,
        send: (text) => this.#write(text),
        close: (code, reason) => socket.close(code, shortened(reason)),
        onMessage: (handle) => socket.on('message', (bytes: Buffer) => this.#receive(bytes, handle)),
      },
      undefined,
    )
    socket.on('error', (err) => request.log.info({ err }, 'A socket broke the protocol'))
    socket.on('close', (code, reason) => {
      this.#window.close(code !== abnormalClosure, () => {
        if (this.#peer) {
          gateway.hub.disconnect(this.#peer)
        }
        closed(code, String(reason)).catch((error: unknown) => this.#fail(error))
      })
    })
  }

  send(message: Message): void {
    const key = `${message.path}::${message.event}`
    const subscriptions = this.#events.listenerCount(key)
    if (subscriptions === 0 || this.#sendBuffer.isClosed) {
      return
    }
    if (subscriptions > 1 && this.#repeatedEvents === 0) {
      setImmediate(() => {
        this.#repeatedEvents = 0
      })
    }
    // Each subscription runs its own document on each event, all before the turn ends.
    this.#repeatedEvents += subscriptions - 1
    if (this.#repeatedEvents > maxWaitingEvents) {
      this.#request.log.warn(`Closed a socket whose subscriptions repeated over ${maxWaitingEvents} events at once`)
      this.drop()
      return
    }
    this.#events.emit(key, message.encodedBy(dataOf))
  }

  drop(): void {
    this.#sendBuffer.close()
    this.terminate()
  }

  terminate(): void {
    this.#socket.terminate()
  }

  unsentBytes(): number {
    return this.#socket.bufferedAmount
  }

  #receive(bytes: Buffer, handle: (text: string) => Promise<void>): void {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return
    }
    const frame: Frame = { bytes: memoryOfFrame(bytes) }
    this.#window.admit(frame.bytes, (): Awaitable<void> => {
      const handled = this.#handle(frame, () => handle(String(bytes)))
      // A subscription is bounded by its budget, and must not keep a place among the running calls.
      return frame.subscription ? undefined : handled
    })
  }

  async #handle(frame: Frame, handle: () => Promise<void>): Promise<void> {
    this.#frame = frame
    this.#busy++
    try {
      await handle()
    } catch (error) {
      this.#fail(error)
    }
    this.#busy--
    if (frame.subscription) {
      this.#budget.release(frame.subscription.bytes)
      this.#subscriptionIds.delete(frame.subscription.id)
    }
  }

  #connect(connectionParams: Readonly<Fields>): boolean {
    const { hub, limits } = this.#endpoint.gateway
    // They stand in for headers, and are kept as long as the socket is.
    if (memoryOfValue(connectionParams) > limits.headerBytes) {
      this.#socket.close(
        CloseCode.BadRequest,
        `connectionParams is over the headerBytes limit of ${limits.headerBytes}`,
      )
      return false
    }
    // A browser cannot set a header on a handshake.
    const authorization = connectionParams.authorization ?? connectionParams.Authorization
    if (typeof authorization === 'string') {
      this.#request.headers.authorization ??= authorization
    }
    this.#peer = hub.connect('graphql', this.#request, this, { connectionParams }, Providers.graphql)
    return true
  }

  #prepare(id: string, payload: unknown): ExecutionArgs | readonly GraphQLError[] {
    const { gateway, settings, schema } = this.#endpoint
    const { limits } = gateway
    try {
      if (!this.#peer) {
        throw new Error('graphql-ws let an operation through before the client said hello')
      }
      if (this.#busy > limits.callsPerSocket) {
        throw new TooManyRequests(`The socket is over the callsPerSocket limit of ${limits.callsPerSocket}`)
      }
      if (id.length > limits.idLength) {
        throw overLimit("The operation's id", 'idLength', limits)
      }
      const { type, document, documentBytes, variables, name } = readOperation(payload, settings, limits)
      const errors = gql.validate(schema, document)
      if (errors.length > 0) {
        return errors
      }
      if (type === gql.OperationTypeNode.SUBSCRIPTION) {
        this.#reserveSubscription(id, this.#frame.bytes + documentBytes)
      }
      const contextValue: OperationContext = {
        origin: this.#peer,
        response: new ResponseBudget(limits),
        hear: (path, event) => this.#hear(`${path}::${event}`),
      }
      return { schema, document, variableValues: variables, operationName: name, contextValue }
    } catch (thrown) {
      return [refusal(thrown)]
    }
  }

  #reserveSubscription(id: string, bytes: number): void {
    if (!this.#budget.reserve(bytes)) {
      throw this.#budget.refusal
    }
    this.#frame.subscription = { id, bytes }
    this.#subscriptionIds.add(id)
  }

  #hear(key: string): AsyncIterable<unknown> {
    const open = this.#events
      .eventNames()
      .reduce((sum, name) => sum + (name === 'error' ? 0 : this.#events.listenerCount(name)), 0)
    checkSubscriptions(open, this.#endpoint.gateway.limits)
    return on(this.#events, key)
  }

  #write(text: string): void {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return
    }
    const id = idIn(text)
    const isEvent = id !== undefined && this.#subscriptionIds.has(id)
    if (isEvent ? this.#sendBuffer.accept(text.length, 'event') : this.#window.acceptAnswer(text.length)) {
      this.#socket.send(text)
    }
  }

  /** graphql-ws throws for a frame that only a server may send, or that it cannot echo. */
  #fail(err: unknown): void {
    this.#request.log.info({ err }, 'A socket broke the protocol')
    this.#socket.close(CloseCode.BadRequest, 'The frame could not be served')
  }
}

/** The id of the operation that a message of graphql-ws belongs to. It hands over only the text, with the id first. */
function idIn(text: string): string | undefined {
  const quoted = /^\{"id":("(?:[^"\\]|\\.){0,4096}")/.exec(text)?.[1]
  return quoted === undefined ? undefined : (JSON.parse(quoted) as string)
}

/** A reason may quote the client's id, and a close frame holds 123 bytes of it. */
function shortened(reason = ''): string {
  return Buffer.byteLength(reason) > 123 ? reason.slice(0, 40) : reason
}
