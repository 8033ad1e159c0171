import { NotAcceptable } from '../errors/http'
import type { Response } from '../guards/response'
import { clientView, type Grants, type ViewOptions } from '../model/view'
import { andThen, type Awaitable } from '../values/awaitable'
import { discardStream, holdStreamErrors, isBinary } from '../values/binary'
import { answerVersionOf, type AnswerVersion } from './answer-version'
import type { CheckedCall } from './client-call'
import type { Origin } from './client-params'
import { grantsFor } from './field-reads'
import type { FieldAccess } from './field-rules'
import type { Invocation } from './invocation'
import type { Mount } from './mount'
import type { Plan } from './plan'
import { withSafeCursor } from './shown-cursor'

/** What a transport encodes. */
export interface Answer {
  readonly status: number
  readonly body: unknown
  /** The call's result, with its hidden fields. It is never sent. */
  readonly result?: unknown
  /** Set where middleware answered in place of the service. */
  readonly sent?: Response
  /** Set where the body is one record that has a version. */
  readonly version?: AnswerVersion | undefined
}

/** The answer to a call whose plan has run. `access` judges its fields, where the model has read rules. */
export function answerOf(
  plan: Plan,
  invocation: Invocation,
  call: CheckedCall,
  origin: Origin,
  access: FieldAccess | undefined,
): Awaitable<Answer> {
  const { result, dispatch } = invocation.context
  const shared = call.isLive && dispatch === undefined ? sharedAnswer(plan, invocation, call.mount, origin) : undefined
  if (shared) {
    return shared
  }
  const whole = dispatch === undefined ? result : dispatch
  const shown = plan.selected(invocation, whole)
  if (!access) {
    return answerWith(plan, invocation, call, origin, shown, undefined)
  }
  return andThen(grantsFor(call.mount, access, invocation, whole, shown), (grants) =>
    answerWith(plan, invocation, call, origin, shown, grants),
  )
}

/** The answer that middleware gave in place of the service. */
export function sentAnswer(mount: Mount, origin: Origin, res: Response): Answer {
  return { status: res.statusCode ?? 200, body: bodyFor(mount, origin, res.data), sent: res }
}

/** What the client may see of a value. Only REST can carry a stream or bytes. */
function bodyFor({ definition, host }: Mount, { transport }: Origin, value: unknown, options?: ViewOptions): unknown {
  if (!isBinary(value)) {
    return clientView(value, definition.model, host.leakGuard, options)
  }
  holdStreamErrors(value)
  if (transport !== 'rest') {
    discardStream(value)
    throw new NotAcceptable('The answer is a stream or bytes, which only REST can carry. Fetch it over HTTP')
  }
  return value
}

function usualStatus(method: string, body: unknown): number {
  if (method === 'create') {
    return 201
  }
  return body === undefined || body === null ? 204 : 200
}

/** The answer to a live list whose rows are other clients' too, so that one view of them serves all. */
function sharedAnswer(plan: Plan, invocation: Invocation, mount: Mount, origin: Origin): Answer | undefined {
  const { result } = invocation.context
  const viewOf = (rows: unknown): unknown =>
    plan.selected(invocation, bodyFor(mount, origin, plan.selected(invocation, rows)))
  const { select, neededFields } = invocation
  const body = plan.sharedViews.apply(result, viewOf, select && JSON.stringify([select, neededFields]))
  return body === undefined ? undefined : { status: 200, result, body }
}

/** `shown` is the call's result after `$select`. */
function answerWith(
  plan: Plan,
  invocation: Invocation,
  { mount, id, sortedBy }: CheckedCall,
  origin: Origin,
  shown: unknown,
  grants: Grants | undefined,
): Answer {
  const { result, statusCode } = invocation.context
  let body = bodyFor(mount, origin, shown, { grants, output: plan.output })
  if (invocation.select && mount.definition.model?.getters.length) {
    // The view adds the values of getters, which were not asked for.
    body = plan.selected(invocation, body)
  }
  const method = plan.signature.name
  if (method === 'index' && !plan.givesStoredRecords && mount.definition.declaration.isStore) {
    body = withSafeCursor(mount, body, sortedBy)
  }
  const status = statusCode ?? usualStatus(method, body)
  const version = answerVersionOf(mount.definition, plan, invocation, id, body)
  return { status, result, body, version }
}
