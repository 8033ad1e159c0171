import { WebSocket, WebSocketServer } from 'ws'
import type { Limits } from '../call/limits'

const tooLarge = 1009
const mostUnsentPongs = 16

/** The close code of a socket whose client went away with no close frame. */
export const abnormalClosure = 1006

/** The class for a `ws` server's sockets. */
export function limitedWebSocket({ bodyBytes }: Limits): typeof WebSocket {
  return class extends WebSocket {
    #unsentPongs = 0

    /** By itself `ws` closes over a large frame with no reason given. */
    close(code?: number, reason?: string | Buffer): void {
      super.close(code, code === tooLarge ? `The frame is over the bodyBytes limit of ${bodyBytes}` : reason)
    }

    /** By itself `ws` queues a pong for every ping, also for a client that reads none of them. */
    pong(data?: unknown, mask?: boolean, sent?: (error: Error) => void): void {
      if (this.#unsentPongs >= mostUnsentPongs && this.bufferedAmount > 0) {
        return
      }
      this.#unsentPongs++
      super.pong(data, mask, (error) => {
        this.#unsentPongs--
        sent?.(error)
      })
    }
  }
}

/** A server class that makes such sockets, for Engine.IO's `wsEngine` option. */
export function limitedWebSocketServer(limits: Limits): new (options: object) => WebSocketServer {
  return class extends WebSocketServer {
    constructor(options: object) {
      super({ ...options, WebSocket: limitedWebSocket(limits) })
    }
  }
}
