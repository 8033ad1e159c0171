import { hash } from 'node:crypto'
import { TooManyRequests } from '../errors/http'
import { networkOf } from '../values/addresses'
import { andThen, type Awaitable } from '../values/awaitable'
import { admitsEveryone, type MiddlewareFunction, type Request } from './middleware'
import { mistakes } from './mistakes'

/** What `rateLimit` takes. */
export interface RateLimitOptions {
  /** How many calls each caller may make in one window. */
  max: number
  /** The window's length in milliseconds. Default: 60,000. */
  windowMs?: number
  /** Who is counted. Default: the user, or else the address. An IPv6 address counts by its /64. */
  key?: (req: Request) => string
  /** Which calls count. Default: all. */
  when?: (req: Request) => boolean
  /** What instances on Redis know it by. Default: the first service method that it guards, or else its numbers. */
  name?: string
}

/** How many calls a window has seen, and how many milliseconds it has left. */
export interface RateCount {
  /** The calls in the window so far, with this one. */
  readonly count: number
  /** The milliseconds until the window ends. */
  readonly leftMs: number
}

/** Counts one call under a key, in a fixed window, for all instances. It gives `undefined` where they cannot be reached. */
export type RateCounter = (key: string, windowMs: number) => Awaitable<RateCount | undefined>

const maxCallers = 100_000
const longestKey = 200

/** Middleware that answers 429 past a number of calls, counted over all transports and all that it is put on. */
export function rateLimit({
  max,
  windowMs = 60_000,
  key = callerOf,
  when,
  name,
}: RateLimitOptions): MiddlewareFunction {
  if (!(max >= 0 && windowMs > 0)) {
    throw mistakes.badRateLimit()
  }
  const countHere = windowCounter(windowMs)
  const admit = ({ count, leftMs }: RateCount): true => {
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
    if (req.recheck || when?.(req) === false) {
      return true
    }
    const caller = countedAs(key(req))
    // Counted here in any case, so that the limit still holds on each instance while the others are out of reach.
    const own = countHere(caller)
    const shared = req.app.rateCounts?.count(rateLimit, { max, windowMs, name }, caller)
    return andThen(shared, (counted) => admit(counted ?? own))
  }

  admitsEveryone.add(limiter)
  return limiter
}

function windowCounter(windowMs: number): (caller: string) => RateCount {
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
    window.count++
    return { count: window.count, leftMs: window.endsAt - now }
  }
}

function callerOf({ serviceParams: { user }, ip }: Request): string {
  return user?.id === undefined ? `address ${networkOf(ip ?? '')}` : `user ${user.id}`
}

/** A key may be a client's own text, and each is kept for a whole window, so a long one is kept as its digest. */
function countedAs(key: unknown): string {
  const text = String(key)
  return text.length > longestKey ? hash('sha256', text, 'base64') : networkOf(text)
}
