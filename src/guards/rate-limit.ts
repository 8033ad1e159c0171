import type { App } from '../app/app'
import { TooManyRequests } from '../errors/http'
import { andThen, type Awaitable } from '../values/awaitable'
import type { MiddlewareFunction, Request } from './middleware'
import { mistakes } from './mistakes'

/** What `rateLimit` takes. */
export interface RateLimitOptions {
  /** How many calls each caller may make in one window. */
  max: number
  /** The window's length in milliseconds. Default: 60,000. */
  windowMs?: number
  /** Who is counted. Default: the user, or else the address. */
  key?: (req: Request) => string
  /** What instances on Redis know it by. Default: the first service method that it guards, or else its numbers. */
  name?: string
}

/** How many calls a window has seen, and how long it has left. */
export type Tally = readonly [count: number, leftMs: number]

/** Counts a call for all instances, or gives `undefined` where they cannot be reached. */
export type SharedCounter = (
  limiter: MiddlewareFunction,
  options: RateLimitOptions,
  caller: string,
) => Awaitable<Tally | undefined>

/** The counter of each app that shares its limits. */
export const sharedCounters = new WeakMap<App, SharedCounter>()

/** The middleware that only counts, and so keeps nobody out. */
export const rateLimiters = new WeakSet<object>()

const maxCallers = 100_000

/** Middleware that answers 429 past a number of calls, counted over all transports and all that it is put on. */
export function rateLimit({ max, windowMs = 60_000, key = callerOf, name }: RateLimitOptions): MiddlewareFunction {
  if (!(max >= 0 && windowMs > 0)) {
    throw mistakes.badRateLimit()
  }
  const countHere = windowCounter(windowMs)
  const admit = ([count, leftMs]: Tally): true => {
    if (count <= max) {
      return true
    }
    const retryAfter = Math.ceil(leftMs / 1000)
    throw new TooManyRequests(`Too many calls. Try again in ${retryAfter} s`, {
      data: { retryAfter },
      headers: { 'retry-after': String(retryAfter) },
    })
  }
  const limiter: MiddlewareFunction = function rateLimit(req) {
    if (req.recheck) {
      return true
    }
    const caller = key(req)
    // Counted here in any case, so that the limit still holds on each instance while the others are out of reach.
    const own = countHere(caller)
    return andThen(sharedCounters.get(req.app)?.(rateLimit, { max, windowMs, name }, caller), (shared) =>
      admit(shared ?? own),
    )
  }
  rateLimiters.add(limiter)
  return limiter
}

function windowCounter(windowMs: number): (caller: string) => Tally {
  // In order of opening, which is also the order of ending.
  const windows = new Map<string, { count: number; endsAt: number }>()
  return (caller) => {
    const now = performance.now()
    for (const [other, { endsAt }] of windows) {
      if (endsAt > now && windows.size < maxCallers) {
        break
      }
      windows.delete(other)
    }
    const window = windows.get(caller) ?? { count: 0, endsAt: now + windowMs }
    windows.set(caller, window)
    return [++window.count, window.endsAt - now]
  }
}

function callerOf({ serviceParams: { user }, ip }: Request): string {
  return user?.id === undefined ? `address ${ip}` : `user ${user.id}`
}
