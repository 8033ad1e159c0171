import { WebSocket } from 'ws'
import type { Limits } from '../call/limits'

const tooLarge = 1009

/** The class for a `ws` server's sockets. By itself `ws` closes over a large frame with no reason given. */
export function socketNaming({ bodyBytes }: Limits): typeof WebSocket {
  return class extends WebSocket {
    close(code?: number, reason?: string | Buffer): void {
      super.close(code, code === tooLarge ? `The frame is over the bodyBytes limit of ${bodyBytes}` : reason)
    }
  }
}
