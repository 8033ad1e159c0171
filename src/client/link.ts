/** What the client uses of a WebSocket. The browser's fits, as does the `ws` package's. */
export interface SocketLike {
  send(data: string): void
  close(): void
  terminate?(): void
  addEventListener(type: 'open' | 'error', listener: () => void): void
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void
  addEventListener(type: 'close', listener: (event: { code: number }) => void): void
}

/** What a link tells its owner. */
export interface LinkEvents {
  opened(): void
  received(text: string): void
  /** It is time to ping the server. */
  probe(): void
  broke(code?: number): void
}

const firstDelayMs = 200
const longestDelayMs = 10_000

/** A socket that notices when it has died, and opens again. */
export class Link {
  /** How often it has broken since it was last online. */
  failures = 0
  readonly #make: () => SocketLike
  readonly #heartbeat: number
  readonly #events: LinkEvents
  #socket: SocketLike | undefined
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(make: () => SocketLike, heartbeat: number, events: LinkEvents) {
    this.#make = make
    this.#heartbeat = heartbeat
    this.#events = events
  }

  open(): void {
    const socket = this.#make()
    this.#socket = socket
    let isOpen = false
    let heard = false
    const whileCurrent =
      <Event>(listener: (event: Event) => void) =>
      (event?: Event): void => {
        if (this.#socket === socket) {
          listener(event as Event)
        }
      }
    const beat = (): void => {
      if (!heard) {
        return this.drop()
      }
      heard = false
      this.#timer = setTimeout(beat, this.#heartbeat)
      if (isOpen) {
        this.#events.probe()
      }
    }
    this.#timer = setTimeout(beat, this.#heartbeat)
    socket.addEventListener(
      'open',
      whileCurrent(() => {
        isOpen = true
        heard = true
        this.#events.opened()
      }),
    )
    socket.addEventListener(
      'message',
      whileCurrent(({ data }: { data: unknown }) => {
        heard = true
        this.#events.received(String(data))
      }),
    )
    socket.addEventListener(
      'close',
      whileCurrent(({ code }: { code: number }) => this.drop(code)),
    )
    // Node's own WebSocket may fail to connect without closing.
    socket.addEventListener(
      'error',
      whileCurrent(() => {
        if (!isOpen) {
          this.drop()
        }
      }),
    )
  }

  send(text: string): void {
    this.#socket?.send(text)
  }

  /** Gives the socket up, and opens another after a while. */
  drop(code?: number): void {
    this.close()
    this.#timer = setTimeout(() => this.open(), backoff(this.failures++))
    this.#events.broke(code)
  }

  close(): void {
    const socket = this.#socket
    this.#socket = undefined
    clearTimeout(this.#timer)
    // On a dead link, `ws` would wait half a minute for the server's goodbye.
    if (socket?.terminate) {
      socket.terminate()
    } else {
      socket?.close()
    }
  }
}

/** A wait that doubles with each failure. It is random, so that a restarted server's clients do not all come at once. */
export function backoff(failures: number): number {
  return Math.min(firstDelayMs * 2 ** failures, longestDelayMs) * (0.5 + Math.random() / 2)
}
