import type { Duplex } from 'node:stream'
// Not the global, which a test's fake timers would hold back.
import { setImmediate } from 'node:timers'

const finalText = 0x81
/** Past this, copying frames together costs more than handing each to the system. */
const mostJoinedBytes = 64 * 1024

/** Text as a whole WebSocket frame. A server's frames are not masked, so the same bytes serve every socket. */
export function frameOf(text: string): Buffer {
  const length = Buffer.byteLength(text)
  const head = length < 126 ? 2 : length < 65_536 ? 4 : 10
  const frame = Buffer.allocUnsafe(head + length)
  frame[0] = finalText
  frame[1] = head === 2 ? length : head === 4 ? 126 : 127
  if (head === 4) {
    frame.writeUInt16BE(length, 2)
  }
  if (head === 10) {
    frame.writeBigUInt64BE(BigInt(length), 2)
  }
  frame.write(text, head)
  return frame
}

/** A socket whose frames wait for the end of the turn, and then leave in one system call. */
export interface Outlet {
  waiting: Buffer[] | undefined
  /** Where to write, unless the socket is no longer to be written to. */
  stream(): Duplex | undefined
}

let due: Outlet[] = []

/** Queues a frame. */
export function enqueue(outlet: Outlet, frame: Buffer): void {
  if (outlet.waiting) {
    return void outlet.waiting.push(frame)
  }
  outlet.waiting = [frame]
  if (due.push(outlet) === 1) {
    setImmediate(flush)
  }
}

/** Writes all that waits. Sockets that got the same broadcasts share one copy of them. */
export function flush(): void {
  const outlets = due
  let before: Buffer[] = []
  let chunks: Buffer[] = []
  due = []
  for (const outlet of outlets) {
    const frames = outlet.waiting!
    outlet.waiting = undefined
    const stream = outlet.stream()
    if (!stream) {
      continue
    }
    if (frames.length !== before.length || frames.some((frame, at) => frame !== before[at])) {
      chunks = joined((before = frames))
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

function joined(frames: Buffer[]): Buffer[] {
  const bytes = frames.reduce((sum, { length }) => sum + length, 0)
  return frames.length === 1 || bytes > mostJoinedBytes ? frames : [Buffer.concat(frames, bytes)]
}
