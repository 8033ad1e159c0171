import type { Mount } from '../call/mount'
import { clientView } from '../model/view'
import type { Params } from '../service/params'
import { andThen, attempt, isPromise, withDeadline, type Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import type { EventEntry } from './entry'
import type { Position } from './log'
import { Message } from './message'
import type { Peer } from './peer'

/** How long a publisher, a filter or a guard may hold up a socket's events. */
const patienceMs = 10_000

/** One event on its way to clients. */
export class Delivery {
  readonly route: Record<string, string>
  readonly #mount: Mount
  readonly #event: string
  readonly #path: string
  readonly #position: Position | undefined
  /** The one client that it is repeated for. */
  readonly #only: Peer | undefined
  readonly #messages = new Map<unknown, Message | undefined>()

  constructor({ mount, event, context }: EventEntry, position: Position | undefined, only: Peer | undefined) {
    const route = context.params.route ?? {}
    this.#position = position
    this.#only = only
    this.#mount = mount
    this.#event = event
    this.route = route
    this.#path =
      mount.parameters.length === 0
        ? mount.path
        : mount.path.replace(/(?<=^|\/):([^/]+)/g, (part, name: string) => route[name] ?? part)
  }

  /** Whether a client is on a transport that carries it, has not opted out, and has not had it from another instance. */
  isFor(peer: Peer): boolean {
    return (this.#only ?? peer) === peer && this.#mount.isOn(peer.transport) && peer.wants(this.#path, this.#position)
  }

  /** Runs an author's code so that its failure or its silence costs only this delivery. */
  safely<Value>(work: () => Awaitable<Value>): Awaitable<Value | undefined> {
    return attempt<Value | undefined>(
      () => {
        const value = work()
        if (!isPromise(value)) {
          return value
        }
        return withDeadline(value, patienceMs, () => {
          throw new Error(`A publisher, filter or guard gave no answer in ${patienceMs} ms`)
        })
      },
      (err) =>
        void this.#mount.app.log.error(
          { err, path: this.#mount.path, event: this.#event },
          'An event was not delivered',
        ),
    )
  }

  /** What one client gets of the data, after the service's filter method. */
  messageFor({ connection }: Peer, data: unknown): Awaitable<Message | undefined> {
    const filter = this.#mount.declaration.events.get(this.#event)
    if (!filter) {
      return this.#shared(data)
    }
    const params: Params = { ...connection, user: connection.user, connection }
    return this.safely(() =>
      andThen(filter(copyOf(data), params), (verdict) =>
        verdict === true ? this.#shared(data) : verdict ? this.#encode(verdict) : undefined,
      ),
    )
  }

  #shared(data: unknown): Message | undefined {
    const known = this.#messages.get(data)
    if (known || this.#messages.has(data)) {
      return known
    }
    const message = this.safely(() => this.#encode(data)) as Message | undefined
    this.#messages.set(data, message)
    return message
  }

  #encode(data: unknown): Message {
    return new Message(
      this.#path,
      this.#event,
      clientView(data, this.#mount.model, this.#mount.host.leakGuard),
      this.#position,
    )
  }
}
