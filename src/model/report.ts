import { BadRequest, type FieldFault } from '../errors/http'
import type { Awaitable } from '../values/awaitable'

// Without a bound, a body full of wrong list items would get an answer many times its size.
export const mostFaults = 1000

/** The 400 for the faults in a write's data. */
export function invalidData(errors: FieldFault[], crash?: { cause: unknown }): BadRequest {
  const rest = errors.length > 3 ? '; and more' : ''
  const first = errors.slice(0, 3).map(({ message }) => message)
  return new BadRequest(`The data is not valid: ${first.join('; ')}${rest}`, { errors, ...crash })
}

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
    if (this.#faults) {
      throw invalidData(this.#faults, this.#crash)
    }
    if (this.#crash) {
      throw this.#crash.cause
    }
    return value
  }
}
