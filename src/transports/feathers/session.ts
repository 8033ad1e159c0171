import type { FastifyRequest } from 'fastify'
import type { ClientCall } from '../../call/dispatch'
import { BadRequest, TooManyRequests } from '../../errors/http'
import type { Message } from '../../events/message'
import type { Link, Peer } from '../../events/peer'
import { actionNamed, eventAlias } from '../../service/actions'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { CallWindow, type Pausable } from '../call-window'
import { bodyOf, type Gateway } from '../gateway'

/** What Socket.IO and Primus each do for a session. */
export interface Wire extends Link, Pausable {
  /** How many bytes wait to be sent. */
  unsent(): number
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
export class FeathersSession implements Link {
  readonly peer: Peer
  readonly #gateway: Gateway
  readonly #wire: Wire
  readonly #window: CallWindow
  #measured = false

  constructor(transport: string, request: FastifyRequest, params: object | undefined, gateway: Gateway, wire: Wire) {
    this.#gateway = gateway
    this.#wire = wire
    this.#window = new CallWindow(gateway.limits.callsPerSocket, wire)
    this.peer = gateway.hub.connect(transport, request, this, params)
  }

  send(message: Message): void {
    this.#checkBuffer()
    this.#wire.send(message)
  }

  drop(): void {
    this.#wire.drop()
  }

  /** Serves `'todos::patch', …args` or `'patch', 'todos', …args`. */
  receive(event: unknown, args: unknown[], ack: Ack | undefined): void {
    const { callsPerSocket } = this.#gateway.limits
    if (this.#window.backlog < callsPerSocket * backlogFactor) {
      return this.#window.admit(() => this.#serve(event, args, ack))
    }
    ack?.(new TooManyRequests(`Too many calls wait behind the callsPerSocket limit of ${callsPerSocket}`).toJSON())
  }

  #serve(event: unknown, args: unknown[], ack: Ack | undefined): Awaitable<void> {
    const count = ++this.peer.calls
    // Parsed again so that these libraries send exactly what JSON would, and cannot meet a cycle.
    const answer = (json: string, failed: boolean): void => {
      this.#checkBuffer()
      ack?.(...(failed ? [] : [null]), JSON.parse(json))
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

  /** Measured once a turn, before that turn's messages are added. */
  #checkBuffer(): void {
    if (this.#measured) {
      return
    }
    this.#measured = true
    setImmediate(() => (this.#measured = false))
    if (this.#gateway.isTooFarBehind(this.#wire.unsent(), this.peer.request)) {
      this.drop()
    }
  }
}
