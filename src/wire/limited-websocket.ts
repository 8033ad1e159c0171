import { WebSocket, WebSocketServer } from 'ws'
import type { AppLimits } from '../call/limits'

/** The close code for a frame that is too large. */
const tooLarge = 1009

/** The close code of a socket whose client went away with no close frame. */
export const abnormalClosure = 1006

/** A socket class for a `ws` server, which names the limit when it closes over a frame's size. */
export function limitedWebSocket({ bodyBytes }: AppLimits): typeof WebSocket {
  return class extends WebSocket {
    /** By itself `ws` closes over a large frame with no reason given. */
    close(code?: number, reason?: string | Buffer): void {
      super.close(code, code === tooLarge ? `The frame is over the bodyBytes limit of ${bodyBytes}` : reason)
    }
  }
}

/** A server class that makes such sockets, for Engine.IO's `wsEngine` option. */
export function limitedWebSocketServer(limits: AppLimits): new (options: object) => WebSocketServer {
  return class extends WebSocketServer {
    constructor(options: object) {
      super({ ...options, WebSocket: limitedWebSocket(limits) })
    }
  }
}
