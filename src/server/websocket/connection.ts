import type { Duplex } from 'node:stream'
import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import type { Message } from '../../broadcast/message'
import type { ClientSocket, SocketClient } from '../../broadcast/socket-client'
import type { Answer } from '../../call/answer'
import { SocketLists } from '../../live/socket-lists'
import { actionNamed } from '../../service/actions'
import { Providers } from '../../service/params'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { abnormalClosure } from '../../wire/limited-websocket'
import { memoryOfFrame } from '../../wire/memory-size'
import { bodyOf, type Gateway } from '../gateway'
import { OpenSocket } from '../open-socket'
import type { RawSocket } from '../transport'
import { control, type ControlledSocket } from './controls'
import { enqueue, frameOf, type BatchingSocket } from './frame-batch'
import {
  addressOf,
  answerFrame,
  checkEnvelope,
  encodeMessage,
  encodeNumbered,
  eventFrame,
  parseFrame,
  type Ref,
} from './frames'

/** One WebSocket: decodes its calls, and encodes its answers and events. */
export class WebSocketConnection implements ClientSocket, ControlledSocket, BatchingSocket, RawSocket {
  readonly gateway: Gateway
  readonly client: SocketClient
  readonly session: OpenSocket
  isNumbered = false
  batch: Buffer[] | undefined
  batchBytes = 0
  readonly #socket: WebSocket
  readonly #stream: Duplex
  #lists: SocketLists | undefined

  constructor(socket: WebSocket, request: FastifyRequest, gateway: Gateway) {
    this.#socket = socket
    this.#stream = request.socket
    this.gateway = gateway
    this.session = new OpenSocket(gateway, { transport: 'websocket', provider: Providers.websocket, request }, this)
    this.client = this.session.joinAs(this)
    socket.on('message', (bytes: Buffer, binary) => {
      this.session.admit(memoryOfFrame(bytes), () => this.#serve(bytes, binary))
    })
    socket.on('close', (code) => {
      this.session.closed(code !== abnormalClosure, () => this.#lists?.closeAll())
    })
  }

  get lists(): SocketLists {
    this.#lists ??= new SocketLists(this.gateway.live, this.session.budget)
    return this.#lists
  }

  userChanged(): void {
    this.#lists?.userChanged()
  }

  send(message: Message): void {
    this.writeEventFrame(message.encodedBy(this.isNumbered ? encodeNumbered : encodeMessage))
  }

  reload(cursor: string | null): void {
    this.writeEvent(JSON.stringify({ type: 'reload', cursor }))
  }

  drop(): void {
    this.session.drop()
  }

  pause(): void {
    this.#socket.pause()
  }

  resume(): void {
    this.#socket.resume()
  }

  terminate(): void {
    this.#socket.terminate()
  }

  unsentBytes(): number {
    return this.#socket.bufferedAmount + this.batchBytes
  }

  writeAnswer(text: string): void {
    const frame = frameOf(text)
    if (this.session.maySend(frame.length, 'answer')) {
      enqueue(this, frame)
    }
  }

  writeEvent(text: string): void {
    this.writeEventFrame(frameOf(text))
  }

  stream(): Duplex | undefined {
    return this.#socket.readyState === this.#socket.OPEN ? this.#stream : undefined
  }

  writeEventFrame(frame: Buffer): void {
    if (this.session.maySend(frame.length, 'event')) {
      enqueue(this, frame)
    }
  }

  #serve(bytes: Buffer, binary: boolean): Awaitable<void> {
    const count = ++this.client.calls
    let ref: Ref | undefined
    return attempt(
      () => {
        const frame = parseFrame(bytes, binary, this.gateway.limits)
        ref = frame.ref
        checkEnvelope(frame, this.gateway.limits)
        if (frame.type !== undefined) {
          return control(this, frame)
        }
        const { path, method, query } = addressOf(frame)
        const { mount, route } = this.gateway.resolve(path, 'websocket')
        const { id, data, idempotencyKey } = frame
        const call = { mount, route, method, id, data, query, idempotencyKey, form: false, count }
        return andThen(this.gateway.call(call, this.client), (answer) => this.#answer(ref, path, method, answer))
      },
      (thrown) => {
        const { json } = this.session.failure(thrown, count)
        this.writeAnswer(ref === undefined ? eventFrame('error', json) : answerFrame(ref, 'error', json))
      },
    )
  }

  #answer(ref: Ref | undefined, path: string, method: string, answer: Answer): void {
    const body = bodyOf(answer)
    if (ref !== undefined) {
      return this.writeAnswer(answerFrame(ref, 'data', toJson(body)))
    }
    const action = actionNamed(method)
    if (action?.event) {
      return
    }
    const name = action?.name ?? method
    this.writeAnswer(eventFrame(`${path}::${name === 'index' ? 'indexed' : name}`, toJson(body)))
  }
}
