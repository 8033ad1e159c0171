import type { FastifyRequest } from 'fastify'
import type { Origin } from '../call/client-params'
import type { Caller } from '../guards/middleware'
import type { Connection, Provider, RegisteredUser } from '../service/params'
import { isPromise, type Awaitable } from '../values/awaitable'
import { cursorOf, positionOf, type LogPosition } from '../changes/log'
import type { Message } from './message'

/** What a transport does for one socket's events. */
export interface ClientSocket {
  send(message: Message): void
  /** Closes a socket that has fallen too far behind. */
  drop(): void
  /** Says that events were lost, where the protocol has a way to. */
  reload?(cursor: string | null): void
  /** Called when the socket's user has changed, or may have. */
  userChanged?(): void
}

/** How many events may wait for a guard, a publisher or a filter before their socket is dropped. */
export const maxWaitingEvents = 20_000

class SocketParams implements Connection {
  readonly headers: Connection['headers']
  readonly provider: Provider
  readonly #onUserAssigned: (connection: Connection) => void
  #user: RegisteredUser | undefined;
  [key: string]: unknown

  constructor({ request, provider }: Caller, onUserAssigned: (connection: Connection) => void) {
    this.headers = request.headers
    this.provider = provider
    this.#onUserAssigned = onUserAssigned
  }

  get user(): RegisteredUser | undefined {
    return this.#user
  }

  set user(user: RegisteredUser | undefined) {
    this.#user = user
    this.#onUserAssigned(this)
  }
}

/** One connected client, which gets its events in order even where some must wait for a guard or a filter. */
export class SocketClient implements Origin {
  readonly provider: Provider
  readonly transport: string
  readonly request: FastifyRequest
  readonly connection: Connection
  readonly socket: ClientSocket
  /** The paths whose events it asked for. With none named, it gets all. */
  paths: ReadonlySet<string> | undefined
  /** How many calls it has made. Each call's request id ends with its number. */
  calls = 0
  hasListened = false
  isOpen = true
  /** The position that it resumed from. */
  heardUpTo: LogPosition | undefined
  #tail: Promise<void> | undefined
  #waiting = 0

  constructor(
    { transport, provider, request }: Caller,
    socket: ClientSocket,
    onUserAssigned: (connection: Connection) => void,
  ) {
    this.transport = transport
    this.provider = provider
    this.request = request
    this.socket = socket
    this.connection = new SocketParams(this, onUserAssigned)
  }

  wants(path: string, position: LogPosition | undefined): boolean {
    return this.paths?.has(path) !== false && !(position && this.#hasHeard(position))
  }

  /** This instance's cursor, or the one that the client came with where that is further on. */
  furthest(cursor: string | null): string | null {
    const position = positionOf(cursor)
    return position && this.heardUpTo && this.#hasHeard(position) ? cursorOf(this.heardUpTo) : cursor
  }

  /** Sends a message after those before it. A promise given here must not reject. */
  deliver(message: Awaitable<Message | undefined>): void {
    if (!this.#tail && !isPromise(message)) {
      if (message) {
        this.socket.send(message)
      }
      return
    }
    this.afterEvents(async () => {
      const ready = await message
      if (ready) {
        this.socket.send(ready)
      }
    })
  }

  /** Runs a step once the events so far have been sent, and before any later one is. */
  afterEvents(step: () => Awaitable<void>): void {
    if (++this.#waiting > maxWaitingEvents) {
      return this.socket.drop()
    }
    const pending = this.#tail ? this.#tail.then(step) : step()
    if (!isPromise(pending)) {
      this.#waiting--
      return
    }
    this.#tail = pending.then(() => {
      if (--this.#waiting === 0) {
        this.#tail = undefined
      }
    })
  }

  /** Tells a client that numbers its events that some were lost. */
  tellOfLoss(cursor: string | null): void {
    if (this.hasListened) {
      this.afterEvents(() => this.socket.reload?.(cursor))
    }
  }

  #hasHeard({ epoch, number }: LogPosition): boolean {
    return this.heardUpTo?.epoch === epoch && number <= this.heardUpTo.number
  }
}
