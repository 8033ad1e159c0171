import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import type { Answer } from '../../call/dispatch'
import { checkInput } from '../../call/limits'
import type { Message } from '../../events/message'
import type { Link, Peer } from '../../events/peer'
import { actionNamed } from '../../service/actions'
import { andThen, attempt, isPromise } from '../../values/awaitable'
import { toJson } from '../../values/json'
import type { Gateway } from '../gateway'
import { addressOf, answerFrame, encodeMessage, eventFrame, parseFrame, type Ref } from './frames'

const asText = { binary: false }

/** One WebSocket: decodes its calls, and encodes its answers and events. */
export class Session implements Link {
  readonly #socket: WebSocket
  readonly #request: FastifyRequest
  readonly #gateway: Gateway
  readonly #peer: Peer
  /** Frames that were already read when the socket reached its limit of calls. */
  readonly #backlog: [Buffer, boolean][] = []
  /** Calls that hold a place. They give it up only as the turn ends, so that a flood of quick calls must yield too. */
  #calls = 0
  #ended = 0
  #count = 0
  #inTurn = false
  #heard = true

  constructor(socket: WebSocket, request: FastifyRequest, gateway: Gateway) {
    this.#socket = socket
    this.#request = request
    this.#gateway = gateway
    this.#peer = gateway.hub.connect('websocket', request, this)
    socket.on('message', (bytes: Buffer, binary) => this.#receive(bytes, binary))
    socket.on('pong', () => (this.#heard = true))
    socket.on('close', () => gateway.hub.disconnect(this.#peer))
  }

  send(message: Message): void {
    this.#write(message.encodedBy(encodeMessage))
  }

  drop(): void {
    this.#socket.terminate()
  }

  /** Frees a socket that has been silent since the last probe. A paused one cannot be heard, and is spared. */
  probe(): void {
    if (!this.#heard && !this.#socket.isPaused) return this.drop()
    this.#heard = false
    this.#socket.ping()
  }

  #receive(bytes: Buffer, binary: boolean): void {
    this.#heard = true
    if (this.#calls < this.#gateway.limits.callsPerSocket) return this.#serve(bytes, binary)
    this.#backlog.push([bytes, binary])
    this.#socket.pause()
  }

  #serve(bytes: Buffer, binary: boolean): void {
    const count = ++this.#count
    let ref: Ref | undefined
    this.#calls++
    const served = attempt(
      () => {
        const frame = parseFrame(bytes, binary)
        ref = frame.ref
        const { path, method, query } = addressOf(frame)
        // The dispatch checks the data and the query; this covers the keys beside them.
        checkInput(
          { ...frame, data: undefined, params: { ...(frame.params as object), query: undefined } },
          'The data',
          this.#gateway.limits,
        )
        const { mount, route } = this.#gateway.resolve(path, 'websocket')
        const call = { mount, route, method, id: frame.id, data: frame.data, query, form: false }
        return andThen(this.#gateway.call(call, this.#peer), (answer) => this.#answer(ref, path, method, answer))
      },
      (thrown) => {
        const { json } = this.#gateway.failure(thrown, { log: this.#request.log, id: `${this.#request.id}.${count}` })
        this.#write(ref === undefined ? eventFrame('error', json) : answerFrame(ref, 'error', json))
      },
    )
    if (isPromise(served)) void served.then(() => this.#end())
    else this.#end()
  }

  #answer(ref: Ref | undefined, path: string, method: string, { body, sent }: Answer): void {
    const refusal = sent?.refusal(body)
    if (refusal) throw refusal
    if (ref !== undefined) return this.#write(answerFrame(ref, 'data', toJson(body)))
    const action = actionNamed(method)
    if (action?.event) return
    this.#write(eventFrame(`${path}::${action?.name === 'index' ? 'indexed' : (action?.name ?? method)}`, toJson(body)))
  }

  #end(): void {
    this.#ended++
    this.#beginTurn()
  }

  #write(frame: string | Buffer): void {
    if (this.#socket.readyState !== this.#socket.OPEN) return
    this.#beginTurn()
    this.#socket.send(frame, asText)
  }

  /** Corks the socket until the turn ends, so that all its frames of one turn leave in one system call. */
  #beginTurn(): void {
    if (this.#inTurn) return
    this.#inTurn = true
    // Checked before this turn's frames are added, so that one large answer does not count as falling behind.
    if (this.#socket.bufferedAmount > this.#gateway.limits.sendBufferBytes) {
      this.#request.log.warn(
        `Closed a socket that was over the sendBufferBytes limit of ${this.#gateway.limits.sendBufferBytes}`,
      )
      this.drop()
    }
    this.#request.socket.cork()
    setImmediate(() => this.#endTurn())
  }

  #endTurn(): void {
    this.#inTurn = false
    this.#request.socket.uncork()
    this.#calls -= this.#ended
    this.#ended = 0
    if (this.#backlog.length === 0) return
    for (const [bytes, binary] of this.#backlog.splice(0, this.#gateway.limits.callsPerSocket - this.#calls))
      this.#serve(bytes, binary)
    if (this.#backlog.length === 0) this.#socket.resume()
  }
}
