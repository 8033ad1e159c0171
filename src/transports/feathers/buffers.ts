import type { Pausable } from '../call-window'

/** The parts of a ws, Engine.IO or SockJS socket that hold what a client has not read. None offers a public count but ws. */
export interface LowSocket extends Pausable {
  bufferedAmount?: number
  writeBuffer?: { data?: { length?: number } }[]
  transport?: { socket?: LowSocket }
  _session?: {
    send_buffer?: string[]
    recv?: { connection?: { writableLength: number }; response?: { writableLength: number } } | null
  }
}

/** About how many bytes wait to be sent on a socket. */
export function unsentOn({ bufferedAmount = 0, writeBuffer = [], transport, _session }: LowSocket): number {
  const queued = [...writeBuffer.map(({ data }) => data), ...(_session?.send_buffer ?? [])].reduce(
    (sum, data) => sum + (data?.length ?? 0),
    0,
  )
  const receiver = _session?.recv?.connection ?? _session?.recv?.response
  return bufferedAmount + queued + (transport?.socket?.bufferedAmount ?? 0) + (receiver?.writableLength ?? 0)
}

/** Pauses the WebSocket below a socket, where there is one. Engine.IO may change its transport at any time. */
export function pausing(socket: LowSocket): Required<Pausable> {
  const below = (): Pausable | undefined => (socket.bufferedAmount === undefined ? socket.transport?.socket : socket)
  return { pause: () => below()?.pause?.(), resume: () => below()?.resume?.() }
}
