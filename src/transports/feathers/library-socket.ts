import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { WebSocket } from 'ws'
import type { RawSocket } from '../../plugin'
import { bytesPerMessage } from '../../wire/memory-size'

// Only ws has a public count of unsent bytes, so these describe the private parts of the other two that hold them.

interface EngineIoSocket {
  readonly id: string
  readonly writeBuffer: { data?: { length?: number } }[]
  readonly transport: { socket?: WebSocket }
  close(discard: boolean): void
}

interface SockJsSocket {
  readonly _session: {
    readonly session_id?: string | null
    readonly send_buffer?: string[]
    /** It has a `connection` over WebSocket, and none over XHR. */
    readonly recv?: { connection?: Socket | null } | null
  }
  close(): void
}

/** The socket below a Socket.IO or Primus connection. */
export type UnderlyingSocket = Pick<WebSocket, 'bufferedAmount'> | EngineIoSocket | SockJsSocket

/** Gives a ws, Engine.IO or SockJS socket one way to be paused, measured and terminated. */
export class LibrarySocket implements RawSocket {
  readonly #socket: UnderlyingSocket
  /** HTTP responses to this client's polls. One that is never read keeps its body in memory. */
  #polls: ServerResponse[] = []
  /** How far the library's queue has been added up. It only grows, until a flush replaces it. */
  #counted: { queue: WeakRef<object>; length: number; bytes: number } | undefined

  constructor(socket: UnderlyingSocket) {
    this.#socket = socket
  }

  /** The id by which its HTTP requests name it, if it can make any. */
  get sessionId(): string | undefined {
    if ('_session' in this.#socket) {
      return this.#socket._session.session_id ?? undefined
    }
    return 'writeBuffer' in this.#socket ? this.#socket.id : undefined
  }

  /** Only a ws socket can be paused. */
  pause(): void {
    this.#webSocket?.pause()
  }

  resume(): void {
    this.#webSocket?.resume()
  }

  addPoll(response: ServerResponse): void {
    // A pipelined response that never got its turn has no `close` event.
    this.#polls = [...this.#polls.filter(({ req }) => !req.socket.destroyed), response]
    response.once('close', () => {
      this.#polls = this.#polls.filter((poll) => poll !== response)
    })
  }

  unsentBytes(): number {
    let bytes = this.#queuedBytes() + (this.#webSocket?.bufferedAmount ?? this.#sockJsStream?.writableLength ?? 0)
    for (const poll of this.#polls) {
      bytes += poll.writableLength
    }
    return bytes
  }

  terminate(): void {
    const socket = this.#socket
    this.#webSocket?.terminate()
    this.#sockJsStream?.destroy()
    if ('_session' in socket) {
      socket.close()
    } else if ('writeBuffer' in socket) {
      socket.close(true)
    }
    for (const poll of this.#polls.filter(({ writableLength }) => writableLength > 0)) {
      poll.req.socket.destroy()
    }
  }

  /** Looked up each time, since Engine.IO may change its transport. */
  get #webSocket(): WebSocket | undefined {
    if ('transport' in this.#socket) {
      return this.#socket.transport.socket
    }
    return 'bufferedAmount' in this.#socket ? (this.#socket as WebSocket) : undefined
  }

  get #sockJsStream(): Socket | null | undefined {
    return '_session' in this.#socket ? this.#socket._session.recv?.connection : undefined
  }

  #queuedBytes(): number {
    if ('writeBuffer' in this.#socket) {
      return this.#bytesIn(this.#socket.writeBuffer, ({ data }) => data?.length ?? 0)
    }
    if ('_session' in this.#socket && this.#socket._session.send_buffer) {
      return this.#bytesIn(this.#socket._session.send_buffer, (text) => text.length)
    }
    return 0
  }

  #bytesIn<Packet>(queue: Packet[], sizeOf: (packet: Packet) => number): number {
    const before = this.#counted?.queue.deref() === queue ? this.#counted : undefined
    let bytes = before?.bytes ?? 0
    for (const packet of queue.slice(before?.length)) {
      bytes += sizeOf(packet) + bytesPerMessage
    }
    this.#counted =
      bytes === 0 ? undefined : { queue: before?.queue ?? new WeakRef(queue), length: queue.length, bytes }
    return bytes
  }
}
