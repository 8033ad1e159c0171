import type { IncomingHttpHeaders } from 'node:http'
import { availableParallelism } from 'node:os'
import { TooManyRequests, type Params } from '../index'
import { networkOf } from '../values/addresses'
import { FairQueue } from '../values/fair-queue'

/** Hashes run on Node's thread pool, which files and DNS need too, so one thread stays free. */
function hashesAtOnce(): number {
  const threads = Number(process.env.UV_THREADPOOL_SIZE) || 4
  return Math.max(1, Math.min(availableParallelism(), threads - 1))
}

/** Lets addresses take turns at hashing passwords, so that a flood of sign-ups does not hold up a log-in. */
export class HashQueue {
  readonly #queue = new FairQueue(hashesAtOnce())
  readonly #limit: number
  /**
   * Params do not say where a call came from, but their headers are the request's own object, so the request is kept on
   * them. A WeakMap would keep every request alive until a full garbage collection.
   */
  readonly #requestKey = Symbol('alula.request')

  constructor(hashesPerAddress: number) {
    this.#limit = hashesPerAddress
  }

  /** Remembers a request or a handshake, in case a call of it needs a hash. */
  noteRequest(request: { readonly headers: IncomingHttpHeaders; readonly ip: string }): void {
    if (!(this.#requestKey in request.headers)) {
      Object.defineProperty(request.headers, this.#requestKey, { value: request })
    }
  }

  /** The request or the handshake that a client's call came with. */
  requestOf({ headers }: Params): { readonly ip: string } | undefined {
    return (headers as Record<symbol, { readonly ip: string }> | undefined)?.[this.#requestKey]
  }

  /** Runs a hash in its caller's turn. Server code waits for as long as it takes, and is never refused. */
  async run<Result>(purpose: 'log-in' | 'write', params: Params, hash: () => Promise<Result>): Promise<Result> {
    const request = this.requestOf(params)
    const caller = `${purpose} ${request ? networkOf(request.ip ?? '') : 'server'}`
    if (request && this.#queue.waitingFor(caller) >= this.#limit) {
      throw new TooManyRequests(`This address is at the hashesPerAddress limit of ${this.#limit}. Try again shortly`, {
        data: { retryAfter: 1 },
        headers: { 'retry-after': '1' },
      })
    }
    const leave = await this.#queue.enter(caller)
    try {
      return await hash()
    } finally {
      leave()
    }
  }
}
