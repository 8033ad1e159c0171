import type { Mount } from '../call/mount'
import type { RateCount, RateCounter } from '../guards/rate-limit'
import type { Awaitable } from '../values/awaitable'

/** Counts rate limits for all instances. They run the same code, so they know a limiter by the first place that it guards. */
export class RateCounts {
  readonly #counter: RateCounter
  readonly #places = new Map<unknown, string>()

  constructor(counter: RateCounter, mounts: readonly Mount[]) {
    this.#counter = counter
    // In reverse, so that the first service to use a limiter gives it its name.
    for (const { path, definition } of mounts.toReversed()) {
      for (const method of definition.declaration.methods.keys()) {
        definition.guardsFor(method).forEach(({ run }, at) => this.#places.set(run, `${path}::${method}/${at}`))
      }
    }
  }

  count(
    limiter: object,
    { max, windowMs, name }: { max: number; windowMs: number; name: string | undefined },
    caller: string,
  ): Awaitable<RateCount | undefined> {
    const limiterName = name ?? this.#places.get(limiter) ?? `${max}/${windowMs}`
    return this.#counter(JSON.stringify([limiterName, caller]), windowMs)
  }
}
