import type { HttpError } from '../errors/http'
import { isTransient, startCall } from './calls'
import { request } from './rest'

/** The tokens of log-outs that the server has not heard of. Where it keeps sessions, those tokens hold until it does. */
export class UnsentLogOuts {
  readonly #tokens = new Set<string>()
  readonly #base: string
  readonly #fetch: typeof fetch | undefined
  readonly #timeout: number

  constructor(base: string, ownFetch: typeof fetch | undefined, timeout: number) {
    this.#base = base
    this.#fetch = ownFetch
    this.#timeout = timeout
  }

  add(token: string): void {
    this.#tokens.add(token)
  }

  /** Tries each of them again. They go over HTTP, so that the socket is never logged in as the former user. */
  send(): void {
    const logOut = { path: 'authentication', method: 'remove', id: null }
    for (const token of this.#tokens) {
      this.#tokens.delete(token)
      startCall({ timeout: this.#timeout }, (pending) =>
        request(this.#base, this.#fetch ?? fetch, token, logOut, pending),
      ).catch((error: HttpError) => {
        if (isTransient(error)) {
          this.#tokens.add(token)
        }
      })
    }
  }
}
