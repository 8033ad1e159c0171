import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyBaseLogger, FastifyReply } from 'fastify'
import type { AppLimits } from '../../call/limits'
import { networkOf } from '../../values/addresses'

/** A smaller answer fits in the system's own buffer for a connection, so the server does not hold it. */
export const largeAnswerBytes = 64 * 1024

/** What one address has left unread. */
interface Unread {
  bytes: number
  /** Oldest first. */
  readonly connections: Map<Socket, number>
}

/** Bounds what HTTP clients make the server hold: requests that wait behind others, and answers that are not read. */
export class HttpBacklog {
  readonly #limits: AppLimits
  readonly #log: FastifyBaseLogger
  readonly #pipelines = new WeakMap<Socket, { requests: number; bytes: number }>()
  readonly #unreadByAddress = new Map<string, Unread>()
  #unreadBytes = 0

  constructor(limits: AppLimits, log: FastifyBaseLogger) {
    this.#limits = limits
    this.#log = log
  }

  /** Closes a connection that sends too many requests without waiting for their answers. Node would run them all. */
  readonly countRequest = (request: IncomingMessage, response: ServerResponse): void => {
    // A response gets the connection only once the earlier ones have ended.
    if (response.socket) {
      return
    }
    const { socket, headers } = request
    const { callsPerSocket, callBytesPerSocket, bodyBytes } = this.#limits
    const isUnknownSize = headers['transfer-encoding'] !== undefined || headers['content-encoding'] !== undefined
    const bytes = isUnknownSize ? bodyBytes : Number(headers['content-length'] ?? 0)
    const pipeline = this.#pipelines.get(socket) ?? { requests: 0, bytes: 0 }
    this.#pipelines.set(socket, pipeline)
    pipeline.requests++
    pipeline.bytes += bytes
    response.once('finish', () => {
      pipeline.requests--
      pipeline.bytes -= bytes
    })
    if (pipeline.requests > callsPerSocket) {
      this.#close(socket, 'callsPerSocket')
    } else if (pipeline.bytes > callBytesPerSocket) {
      this.#close(socket, 'callBytesPerSocket')
    }
  }

  /** Counts a large answer until it is sent. Past the limit, the address that holds most loses its oldest connection. */
  countAnswer({ request, raw: response }: FastifyReply, bytes: number): void {
    const { socket } = request.raw
    // A request that was injected has no real connection.
    if (socket.destroyed !== false) {
      return
    }
    const address = networkOf(request.ip ?? '')
    const unread = this.#unreadByAddress.get(address) ?? { bytes: 0, connections: new Map<Socket, number>() }
    this.#unreadByAddress.set(address, unread)
    this.#add(address, socket, bytes)
    const forget = (): void => this.#add(address, socket, -Infinity)
    socket.setMaxListeners(socket.getMaxListeners() + 1).once('close', forget)
    response.once('finish', () => {
      socket.off('close', forget).setMaxListeners(socket.getMaxListeners() - 1)
      this.#add(address, socket, -bytes)
    })
    // One answer alone is never too much: its own size is for resultBytes to bound.
    while (this.#unreadBytes > Math.max(this.#limits.unreadBytes, bytes)) {
      this.#closeWorst()
    }
  }

  /** Changes what a connection is counted as holding. `-Infinity` clears it. */
  #add(address: string, socket: Socket, change: number): void {
    const unread = this.#unreadByAddress.get(address)
    if (!unread) {
      return
    }
    const before = unread.connections.get(socket) ?? 0
    const after = Math.max(0, before + change)
    unread.bytes += after - before
    this.#unreadBytes += after - before
    if (after > 0) {
      unread.connections.set(socket, after)
    } else {
      unread.connections.delete(socket)
    }
    if (unread.bytes === 0) {
      this.#unreadByAddress.delete(address)
    }
  }

  #closeWorst(): void {
    const [address, { connections }] = [...this.#unreadByAddress].reduce((worst, other) =>
      other[1].bytes > worst[1].bytes ? other : worst,
    )
    const [oldest] = connections.keys()
    if (oldest) {
      this.#add(address, oldest, -Infinity)
      this.#close(oldest, 'unreadBytes')
    }
  }

  #close(socket: Socket, limit: keyof AppLimits): void {
    if (!socket.destroyed) {
      this.#log.warn(`Closed an HTTP connection that was over the ${limit} limit of ${this.#limits[limit]}`)
      socket.destroy()
    }
  }
}
