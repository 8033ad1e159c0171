import { BadRequest, type FieldFault } from '../errors/http'
import type { Awaitable } from '../values/awaitable'

// Without a bound, a body full of wrong list items would get an answer many times its size.
export const mostFaults = 1000

/** Gathers the faults of one write, those of async validators included. */
export class Report {
  #faults: FieldFault[] | undefined
  #pending: Promise<void>[] | undefined
  #crash: { cause: unknown } | undefined

  add(path: string, message: string): void {
    this.#faults ??= []
    if (this.#faults.length < mostFaults) {
      this.#faults.push({ path, message })
    }
  }

  /** Notes that a validator or transform threw. If the data has faults the answer is still a 400; if not, it is a 500. */
  crashed(cause: unknown): void {
    this.#crash ??= { cause }
  }

  waitFor(work: Promise<void>): void {
    this.#pending ??= []
    this.#pending.push(work.catch((error: unknown) => this.crashed(error)))
  }

  /** Gives the value if nothing was wrong, and throws otherwise. */
  conclude<Value>(value: Value): Awaitable<Value> {
    return this.#pending ? Promise.all(this.#pending).then(() => this.#verdict(value)) : this.#verdict(value)
  }

  #verdict<Value>(value: Value): Value {
    const errors = this.#faults
    if (errors) {
      const rest = errors.length > 3 ? '; and more' : ''
      const first = errors.slice(0, 3).map(({ message }) => message)
      throw new BadRequest(`The data is not valid: ${first.join('; ')}${rest}`, { errors, ...this.#crash })
    }
    if (this.#crash) {
      throw this.#crash.cause
    }
    return value
  }
}
