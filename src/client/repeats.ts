import type { Call } from './calls'

/** By path, the methods that a server carries out once for each key. A path may have parameters. */
export type IdempotentMethods = Readonly<Record<string, readonly string[]>>

/** Whether a call may be sent again. Where its path fits several services, each of them must allow that. */
export function isIdempotent(methods: IdempotentMethods | undefined, { path, method }: Call): boolean {
  const parts = path.split('/')
  const fitting = Object.entries(methods ?? {}).filter(([pattern]) => {
    const wanted = pattern.split('/')
    return wanted.length === parts.length && wanted.every((part, at) => part === parts[at] || part[0] === ':')
  })
  return fitting.length > 0 && fitting.every(([, names]) => names.includes(method))
}

/** A random key. Browsers have `randomUUID` only on secure pages. */
export function newKey(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join('-')
}

/** Whether an answer leaves it open if the call was carried out. A rate limit may refuse the repeat of one that was. */
export function leavesOutcomeOpen(status: number, isRepeat: boolean): boolean {
  return (status >= 502 && status <= 504) || (isRepeat && (status === 408 || status === 429))
}
