import { TooManyRequests } from '../errors/http'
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
}

const maxCallers = 100_000

/** Middleware that answers 429 past a number of calls, counted over all transports and all that it is put on. */
export function rateLimit({ max, windowMs = 60_000, key = callerOf }: RateLimitOptions): MiddlewareFunction {
  if (!(max >= 0 && windowMs > 0)) throw mistakes.badRateLimit()
  // In order of opening, which is also the order of ending.
  const windows = new Map<string, { count: number; endsAt: number }>()
  return function rateLimit(req) {
    if (req.recheck) return true
    const now = performance.now()
    for (const [caller, { endsAt }] of windows) {
      if (endsAt > now && windows.size < maxCallers) break
      windows.delete(caller)
    }
    const caller = key(req)
    const window = windows.get(caller) ?? { count: 0, endsAt: now + windowMs }
    windows.set(caller, window)
    if (++window.count <= max) return true
    const retryAfter = Math.ceil((window.endsAt - now) / 1000)
    throw new TooManyRequests(`Too many calls. Try again in ${retryAfter} s`, {
      data: { retryAfter },
      headers: { 'retry-after': String(retryAfter) },
    })
  }
}

function callerOf({ serviceParams: { user }, ip }: Request): string {
  return user?.id === undefined ? `address ${ip}` : `user ${user.id}`
}
