import type { FastifyRequest } from 'fastify'
import type { ClientCall } from '../../call/dispatch'
import { BadRequest, TooManyRequests } from '../../errors/http'
import type { Message } from '../../events/message'
import type { Link, Peer } from '../../events/peer'
import { actionNamed, eventAlias } from '../../service/actions'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { CallWindow } from '../call-window'
import { bodyOf, type Gateway } from '../gateway'
import { memoryOfValue } from '../memory-size'
import { SendBuffer } from '../send-buffer'
import type { LibrarySocket } from './library-socket'

/** What Socket.IO and Primus each give a connection. */
export interface FeathersSocket {
  readonly transport: 'socketio' | 'primus'
  readonly request: FastifyRequest
  /** What the library's own middleware gave the connection. */
  readonly params: object | undefined
  readonly socket: LibrarySocket
  writeEvent(message: Message): void
}

/** Takes `(error, result)`. */
export type Ack = (...outcome: unknown[]) => void

/** A polling client cannot be paused, so its backlog is bounded, at this many times the calls in flight. */
const backlogFactor = 16

/** Both libraries spread an event's arguments onto the stack, so a longer list is refused as a call, whoever listens. */
export const maxArguments = 1000

/** An event's name as Feathers' clients know it. */
export function feathersEventName({ path, event }: Message): string {
  return `${path} ${eventAlias(event)}`
}

/** One socket that speaks Feathers' protocol. */
export class FeathersConnection implements Link {
  readonly peer: Peer
  readonly #gateway: Gateway
  readonly #client: FeathersSocket
  readonly #sendBuffer: SendBuffer
  readonly #window: CallWindow

  constructor(gateway: Gateway, client: FeathersSocket) {
    this.#gateway = gateway
    this.#client = client
    this.#sendBuffer = new SendBuffer(client.socket, gateway.limits, client.request)
    this.#window = new CallWindow(gateway.limits, client.socket, this.#sendBuffer)
    this.peer = gateway.hub.connect(client.transport, client.request, this, client.params)
  }

  send(message: Message): void {
    if (this.#sendBuffer.accept(message.json.length, 'event')) {
      this.#client.writeEvent(message)
    }
  }

  drop(): void {
    this.#sendBuffer.close()
    this.#client.socket.terminate()
  }

  /** Counts what the library has written by itself toward what the client leaves unread. */
  recountUnsent(): void {
    this.#sendBuffer.recount()
  }

  /** The socket has closed. */
  closed(saidGoodbye: boolean): void {
    this.#window.close(saidGoodbye, () => this.#gateway.hub.disconnect(this.peer))
  }

  /** Serves `'todos::patch', …args` or `'patch', 'todos', …args`. */
  receive(event: unknown, args: unknown[], ack: Ack | undefined): void {
    const limit = this.#limitReached()
    if (!limit) {
      this.#window.admit(memoryOfValue(event) + memoryOfValue(args), () => this.#serve(event, args, ack))
      return
    }
    const message = `Too many calls wait behind the ${limit} limit of ${this.#gateway.limits[limit]}`
    // A refusal cannot wait its turn, so it counts as an event does.
    if (ack && this.#sendBuffer.accept(message.length, 'event')) {
      ack(new TooManyRequests(message).toJSON())
    }
  }

  #limitReached(): 'callsPerSocket' | 'callBytesPerSocket' | undefined {
    const { callsPerSocket, callBytesPerSocket } = this.#gateway.limits
    if (this.#window.size >= callsPerSocket * (1 + backlogFactor)) {
      return 'callsPerSocket'
    }
    return this.#window.waitingBytes >= callBytesPerSocket ? 'callBytesPerSocket' : undefined
  }

  #serve(event: unknown, args: unknown[], ack: Ack | undefined): Awaitable<void> {
    const count = ++this.peer.calls
    const answer = (json: string, hasFailed: boolean): void => {
      if (!ack || !this.#window.acceptAnswer(json.length)) {
        return
      }
      // Parsed again so that these libraries send exactly what JSON would, and cannot meet a cycle.
      const value: unknown = JSON.parse(json)
      if (hasFailed) {
        ack(value)
      } else {
        ack(null, value)
      }
    }
    return attempt(
      () =>
        andThen(this.#gateway.call(this.#decode(event, args, count), this.peer), (ready) =>
          answer(toJson(bodyOf(ready)), false),
        ),
      (thrown) => answer(this.#gateway.failure(thrown, this.peer.request, count).json, true),
    )
  }

  #decode(event: unknown, given: unknown[], count: number): ClientCall {
    if (typeof event !== 'string') {
      throw new BadRequest("An event's name must be text")
    }
    const at = event.lastIndexOf('::')
    const [path, ...args] = at < 0 ? given : [event.slice(0, at), ...given]
    const method = at < 0 ? event : event.slice(at + 2)
    if (typeof path !== 'string') {
      throw new BadRequest("A call's first argument must be the service's path")
    }
    const action = actionNamed(method)
    const id = action?.id ? args.shift() : undefined
    const data = (action?.data ?? true) ? args.shift() : undefined
    if (args.length > 1) {
      throw new BadRequest(`Too many arguments for ${method}`)
    }
    return { ...this.#gateway.resolve(path, this.peer.transport), method, id, data, query: args[0], form: false, count }
  }
}
