import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import type { Answer } from '../../call/dispatch'
import { checkInput } from '../../call/limits'
import type { Message } from '../../events/message'
import type { Link, Peer } from '../../events/peer'
import { actionNamed } from '../../service/actions'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { CallWindow } from '../call-window'
import { bodyOf, type Gateway } from '../gateway'
import { control, type Line } from './controls'
import { addressOf, answerFrame, encodeMessage, encodeNumbered, eventFrame, parseFrame, type Ref } from './frames'

const asText = { binary: false }

/** One WebSocket: decodes its calls, and encodes its answers and events. */
export class Session implements Link, Line {
  readonly gateway: Gateway
  readonly peer: Peer
  isNumbered = false
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #window: CallWindow
  #inTurn = false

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
    this.write(message.encodedBy(this.isNumbered ? encodeNumbered : encodeMessage))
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
        // The dispatch checks the data and the query; this covers the keys beside them.
        checkInput(
          { ...frame, data: undefined, params: { ...(frame.params as object), query: undefined } },
          'The data',
          this.gateway.limits,
        )
        if (frame.type !== undefined) return control(this, frame)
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
    if (ref !== undefined) return this.write(answerFrame(ref, 'data', toJson(body)))
    const action = actionNamed(method)
    if (action?.event) return
    this.write(eventFrame(`${path}::${action?.name === 'index' ? 'indexed' : (action?.name ?? method)}`, toJson(body)))
  }

  write(frame: string | Buffer): void {
    if (this.#socket.readyState !== this.#socket.OPEN) return
    this.#beginTurn()
    this.#socket.send(frame, asText)
  }

  /** Corks the socket until the turn ends, so that all its frames of one turn leave in one system call. */
  #beginTurn(): void {
    if (this.#inTurn) return
    this.#inTurn = true
    // Checked before this turn's frames are added, so that one large answer does not count as falling behind.
    if (this.gateway.isTooFarBehind(this.#socket.bufferedAmount, this.#request)) this.drop()
    this.#request.socket.cork()
    setImmediate(() => this.#endTurn())
  }

  #endTurn(): void {
    this.#inTurn = false
    this.#request.socket.uncork()
  }
}
