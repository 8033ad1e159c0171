import type { Awaitable } from './awaitable'

/** Runs the work that has the same key one after the other. */
export class Turns {
  readonly #lastByKey = new Map<string, Promise<unknown>>()

  async take<Result>(key: string, work: () => Awaitable<Result>): Promise<Result> {
    const before = this.#lastByKey.get(key) ?? Promise.resolve()
    const result = before.then(work)
    const ended = result.catch(() => {})
    this.#lastByKey.set(key, ended)
    try {
      return await result
    } finally {
      if (this.#lastByKey.get(key) === ended) {
        this.#lastByKey.delete(key)
      }
    }
  }
}
