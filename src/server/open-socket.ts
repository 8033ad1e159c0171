import type { Message } from '../broadcast/message'
import type { ClientSocket, SocketClient } from '../broadcast/socket-client'
import { TooManyRequests } from '../errors/http'
import type { Caller } from '../guards/middleware'
import { SubscriptionBudget } from '../live/budget'
import type { Connection } from '../service/params'
import type { Awaitable } from '../values/awaitable'
import { CallWindow } from './call-window'
import type { Gateway } from './gateway'
import { answerCall } from './request-session'
import { SendBuffer } from './send-buffer'
import type { Call, Failure, RawSocket, SocketSession, Success } from './transport'

/** A socket that cannot be paused may have this many times the calls in flight waiting. */
const backlogFactor = 16

/** One socket of any protocol: its place among the app's clients, and the limits on what it makes the server hold. */
export class OpenSocket implements SocketSession {
  readonly #gateway: Gateway
  readonly #caller: Caller
  readonly #socket: RawSocket
  readonly #sendBuffer: SendBuffer
  readonly #window: CallWindow
  #client: SocketClient | undefined
  #budget: SubscriptionBudget | undefined

  constructor(gateway: Gateway, caller: Caller, socket: RawSocket) {
    const { limits } = gateway
    const callsPerSocket = limits.callsPerSocket + (socket.spareCalls ?? 0)
    this.#gateway = gateway
    this.#caller = caller
    this.#socket = socket
    this.#sendBuffer = new SendBuffer(socket, limits, caller.request)
    this.#window = new CallWindow(socket.spareCalls ? { ...limits, callsPerSocket } : limits, socket, this.#sendBuffer)
  }

  get isClosed(): boolean {
    return this.#sendBuffer.isClosed
  }

  get budget(): SubscriptionBudget {
    this.#budget ??= new SubscriptionBudget(this.#gateway.limits)
    return this.#budget
  }

  join(onEvent: (message: Message) => void, params?: object): Connection {
    return this.joinAs({ send: onEvent, drop: () => this.drop() }, params).connection
  }

  /** The same as `join`, for a protocol that has cursors and live lists too. */
  joinAs(socket: ClientSocket, params?: object): SocketClient {
    if (this.#client) {
      throw new Error('This socket has joined already')
    }
    this.#client = this.#gateway.broadcaster.clients.connect(this.#caller, socket, params)
    return this.#client
  }

  admit(bytes: number, serve: () => Awaitable<void>): void {
    this.#window.admit(bytes, serve)
  }

  backlogRefusal(): Failure | undefined {
    const limit = this.#backlogLimitReached()
    if (!limit) {
      return undefined
    }
    return this.failure(
      new TooManyRequests(`Too many calls wait behind the ${limit} limit of ${this.#gateway.limits[limit]}`),
    )
  }

  answer(decode: () => Call): Awaitable<Success | Failure> {
    const client = this.#client
    if (!client) {
      return this.failure(new Error('A transport made a call for a socket that has not joined'))
    }
    return answerCall(this.#gateway, client, decode, ++client.calls)
  }

  failure(thrown: unknown, count?: number): Failure {
    return this.#gateway.failure(thrown, this.#caller.request, count, this.#caller.transport)
  }

  maySend(bytes: number, kind: 'answer' | 'event'): boolean {
    return kind === 'answer' ? this.#window.acceptAnswer(bytes) : this.#sendBuffer.accept(bytes, 'event')
  }

  recountUnsent(): void {
    this.#sendBuffer.recount()
  }

  addSubscription(bytes: number): () => void {
    return this.budget.add(bytes)
  }

  drop(): void {
    this.#sendBuffer.close()
    this.#socket.terminate()
  }

  closed(saidGoodbye: boolean, onLeft?: () => void): void {
    this.#window.close(saidGoodbye, () => {
      if (this.#client?.isOpen) {
        this.#gateway.broadcaster.clients.disconnect(this.#client)
      }
      onLeft?.()
    })
  }

  #backlogLimitReached(): 'callsPerSocket' | 'callBytesPerSocket' | undefined {
    const { callsPerSocket, callBytesPerSocket } = this.#gateway.limits
    if (this.#window.size >= callsPerSocket * (1 + backlogFactor)) {
      return 'callsPerSocket'
    }
    return this.#window.waitingBytes >= callBytesPerSocket ? 'callBytesPerSocket' : undefined
  }
}
