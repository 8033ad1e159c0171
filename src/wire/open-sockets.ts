import { once } from 'node:events'
import type { WebSocket } from 'ws'
import { withDeadline } from '../values/awaitable'

const probeEveryMs = 30_000
const goodbyeMs = 500

interface Liveness {
  /** Whether the client has sent anything since the last probe. */
  wasHeard: boolean
  unsentAtProbe: number
}

/** A listener that is given the socket whose event it hears. */
function withSocket(listener: (socket: WebSocket) => void): (this: WebSocket) => void {
  return function () {
    listener(this)
  }
}

/** A transport's open WebSockets: frees those that have gone silent, and closes all at the end. */
export class OpenSockets {
  readonly #sockets = new Map<WebSocket, Liveness>()
  #probes: NodeJS.Timeout | undefined
  // All sockets share the same two listeners, which keeps an idle one small.
  readonly #noteHeard = withSocket((socket) => {
    const liveness = this.#sockets.get(socket)
    if (liveness) {
      liveness.wasHeard = true
    }
  })
  readonly #forget = withSocket((socket) => this.#sockets.delete(socket))

  add(socket: WebSocket): void {
    this.#sockets.set(socket, { wasHeard: true, unsentAtProbe: 0 })
    socket.on('message', this.#noteHeard).on('pong', this.#noteHeard).on('close', this.#forget)
    this.#probes ??= setInterval(() => this.#probe(), probeEveryMs).unref()
  }

  async close(): Promise<void> {
    clearInterval(this.#probes)
    const sockets = [...this.#sockets.keys()]
    for (const socket of sockets) {
      socket.close(1001, 'The server is closing')
    }
    const closed = Promise.allSettled(sockets.map((socket) => once(socket, 'close')))
    await withDeadline<unknown>(closed, goodbyeMs, () => sockets.forEach((socket) => socket.terminate()))
  }

  #probe(): void {
    for (const [socket, liveness] of this.#sockets) {
      // A paused socket cannot be heard, so it is spared unless its client has stopped reading too.
      const isStuck = socket.bufferedAmount > 0 && socket.bufferedAmount === liveness.unsentAtProbe
      if (liveness.wasHeard || (socket.isPaused && !isStuck)) {
        socket.ping()
      } else {
        socket.terminate()
      }
      liveness.wasHeard = false
      liveness.unsentAtProbe = socket.bufferedAmount
    }
  }
}
