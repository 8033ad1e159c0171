import { EventEmitter, on } from 'node:events'
import type { FastifyRequest } from 'fastify'
import type { ExecutionArgs, GraphQLError, GraphQLSchema } from 'graphql'
import type { WebSocket } from 'ws'
import { overLimit } from '../../errors/over-limit'
import { TooManyRequests } from '../../index'
import type { Message, SocketSession, TransportHost } from '../../plugin'
import type { Awaitable } from '../../values/awaitable'
import type { Fields } from '../../values/records'
import { abnormalClosure } from '../../wire/limited-websocket'
import { memoryOfFrame, memoryOfValue } from '../../wire/memory-size'
import { formatError, formatResult, refusal } from './errors'
import { readOperation } from './operation'
import type { Settings } from './options'
import { CloseCode, gql, makeServer } from './peers'
import type { OperationContext } from './resolvers'
import { ResponseBudget } from './response-size'

/** What all sockets share. */
export interface Endpoint {
  readonly host: TransportHost
  readonly settings: Settings
  readonly schema: GraphQLSchema
}

/** A frame that graphql-ws is handling. */
interface Frame {
  readonly bytes: number
  /** Set once it turns out to open a subscription. `leave` gives back what that takes of the socket's limits. */
  subscription?: { readonly id: string; leave?: () => void }
}

/** How often one turn's events may be queued again, for further subscriptions to the same event. */
const maxRepeatedEvents = 20_000

const dataOf = (message: Message): unknown => JSON.parse(message.json)

/** One socket that speaks graphql-transport-ws. It joins the app's clients once the client has said hello. */
export class GraphQLConnection {
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #endpoint: Endpoint
  readonly #session: SocketSession
  readonly #events = new EventEmitter().setMaxListeners(0)
  readonly #subscriptionIds = new Set<string>()
  /** graphql-ws calls `onSubscribe` at once for a frame, but does not say for which. */
  #frame: Frame = { bytes: 0 }
  /** Frames whose work has not ended. A subscription's lasts as long as the subscription does. */
  #busy = 0
  /** How often this turn's events were queued again, for a further subscription to the same event. */
  #repeatedEvents = 0

  constructor(socket: WebSocket, request: FastifyRequest, endpoint: Endpoint) {
    const session = endpoint.host.socketSession(request, {
      unsentBytes: () => socket.bufferedAmount,
      terminate: () => socket.terminate(),
      pause: () => socket.pause(),
      resume: () => socket.resume(),
      // So that a ping, a `complete` or a refusal still gets through when operations are at their limit.
      spareCalls: 1,
    })
    this.#socket = socket
    this.#request = request
    this.#endpoint = endpoint
    this.#session = session
    const closed = makeServer({
      onConnect: ({ connectionParams }) => this.#connect(connectionParams ?? {}),
      onSubscribe: (_context, id, payload) => this.#prepare(id, payload),
      // Events that were queued when the socket closed need not be encoded.
      onNext: (_context, _id, _payload, _args, result) => (this.#session.isClosed ? {} : formatResult(result, session)),
      onError: (_context, _id, _payload, errors) => errors.map((error) => formatError(error, session)),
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
      session.closed(code !== abnormalClosure, () => {
        closed(code, String(reason)).catch((error: unknown) => this.#fail(error))
      })
    })
  }

  #queueEvent(message: Message): void {
    const key = `${message.path}::${message.event}`
    const subscriptions = this.#events.listenerCount(key)
    if (subscriptions === 0 || this.#session.isClosed) {
      return
    }
    if (subscriptions > 1 && this.#repeatedEvents === 0) {
      setImmediate(() => {
        this.#repeatedEvents = 0
      })
    }
    // Each subscription runs its own document on each event, all before the turn ends.
    this.#repeatedEvents += subscriptions - 1
    if (this.#repeatedEvents > maxRepeatedEvents) {
      this.#request.log.warn(`Closed a socket whose subscriptions repeated over ${maxRepeatedEvents} events at once`)
      this.#session.drop()
      return
    }
    this.#events.emit(key, message.encodedBy(dataOf))
  }

  #receive(bytes: Buffer, handle: (text: string) => Promise<void>): void {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return
    }
    const frame: Frame = { bytes: memoryOfFrame(bytes) }
    this.#session.admit(frame.bytes, (): Awaitable<void> => {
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
      frame.subscription.leave?.()
      this.#subscriptionIds.delete(frame.subscription.id)
    }
  }

  #connect(connectionParams: Readonly<Fields>): boolean {
    const { limits } = this.#endpoint.host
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
    this.#session.join((message) => this.#queueEvent(message), { connectionParams })
    return true
  }

  #prepare(id: string, payload: unknown): ExecutionArgs | readonly GraphQLError[] {
    const { host, settings, schema } = this.#endpoint
    const { limits } = host
    const session = this.#session
    const frame = this.#frame
    try {
      if (this.#busy > limits.callsPerSocket) {
        throw new TooManyRequests(`The socket is over the callsPerSocket limit of ${limits.callsPerSocket}`)
      }
      if (id.length > limits.idLength) {
        throw overLimit("The operation's id", 'idLength', limits)
      }
      const { type, document, documentBytes, variables, name } = readOperation(payload, settings, host)
      const errors = gql.validate(schema, document)
      if (errors.length > 0) {
        return errors
      }
      if (type === gql.OperationTypeNode.SUBSCRIPTION) {
        frame.subscription = { id }
        this.#subscriptionIds.add(id)
      }
      const contextValue: OperationContext = {
        session,
        limits,
        response: new ResponseBudget(limits),
        hear: (path, event) => {
          frame.subscription = { id, leave: session.addSubscription(frame.bytes + documentBytes) }
          return on(this.#events, `${path}::${event}`)
        },
      }
      return { schema, document, variableValues: variables, operationName: name, contextValue }
    } catch (thrown) {
      return [refusal(session.failure(thrown))]
    }
  }

  #write(text: string): void {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return
    }
    const id = idIn(text)
    const isEvent = id !== undefined && this.#subscriptionIds.has(id)
    if (this.#session.maySend(text.length, isEvent ? 'event' : 'answer')) {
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
