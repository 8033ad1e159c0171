import type { Redis } from 'ioredis'
import type { RateCounter } from '../plugin'
import { withDeadline } from '../values/awaitable'
import { countScript } from './scripts'

const patienceMs = 250

/** Counts rate limits in Redis. */
export function counterOn(redis: Redis, prefix: string): RateCounter {
  return (key, windowMs) => {
    if (redis.status !== 'ready') {
      return undefined
    }
    const counted = redis.eval(countScript, 1, `{${prefix}}:rate:${key}`, Math.ceil(windowMs)).then(
      (reply) => {
        const [count, leftMs] = reply as [number, number]
        return { count, leftMs }
      },
      () => undefined,
    )
    return withDeadline(counted, patienceMs, () => undefined)
  }
}
