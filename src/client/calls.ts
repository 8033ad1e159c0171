import { BadRequest, errorForStatus, Timeout, Unavailable, type ErrorBody, type HttpError } from '../errors/http'
import type { CallOptions } from './types'

/** A call that has been checked. */
export interface Call {
  readonly path: string
  readonly method: string
  readonly id?: unknown
  readonly data?: unknown
  readonly query?: object | undefined
  /** The caller's own key, in place of a random one. */
  readonly idempotencyKey?: string | undefined
  /** Sends its HTTP request in the place of `fetch`. Such a call never goes over the socket. */
  readonly send?: (url: string, init: RequestInit) => Promise<Response>
}

/** A call that is waiting for its answer. */
export interface PendingCall {
  /** Whether it has left, so that the server may have carried it out. */
  sent: boolean
  resolve(value: unknown): void
  reject(error: unknown): void
  /** Runs once, however the call ends. */
  ended?: () => void
}

/** What a call is, as far as the client knows. An exposed method counts as a write. */
export function kindOf({ path, method }: Call): 'read' | 'write' | 'login' {
  if (method === 'index' || method === 'read') {
    return 'read'
  }
  return path === 'authentication' && method === 'create' ? 'login' : 'write'
}

/** JSON text. What JSON would turn into `null` without a word is refused. */
export function encode(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, field: unknown) {
    const isLost = typeof field === 'number' ? !Number.isFinite(field) : field === null && this[key] !== null
    if (isLost) {
      throw new BadRequest(`'${key}' is not a valid number or date`)
    }
    return typeof field === 'bigint' ? String(field) : field
  })
}

/** Refuses a condition that JSON would drop, which would widen the call. */
export function checkQuery(query: unknown): void {
  if (typeof query !== 'object' || !query) {
    return
  }
  for (const [key, value] of Object.entries(query)) {
    if (value === undefined && !/^\$(limit|skip|sort|select|after)$/.test(key)) {
      throw new BadRequest(`'${key}' in the query is undefined; leave the key out, or give null`)
    }
    checkQuery(value)
  }
}

/** The error that the server sent, in its class. */
export function errorFrom({ code, message, data, errors }: ErrorBody): HttpError {
  return errorForStatus(code, message, { data, errors })
}

/** Whether a retry may succeed, as it would not after a refusal. */
export function isTransient({ code }: HttpError): boolean {
  return code >= 500 || code === 408 || code === 429
}

/** The error for a call that got no answer. `data.sent` tells whether it may have been carried out. */
export function unanswered(
  why: string,
  { sent }: Pick<PendingCall, 'sent'>,
  type = Unavailable,
  cause?: unknown,
): HttpError {
  const outcome = sent ? 'may have been carried out' : 'was not sent'
  return new type(`${why}, and the call ${outcome}`, { data: { sent }, cause })
}

/** Starts a call that always settles: by its answer, its deadline or its signal. */
export function startCall(
  { signal, timeout }: CallOptions & { timeout: number },
  start: (pending: PendingCall) => void,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const end = (outcome: (value: unknown) => void) => (value: unknown) => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', abort)
      pending.ended?.()
      pending.ended = undefined
      outcome(value)
    }
    const pending: PendingCall = { sent: false, resolve: end(resolve), reject: end(reject) }
    const abort = (): void => pending.reject(signal?.reason)
    const late = (): void => pending.reject(unanswered(`No answer came in ${timeout} ms`, pending, Timeout))
    // setTimeout fires at once for a longer delay.
    const timer = setTimeout(late, Math.min(timeout, 2 ** 31 - 1))
    signal?.addEventListener('abort', abort)
    try {
      start(pending)
    } catch (error) {
      pending.reject(error)
    }
  })
}

/** Calls each listener. One that throws is reported, and the others still run. */
export function notify<Value>(listeners: Iterable<(value: Value) => unknown> | undefined, value: Value): void {
  for (const listener of [...(listeners ?? [])]) {
    try {
      listener(value)
    } catch (error) {
      console.error(error)
    }
  }
}
