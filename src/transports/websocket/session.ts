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
import { control, type Line } from './controls'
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
import { enqueue, frameOf, type Outlet } from './outlet'

/** One WebSocket: decodes its calls, and encodes its answers and events. */
export class Session implements Link, Line, Outlet {
  readonly gateway: Gateway
  readonly peer: Peer
  isNumbered = false
  waiting: Buffer[] | undefined
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #window: CallWindow

  constructor(socket: WebSocket, request: FastifyRequest, gateway: Gateway) {
    this.#socket = socket
    this.#request = request
    this.gateway = gateway
    this.#window = new CallWindow(gateway.limits.callsPerSocket, socket)
    this.peer = gateway.hub.connect('websocket', request, this)
    socket.on('message', (bytes: Buffer, binary) => this.#receive(bytes, binary))
    socket.on('close', () => gateway.hub.disconnect(this.peer))
  }

  send(message: Message): void {
    enqueue(this, message.encodedBy(this.isNumbered ? encodeNumbered : encodeMessage))
  }

  reload(cursor: string | null): void {
    this.write(JSON.stringify({ type: 'reload', cursor }))
  }

  drop(): void {
    this.#socket.terminate()
  }

  #receive(bytes: Buffer, binary: boolean): void {
    this.#window.admit(() => this.#serve(bytes, binary))
  }

  #serve(bytes: Buffer, binary: boolean): Awaitable<void> {
    const count = ++this.peer.calls
    let ref: Ref | undefined
    return attempt(
      () => {
        const frame = parseFrame(bytes, binary)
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
        this.write(ref === undefined ? eventFrame('error', json) : answerFrame(ref, 'error', json))
      },
    )
  }

  #answer(ref: Ref | undefined, path: string, method: string, answer: Answer): void {
    const body = bodyOf(answer)
    if (ref !== undefined) {
      return this.write(answerFrame(ref, 'data', toJson(body)))
    }
    const action = actionNamed(method)
    if (action?.event) {
      return
    }
    this.write(eventFrame(`${path}::${action?.name === 'index' ? 'indexed' : (action?.name ?? method)}`, toJson(body)))
  }

  write(text: string): void {
    enqueue(this, frameOf(text))
  }

  /** Checked before a turn's frames are added, so that one large answer does not count as falling behind. */
  stream(): Duplex | undefined {
    if (this.#socket.readyState !== this.#socket.OPEN) {
      return undefined
    }
    if (!this.gateway.isTooFarBehind(this.#socket.bufferedAmount, this.#request)) {
      return this.#request.socket
    }
    this.drop()
  }
}
