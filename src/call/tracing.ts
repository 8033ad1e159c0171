import { tracingChannel } from 'node:diagnostics_channel'
import type { IncomingHttpHeaders } from 'node:http'
import type { Awaitable } from '../values/awaitable'

/** What subscribers of the tracing channel `alula.call` are told of a call. */
export interface CallTrace {
  /** The service's path, with its parameters by name. */
  readonly path: string
  /** The action or exposed method. */
  readonly action: string
  /** The transport's name. A server call has none. */
  readonly transport?: string
  /** The id that a client's call has in the log. */
  readonly requestId?: string
  /** The request's headers, or the socket handshake's. */
  readonly headers?: IncomingHttpHeaders
  /** What was thrown, once the call has failed. */
  readonly error?: unknown
}

/** @internal Costs one property read for each call while nobody subscribes. */
export const calls = tracingChannel<unknown, CallTrace>('alula.call')

/** Runs a call inside a trace. Its result is left out, so that no record reaches a tracer by accident. */
export async function traced<Result>(trace: CallTrace, run: () => Awaitable<Result>): Promise<Result> {
  let result!: Result
  await calls.tracePromise(async () => {
    result = await run()
  }, trace)
  return result
}
