import type { Duplex } from 'node:stream'
import { setImmediate } from '../../values/real-timers'

const finalText = 0x81
/** Past this, copying frames together costs more than handing each to the system. */
const mostJoinedBytes = 64 * 1024

/** Text as a whole WebSocket frame. A server's frames are not masked, so the same bytes serve every socket. */
export function frameOf(text: string): Buffer {
  const length = Buffer.byteLength(text)
  const headerLength = headerLengthFor(length)
  const frame = Buffer.allocUnsafe(headerLength + length)
  frame[0] = finalText
  if (headerLength === 2) {
    frame[1] = length
  } else if (headerLength === 4) {
    frame[1] = 126
    frame.writeUInt16BE(length, 2)
  } else {
    frame[1] = 127
    frame.writeBigUInt64BE(BigInt(length), 2)
  }
  frame.write(text, headerLength)
  return frame
}

/** RFC 6455 writes a payload's length in 7, 16 or 64 bits. */
function headerLengthFor(payloadLength: number): number {
  if (payloadLength < 126) {
    return 2
  }
  return payloadLength < 65_536 ? 4 : 10
}

/** A socket whose frames wait for the end of the turn, and then leave in one system call. */
export interface BatchingSocket {
  batch: Buffer[] | undefined
  batchBytes: number
  /** Where to write, unless the socket has closed. */
  stream(): Duplex | undefined
}

let due: BatchingSocket[] = []

/** Queues a frame. */
export function enqueue(socket: BatchingSocket, frame: Buffer): void {
  socket.batchBytes += frame.length
  if (socket.batch) {
    socket.batch.push(frame)
    return
  }
  socket.batch = [frame]
  due.push(socket)
  if (due.length === 1) {
    setImmediate(flush)
  }
}

/** Writes all that waits. Sockets that got the same broadcasts share one copy of them. */
export function flush(): void {
  const sockets = due
  let before: Buffer[] = []
  let chunks: Buffer[] = []
  due = []
  for (const socket of sockets) {
    const { batch: frames = [], batchBytes } = socket
    socket.batch = undefined
    socket.batchBytes = 0
    const stream = socket.stream()
    if (!stream) {
      continue
    }
    if (frames.length !== before.length || frames.some((frame, at) => frame !== before[at])) {
      before = frames
      chunks = frames.length === 1 || batchBytes > mostJoinedBytes ? frames : [Buffer.concat(frames, batchBytes)]
    }
    if (chunks.length > 1) {
      stream.cork()
    }
    for (const chunk of chunks) {
      stream.write(chunk)
    }
    if (chunks.length > 1) {
      stream.uncork()
    }
  }
}
