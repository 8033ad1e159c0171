import { isPromise, type Awaitable } from '../values/awaitable'

/** A socket that can stop being read. */
export interface Pausable {
  pause?(): unknown
  resume?(): unknown
}

/** Bounds the calls that one socket has in flight. Those that were already read wait their turn. */
export class CallWindow {
  readonly #size: number
  readonly #socket: Pausable
  readonly #waiting: (() => Awaitable<void>)[] = []
  #taken = 0
  #ended = 0

  constructor(size: number, socket: Pausable) {
    this.#size = size
    this.#socket = socket
  }

  get backlog(): number {
    return this.#waiting.length
  }

  /** Runs a call now or later. It must not fail. */
  admit(serve: () => Awaitable<void>): void {
    if (this.#taken < this.#size) {
      return this.#run(serve)
    }
    this.#waiting.push(serve)
    this.#socket.pause?.()
  }

  #run(serve: () => Awaitable<void>): void {
    this.#taken++
    const served = serve()
    if (isPromise(served)) {
      void served.then(() => this.#end())
    } else {
      this.#end()
    }
  }

  /** Places are given up only as the turn ends, so that a flood of quick calls must yield to other sockets too. */
  #end(): void {
    if (this.#ended++ > 0) {
      return
    }
    setImmediate(() => {
      this.#taken -= this.#ended
      this.#ended = 0
      if (this.#waiting.length === 0) {
        return
      }
      for (const serve of this.#waiting.splice(0, this.#size - this.#taken)) {
        this.#run(serve)
      }
      if (this.#waiting.length === 0) {
        this.#socket.resume?.()
      }
    })
  }
}
