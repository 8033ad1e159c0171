import type { Redis } from 'ioredis'
import type { Mount } from '../call/mount'
import type { SharedCounter, Tally } from '../guards/rate-limit'
import { withDeadline } from '../values/awaitable'
import { countScript } from './scripts'

const patienceMs = 250

/** Counts rate limits in Redis. Instances run the same code, so they know a limiter by the first place that it guards. */
export function counterOn(redis: Redis, prefix: string, mounts: readonly Mount[]): SharedCounter {
  const places = new Map<unknown, string>()
  for (const mount of mounts.toReversed()) {
    for (const method of mount.declaration.methods.keys()) {
      for (const [at, { run }] of mount.guardsFor(method).entries()) {
        places.set(run, `${mount.path}::${method}/${at}`)
      }
    }
  }

  return (limiter, { max, windowMs, name }, caller) => {
    if (redis.status !== 'ready') {
      return undefined
    }
    const limiterName = name ?? places.get(limiter) ?? `${max}/${windowMs}`
    const key = `{${prefix}}:rate:${JSON.stringify([limiterName, caller])}`
    const counted = redis.eval(countScript, 1, key, Math.ceil(windowMs!)).catch(() => undefined)
    return withDeadline(counted as Promise<Tally | undefined>, patienceMs, () => undefined)
  }
}
