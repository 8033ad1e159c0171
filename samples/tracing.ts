import { AsyncLocalStorage } from 'node:async_hooks'
import { tracingChannel } from 'node:diagnostics_channel'
import {
  context,
  propagation,
  SpanKind,
  SpanStatusCode,
  trace,
  type Context,
  type Span,
  type Tracer,
} from '@opentelemetry/api'
import type { CallTrace } from 'alula'

/** Makes an OpenTelemetry span of each call, under the call that made it or the request's `traceparent`. Gives the undo. */
export function traceCalls(tracer: Tracer): () => void {
  const { start, asyncEnd } = tracingChannel<Context, CallTrace>('alula.call')
  const current = new AsyncLocalStorage<Context>()
  const spans = new WeakMap<CallTrace, Span>()

  start.bindStore(current, (call) => {
    const { path, action, transport, requestId, headers } = call
    const parent = transport ? propagation.extract(context.active(), headers) : (current.getStore() ?? context.active())
    const kind = transport ? SpanKind.SERVER : SpanKind.INTERNAL
    const span = tracer.startSpan(`${path}.${action}`, { kind, attributes: { transport, requestId } }, parent)
    spans.set(call, span)
    return trace.setSpan(parent, span)
  })
  const end = (message: unknown): void => {
    const call = message as CallTrace
    if ('error' in call) {
      spans.get(call)?.setStatus({ code: SpanStatusCode.ERROR, message: String(call.error) })
    }
    spans.get(call)?.end()
  }
  asyncEnd.subscribe(end)

  return () => {
    start.unbindStore(current)
    asyncEnd.unsubscribe(end)
  }
}
