import type { Duplex } from 'node:stream'
import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import type { Answer } from '../../call/dispatch'
import type { Message } from '../../events/message'
import type { Link, Peer } from '../../events/peer'
import { actionNamed } from '../../service/actions'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { CallWindow } from '../call-window'
import { bodyOf, type Gateway } from '../gateway'
import { abnormalClosure } from '../limited-websocket'
import { memoryOfFrame } from '../memory-size'
import { SendBuffer, type BufferedSocket } from '../send-buffer'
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
export class WebSocketConnection implements Link, ControlledSocket, BatchingSocket, BufferedSocket {
  readonly gateway: Gateway
  readonly peer: Peer
  isNumbered = false
  batch: Buffer[] | undefined
  batchBytes = 0
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #sendBuffer: SendBuffer
  readonly #window: CallWindow

  constructor(socket: WebSocket, request: FastifyRequest, gateway: Gateway) {
    this.#socket = socket
    this.#request = request
    this.gateway = gateway
    this.#sendBuffer = new SendBuffer(this, gateway.limits, request)
    this.#window = new CallWindow(gateway.limits, socket, this.#sendBuffer)
    this.peer = gateway.hub.connect('websocket', request, this)
    socket.on('message', (bytes: Buffer, binary) => {
      this.#window.admit(memoryOfFrame(bytes), () => this.#serve(bytes, binary))
    })
    socket.on('close', (code) => {
      this.#window.close(code !== abnormalClosure, () => gateway.hub.disconnect(this.peer))
    })
  }

  send(message: Message): void {
    this.#writeEventFrame(message.encodedBy(this.isNumbered ? encodeNumbered : encodeMessage))
  }

  reload(cursor: string | null): void {
    this.writeEvent(JSON.stringify({ type: 'reload', cursor }))
  }

  drop(): void {
    this.#sendBuffer.close()
    this.terminate()
  }

  terminate(): void {
    this.#socket.terminate()
  }

  unsentBytes(): number {
    return this.#socket.bufferedAmount + this.batchBytes
  }

  writeAnswer(text: string): void {
    const frame = frameOf(text)
    if (this.#window.acceptAnswer(frame.length)) {
      enqueue(this, frame)
    }
  }

  writeEvent(text: string): void {
    this.#writeEventFrame(frameOf(text))
  }

  stream(): Duplex | undefined {
    return this.#socket.readyState === this.#socket.OPEN ? this.#request.socket : undefined
  }

  #writeEventFrame(frame: Buffer): void {
    if (this.#sendBuffer.accept(frame.length, 'event')) {
      enqueue(this, frame)
    }
  }

  #serve(bytes: Buffer, binary: boolean): Awaitable<void> {
    const count = ++this.peer.calls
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
        const call = { mount, route, method, id: frame.id, data: frame.data, query, form: false, count }
        return andThen(this.gateway.call(call, this.peer), (answer) => this.#answer(ref, path, method, answer))
      },
      (thrown) => {
        const { json } = this.gateway.failure(thrown, this.#request, count)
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
