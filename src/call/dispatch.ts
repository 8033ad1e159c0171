import { BadRequest, MethodNotAllowed } from '../errors/http'
import { overLimit } from '../errors/over-limit'
import { runErrorHandlers } from '../guards/middleware'
import { Response } from '../guards/response'
import { controls } from '../query/parse'
import { actionNamed, methodName } from '../service/actions'
import { checkId } from '../service/ids'
import { cursorSettingOf } from '../service/options'
import type { Params } from '../service/params'
import { Service } from '../service/service'
import { resultBound } from '../service/store-call'
import { andThen, attempt, isPromise, type Awaitable } from '../values/awaitable'
import { isRecord, kindOf, type Fields } from '../values/records'
import { withActionRoute } from './action-route'
import { sentAnswer, type Answer } from './answer'
import { checkBulkWrite } from './arguments'
import type { CheckedCall, ClientCall } from './client-call'
import { baseParams, paramsOf, requestFor, type Origin } from './client-params'
import { IdempotencyKey } from './keyed-call'
import { CallResultBound } from './large-results'
import { checkInput, type AppLimits } from './limits'
import type { Plan } from './plan'
import { serve } from './serve'

/** The one path of a client's call, from any transport: checks, middleware, the plan and the client's view. */
export function dispatch(call: ClientCall, origin: Origin, limits: AppLimits): Awaitable<Answer> {
  const { mount } = call
  const handlers = mount.definition.settings.errorHandlers()
  if (handlers.length === 0) {
    return checkAndServe(call, origin, limits)
  }
  return attempt(
    () => checkAndServe(call, origin, limits),
    async (error) => {
      const req = requestFor(
        mount,
        methodName(call.method),
        origin,
        baseParams(origin, {}, call.route),
        call.data,
        false,
      )
      const res = new Response(origin.request.headers, origin.reply)
      await runErrorHandlers(handlers, req, res, error)
      return sentAnswer(mount, origin, res)
    },
  )
}

function checkAndServe(sent: ClientCall, origin: Origin, limits: AppLimits): Awaitable<Answer> {
  const { mount } = sent
  const { idempotency } = mount.definition
  let call = idempotency ? withKeyFromQuery(sent) : sent
  const method = methodName(call.method)
  if (!mount.definition.exposes(method)) {
    // The same words whether or not the class has such a method, so that a client learns nothing of it.
    const cure = actionNamed(method) ? '' : '. A method of its own needs @Action(), and a place in any methods option'
    throw new MethodNotAllowed(`The service '${mount.path}' does not offer ${method}${cure}`)
  }
  const plan = mount.calls.planFor(method)
  const { signature } = plan
  if (!signature.id && signature.path.includes(':')) {
    call = withActionRoute(call, signature, limits)
  }
  const { route } = call
  const id = signature.id ? Service.toId(call.id) : undefined
  if (signature.id) {
    checkId(id, method, signature.id === 'many')
  }
  if (typeof id === 'string' && id.length > limits.idLength) {
    throw overLimit('The id', 'idLength', limits)
  }
  const data = signature.data ? call.data : undefined
  checkInput(data, 'The data', limits)
  const query = ownQuery(call, method, limits)
  // Judged before middleware, whose filters must not pass for the client's own condition.
  if (id === null) {
    checkBulkWrite(method, query, mount.definition.options, mount.definition.schema)
  }

  // Noted now, since middleware and hooks may add to the query.
  const sortedBy = isRecord(query.$sort) ? Object.keys(query.$sort) : undefined
  let key: IdempotencyKey | undefined
  if (call.idempotencyKey !== undefined && idempotency?.methods.includes(method)) {
    const asked = { path: mount.path, route, method, id, data, query, precondition: call.precondition }
    key = new IdempotencyKey(call.idempotencyKey, asked, idempotency.runOnce, limits)
  }
  const { form, recheck, isLive, precondition, substitute } = call
  const checked = { mount, id, data, form, recheck, isLive, precondition, substitute, sortedBy, key }
  const isOneRecord = (method === 'create' || (signature.id && id !== null)) && !mount.definition.schema.relations
  const start = isOneRecord ? serve : serveWithinBound
  return andThen(paramsOf(mount, origin, query, route), (params) => start(plan, checked, origin, params))
}

/** Feathers' clients can send nothing beside a call's query, so the key may be in there. */
function withKeyFromQuery(call: ClientCall): ClientCall {
  if (!isRecord(call.query) || !('$idempotencyKey' in call.query)) {
    return call
  }
  const { $idempotencyKey, ...query } = call.query
  return { ...call, query, idempotencyKey: $idempotencyKey }
}

function serveWithinBound(plan: Plan, call: CheckedCall, origin: Origin, params: Params): Awaitable<Answer> {
  const bound = new CallResultBound(call.mount.host.resultLimits, origin)
  params[resultBound] = bound
  const answer = serve(plan, call, origin, params)
  if (isPromise(answer)) {
    const end = (): void => bound.end()
    answer.then(end, end)
  }
  return answer
}

/** The client's query, checked, and with its filters dropped where the service ignores them. */
function ownQuery({ mount, query, isLive }: ClientCall, method: string, limits: AppLimits): Fields {
  if (query === undefined || query === null) {
    return {}
  }
  if (!isRecord(query)) {
    throw new BadRequest(`The query must be an object, not ${kindOf(query)}`)
  }
  if (!isLive) {
    checkInput(query, 'The query', limits)
  }
  const action = actionNamed(method)
  if (!action || mount.definition.options?.allowQuery !== false) {
    return query
  }
  const hasCursors = method === 'index' && cursorSettingOf(mount.definition.options.paginate) !== undefined
  const kept = Object.entries(query).filter(([key]) => controls.has(key) || (hasCursors && key === '$after'))
  if (action.event && kept.length < Object.keys(query).length) {
    throw new BadRequest('This service takes no filter on a write')
  }
  return Object.fromEntries(kept)
}
