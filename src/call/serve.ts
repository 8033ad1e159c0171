import { Forbidden } from '../errors/http'
import { runGuards } from '../guards/middleware'
import { Response } from '../guards/response'
import type { Params } from '../service/params'
import { andThen, type Awaitable } from '../values/awaitable'
import { isBinary } from '../values/binary'
import { answerOf, sentAnswer, type Answer } from './answer'
import type { CheckedCall } from './client-call'
import { detachConnection, paramsAfter, requestFor, type Origin } from './client-params'
import { FieldAccess } from './field-rules'
import { Invocation } from './invocation'
import type { Mount } from './mount'
import type { Plan } from './plan'
import { RepeatableCall } from './repeats'

/** Runs a checked call's middleware and plan, and gives the client's view of its result. */
export function serve(plan: Plan, call: CheckedCall, origin: Origin, params: Params): Awaitable<Answer> {
  if (origin.reply && plan.signature.data) {
    params.body = call.data
  }
  if (call.recheck) {
    detachConnection(params)
  }
  const { mount, id, data } = call
  const method = plan.signature.name
  const guards = mount.definition.guardsFor(method)
  if (guards.length === 0) {
    return runPlan(plan, call, origin, data, params)
  }
  const req = requestFor(mount, method, origin, params, data, call.recheck === true)
  if (id !== undefined) {
    req.params.id = id as string
  }
  const res = new Response(origin.request.headers, origin.reply)
  return andThen(runGuards(guards, req, res), (passed) =>
    passed ? runPlan(plan, call, origin, req.body, paramsAfter(req)) : sentAnswer(mount, origin, res),
  )
}

function runPlan(plan: Plan, call: CheckedCall, origin: Origin, data: unknown, params: Params): Awaitable<Answer> {
  const { mount } = call
  const invocation = new Invocation(plan, call.id, data, params)
  invocation.isAnswered = true
  invocation.form = call.form
  invocation.isLive = call.isLive === true
  invocation.substitute = call.substitute
  invocation.precondition = call.precondition
  if (plan.signature.id && plan.signature.data) {
    // Named first, or V8 would keep the call alive: see eslint.config.mjs.
    const admit = (): Awaitable<Params> => admitCreate(mount, origin, data, params)
    invocation.admitCreate = admit
  }
  const access = mount.definition.fieldRules?.hasReadRules ? new FieldAccess(mount, params) : undefined
  const view = (): Awaitable<Answer> => answerOf(plan, invocation, call, origin, access)
  const answered = call.key
    ? new RepeatableCall(call.key, mount, plan, invocation, view).answer(origin)
    : plan.run(invocation, view)
  return mount.definition.schema.relations ? andThen(answered, (ready) => withIncludes(invocation, ready)) : answered
}

/** Includes are added to the client's view, so that a key which the client may not read brings no parent. */
function withIncludes({ addIncludes }: Invocation, answer: Answer): Awaitable<Answer> {
  return addIncludes && !isBinary(answer.body) ? addIncludes(answer.body).then((body) => ({ ...answer, body })) : answer
}

/** Runs the middleware of `create`, all of it, since shared middleware may judge by `req.action`. */
function admitCreate(mount: Mount, origin: Origin, data: unknown, params: Params): Awaitable<Params> {
  const req = requestFor(mount, 'create', origin, { ...params, query: {} }, data, false)
  const res = new Response(origin.request.headers, undefined)
  return andThen(runGuards(mount.definition.guardsFor('create'), req, res), (passed) => {
    if (!passed) {
      throw res.refusal() ?? new Forbidden('You may not create this record')
    }
    return paramsAfter(req)
  })
}
