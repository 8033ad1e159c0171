import type { SocketClient } from '../../broadcast/socket-client'
import type { Answer } from '../../call/answer'
import type { ClientCall } from '../../call/client-call'
import type { Mount } from '../../call/mount'
import type { Subscriber } from '../../live/live-list'
import type { Update } from '../../live/rendering'
import { andThen, type Awaitable } from '../../values/awaitable'
import { copyOf } from '../../values/copy'
import { bodyOf, type Gateway } from '../gateway'
import type { OpenSocket } from '../open-socket'
import { frameOf } from './frame-batch'
import { answerFrame, changeFrame, type Ref } from './frames'

/** What a subscription needs of its socket. */
export interface SubscribedSocket {
  readonly gateway: Gateway
  readonly client: SocketClient
  readonly session: OpenSocket
  writeAnswer(frame: string): void
  /** Writes a frame that no call waits for. */
  writeEvent(frame: string): void
  writeEventFrame(frame: Buffer): void
}

/** The `index` call that a client subscribed to. */
type SubscribedCall = Pick<ClientCall, 'mount' | 'route' | 'method' | 'query'>

/** One live list on `/ws`. All that it needs is in one object, since a write may run through thousands of these. */
export class Subscription implements Subscriber {
  readonly mount: Mount
  readonly queryBytes: number
  readonly #socket: SubscribedSocket
  readonly #ref: Ref
  readonly #route: Record<string, string>
  readonly #method: string
  readonly #query: unknown
  readonly #count: number

  constructor(socket: SubscribedSocket, ref: Ref, call: SubscribedCall, queryBytes: number) {
    this.mount = call.mount
    this.queryBytes = queryBytes
    this.#socket = socket
    this.#ref = ref
    this.#route = call.route
    this.#method = call.method
    this.#query = call.query
    this.#count = socket.client.calls
  }

  index(isFirst: boolean): Awaitable<unknown> {
    const { gateway, client } = this.#socket
    const call: ClientCall = {
      mount: this.mount,
      route: this.#route,
      method: this.#method,
      id: undefined,
      data: undefined,
      // Copied for each run, since middleware and hooks may change it.
      query: copyOf(this.#query),
      form: false,
      count: this.#count,
      recheck: !isFirst,
      isLive: true,
    }
    return andThen<Answer, unknown>(gateway.call(call, client), bodyOf)
  }

  send(update: Update, isFirst: boolean): void {
    if (isFirst) {
      this.#socket.writeAnswer(answerFrame(this.#ref, 'data', update.json))
    } else {
      this.#socket.writeEventFrame(update.encodedFor(this.#ref, encodeChange))
    }
  }

  fail(thrown: unknown, isFirst: boolean): void {
    const { json } = this.#socket.session.failure(thrown, this.#count)
    if (isFirst) {
      this.#socket.writeAnswer(answerFrame(this.#ref, 'error', json))
    } else {
      this.#socket.writeEvent(changeFrame(this.#ref, 'error', json))
    }
  }
}

function encodeChange(json: string, ref: Ref): Buffer {
  return frameOf(changeFrame(ref, 'data', json))
}
