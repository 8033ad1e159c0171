import type { FastifyRequest } from 'fastify'
import type { Origin } from '../call/dispatch'
import type { Caller } from '../guards/middleware'
import type { Connection, Provider, User } from '../service/params'
import { isPromise, type Awaitable } from '../values/awaitable'
import type { Message } from './message'

/** What a socket transport does for the events layer. */
export interface Link {
  send(message: Message): void
  /** Closes a socket that has fallen too far behind. */
  drop(): void
}

const maxWaitingEvents = 10_000

class SocketParams implements Connection {
  readonly headers: Connection['headers']
  readonly provider: Provider
  readonly #userChanged: () => void
  #user: User | undefined;
  [key: string]: unknown

  constructor(peer: Peer, userChanged: () => void) {
    this.headers = peer.request.headers
    this.provider = peer.provider
    this.#userChanged = userChanged
  }

  get user(): User | undefined {
    return this.#user
  }

  set user(user: User | undefined) {
    this.#user = user
    this.#userChanged()
  }
}

/** One connected client, which gets its events in order even where some must wait for a guard or a filter. */
export class Peer implements Origin {
  readonly provider: Provider
  readonly transport: string
  readonly request: FastifyRequest
  readonly connection: Connection
  readonly #link: Link
  #tail: Promise<void> | undefined
  #waiting = 0

  constructor({ transport, provider, request }: Caller, link: Link, userChanged: (peer: Peer) => void) {
    this.transport = transport
    this.provider = provider
    this.request = request
    this.#link = link
    this.connection = new SocketParams(this, () => userChanged(this))
  }

  /** Sends a message after those before it. A promise given here must not reject. */
  deliver(message: Awaitable<Message | undefined>): void {
    if (!this.#tail && !isPromise(message)) return message && this.#link.send(message)
    if (++this.#waiting > maxWaitingEvents) return this.#link.drop()
    this.#tail = (async (before) => {
      await before
      const ready = await message
      if (ready) this.#link.send(ready)
      if (--this.#waiting === 0) this.#tail = undefined
    })(this.#tail)
  }
}
