import type { HttpError } from '../errors/http'
import { isTransient, startCall } from './calls'
import type { Rest } from './rest'

/** The tokens of log-outs that the server has not heard of. Where it keeps sessions, those tokens hold until it does. */
export class UnsentLogOuts {
  readonly #tokens = new Set<string>()
  readonly #rest: Rest
  readonly #timeout: number

  constructor(rest: Rest, timeout: number) {
    this.#rest = rest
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
      startCall({ timeout: this.#timeout }, (pending) => this.#rest.call(logOut, token, pending)).catch(
        (error: HttpError) => {
          if (isTransient(error)) {
            this.#tokens.add(token)
          }
        },
      )
    }
  }
}
