import type { FastifyRequest } from 'fastify'
import { BadRequest, type Connection } from '../../index'
import type { Call, Message, SocketSession, TransportHost } from '../../plugin'
import { andThen, type Awaitable } from '../../values/awaitable'
import { memoryOfValue } from '../../wire/memory-size'
import type { LibrarySocket } from './library-socket'

/** What Socket.IO and Primus each give a connection. */
export interface FeathersSocket {
  readonly request: FastifyRequest
  /** What the library's own middleware gave the connection. */
  readonly params: object | undefined
  readonly socket: LibrarySocket
  writeEvent(message: Message): void
}

/** Takes `(error, result)`. */
export type Ack = (...outcome: unknown[]) => void

/** Both libraries spread an event's arguments onto the stack, so a longer list is refused as a call, whoever listens. */
export const maxArguments = 1000

// The protocol passes arguments by position. The query is always last, and any other method takes data.
const methodsWithId = new Set(['get', 'read', 'patch', 'modify', 'update', 'remove'])
const methodsWithoutData = new Set(['find', 'index', 'get', 'read', 'remove'])

/** An event's name as Feathers' clients know it. */
export function feathersEventName({ path, event }: Message): string {
  return `${path} ${event === 'modified' ? 'patched' : event}`
}

/** One socket that speaks Feathers' protocol. */
export class FeathersConnection {
  readonly session: SocketSession
  readonly params: Connection

  constructor(host: TransportHost, client: FeathersSocket) {
    this.session = host.socketSession(client.request, client.socket)
    this.params = this.session.join((message) => {
      if (this.session.maySend(message.json.length, 'event')) {
        client.writeEvent(message)
      }
    }, client.params)
  }

  /** Serves `'todos::patch', …args` or `'patch', 'todos', …args`. */
  receive(event: unknown, args: unknown[], ack: Ack | undefined): void {
    const { session } = this
    const refusal = session.backlogRefusal()
    if (!refusal) {
      session.admit(memoryOfValue(event) + memoryOfValue(args), () => this.#serve(event, args, ack))
      return
    }
    // A refusal cannot wait its turn, so it counts as an event does.
    if (ack && session.maySend(refusal.json.length, 'event')) {
      ack(JSON.parse(refusal.json))
    }
  }

  #serve(event: unknown, args: unknown[], ack: Ack | undefined): Awaitable<void> {
    const outcome = this.session.answer(() => decode(event, args))
    return andThen(outcome, ({ json, error }) => {
      if (!ack || !this.session.maySend(json.length, 'answer')) {
        return
      }
      // Parsed again so that these libraries send exactly what JSON would, and cannot meet a cycle.
      const value: unknown = JSON.parse(json)
      try {
        ack(...(error ? [value] : [null, value]))
      } catch (thrown) {
        // These libraries recurse through a value, so one that nests deeply enough fills the stack.
        ack(JSON.parse(this.session.failure(thrown).json))
      }
    })
  }
}

function decode(event: unknown, given: unknown[]): Call {
  if (typeof event !== 'string') {
    throw new BadRequest("An event's name must be text")
  }
  const at = event.lastIndexOf('::')
  const [path, ...args] = at < 0 ? given : [event.slice(0, at), ...given]
  const method = at < 0 ? event : event.slice(at + 2)
  if (typeof path !== 'string') {
    throw new BadRequest("A call's first argument must be the service's path")
  }
  const id = methodsWithId.has(method) ? args.shift() : undefined
  const data = methodsWithoutData.has(method) ? undefined : args.shift()
  if (args.length > 1) {
    throw new BadRequest(`Too many arguments for ${method}`)
  }
  return { path, method, id, data, query: args[0] }
}
