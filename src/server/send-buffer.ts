import type { FastifyRequest } from 'fastify'
import type { AppLimits } from '../call/limits'
import { setImmediate } from '../values/real-timers'
import { bytesPerMessage } from '../wire/memory-size'
import type { RawSocket } from './transport'

/**
 * Bounds what a client leaves unread. Answers are bounded by holding its calls back while `isFull`. Events cannot be
 * held back, so a client that falls too far behind on them is closed.
 */
export class SendBuffer {
  readonly #socket: RawSocket
  readonly #limits: AppLimits
  readonly #request: FastifyRequest
  /** At most this much is unsent. The socket is asked for the true figure only when this one passes the limit. */
  #unsent = 0
  /** At most this much of it is events. */
  #unsentEvents = 0
  /** The events of one turn may pass the limit, since no client could have read them yet. */
  #grace: 'unused' | 'running' | 'over' = 'unused'
  #isClosed = false

  constructor(socket: RawSocket, limits: AppLimits, request: FastifyRequest) {
    this.#socket = socket
    this.#limits = limits
    this.#request = request
  }

  /** Whether more than `sendBufferBytes` is unsent. */
  get isFull(): boolean {
    if (this.#isClosed || this.#unsent <= this.#limits.sendBufferBytes) {
      return false
    }
    this.#measure()
    return this.#unsent > this.#limits.sendBufferBytes
  }

  /** Whether nothing more will be sent. */
  get isClosed(): boolean {
    return this.#isClosed
  }

  /** Counts a message that is about to be written. `false` means that the socket is closed, so it must not be. */
  accept(bytes: number, kind: 'answer' | 'event'): boolean {
    if (this.isFull) {
      this.#enforceLimits()
    }
    this.#unsent += bytes + bytesPerMessage
    if (kind === 'event') {
      this.#unsentEvents += bytes + bytesPerMessage
    }
    return !this.#isClosed
  }

  /** Takes in what was written without `accept`, such as the replies that a socket library makes by itself. */
  recount(): void {
    this.#measure()
    if (this.isFull) {
      this.#enforceLimits()
    }
  }

  close(): void {
    this.#isClosed = true
  }

  #measure(): void {
    this.#unsent = this.#socket.unsentBytes()
    this.#unsentEvents = Math.min(this.#unsentEvents, this.#unsent)
    if (this.#grace === 'over' && this.#unsentEvents <= this.#limits.sendBufferBytes) {
      this.#grace = 'unused'
    }
  }

  #enforceLimits(): void {
    const { sendBufferBytes, sendBurstBytes } = this.#limits
    if (this.#unsent > sendBufferBytes + sendBurstBytes) {
      this.#terminate('sendBurstBytes')
    } else if (this.#grace === 'over') {
      this.#terminate('sendBufferBytes')
    } else if (this.#grace === 'unused' && this.#unsentEvents > sendBufferBytes) {
      this.#grace = 'running'
      setImmediate(() => {
        this.#grace = 'over'
        this.#measure()
      })
    }
  }

  #terminate(limit: keyof AppLimits): void {
    this.#request.log.warn(`Closed a socket that was over the ${limit} limit of ${this.#limits[limit]}`)
    this.close()
    this.#socket.terminate()
  }
}
