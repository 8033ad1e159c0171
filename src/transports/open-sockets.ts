import { once } from 'node:events'
import type { WebSocket } from 'ws'
import { withDeadline } from '../values/awaitable'

const probeEveryMs = 30_000
const goodbyeMs = 500

/** A transport's open WebSockets: frees those that have gone silent, and closes all at the end. */
export class OpenSockets {
  /** Whether each has been heard from since the last probe. */
  readonly #heard = new Map<WebSocket, boolean>()
  #probes: NodeJS.Timeout | undefined

  add(socket: WebSocket): void {
    const hear = (): unknown => this.#heard.set(socket, true)
    hear()
    socket
      .on('message', hear)
      .on('pong', hear)
      .on('close', () => this.#heard.delete(socket))
    this.#probes ??= setInterval(() => this.#probe(), probeEveryMs).unref()
  }

  async close(): Promise<void> {
    clearInterval(this.#probes)
    const sockets = [...this.#heard.keys()]
    for (const socket of sockets) {
      socket.close(1001, 'The server is closing')
    }
    const closed = Promise.allSettled(sockets.map((socket) => once(socket, 'close')))
    await withDeadline<unknown>(closed, goodbyeMs, () => sockets.forEach((socket) => socket.terminate()))
  }

  #probe(): void {
    for (const [socket, heard] of this.#heard) {
      this.#heard.set(socket, false)
      // A paused socket cannot be heard, and is spared.
      if (heard || socket.isPaused) {
        socket.ping()
      } else {
        socket.terminate()
      }
    }
  }
}
