/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as SocketIo from 'socket.io'
import { peerFailure } from '../../errors/peer'

/** Loads the optional peer `socket.io`. */
export function loadSocketIo(): typeof SocketIo {
  try {
    return require('socket.io') as typeof SocketIo
  } catch (error) {
    throw peerFailure(error, 'socket.io', 'alula/socketio')
  }
}
