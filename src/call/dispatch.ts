import { BadRequest, Forbidden, MethodNotAllowed, NotAcceptable } from '../errors/http'
import { overLimit } from '../errors/over-limit'
import { runErrorHandlers, runGuards } from '../guards/middleware'
import { Response } from '../guards/response'
import { clientView, type Grants, type ViewOptions } from '../model/view'
import { controls } from '../query/parse'
import { actionNamed, methodName } from '../service/actions'
import { checkId } from '../service/ids'
import { cursorSettingOf } from '../service/options'
import type { Params } from '../service/params'
import { Service } from '../service/service'
import { resultBound, type Precondition } from '../service/store-call'
import { andThen, attempt, isPromise, type Awaitable } from '../values/awaitable'
import { discardStream, holdStreamErrors, isBinary } from '../values/binary'
import { isRecord, kindOf, type Fields } from '../values/records'
import { withActionRoute } from './action-route'
import { answerVersionOf, type AnswerVersion } from './answer-version'
import { checkBulkWrite } from './arguments'
import { baseParams, detachConnection, paramsAfter, paramsOf, requestFor, type Origin } from './client-params'
import { grantsFor } from './field-reads'
import { FieldAccess } from './field-rules'
import { Invocation } from './invocation'
import { IdempotencyKey } from './keyed-call'
import { CallResultBound } from './large-results'
import { checkInput, type AppLimits } from './limits'
import type { Mount } from './mount'
import type { Plan } from './plan'
import { RepeatableCall } from './repeats'
import { withSafeCursor } from './shown-cursor'

/** A call as a transport decoded it. Nothing in it has been checked. */
export interface ClientCall {
  readonly mount: Mount
  readonly method: string
  readonly id: unknown
  readonly data: unknown
  readonly query: unknown
  readonly route: Record<string, string>
  /** Whether the data is a form's text. */
  readonly form: boolean
  /** Whether the server repeats it, to keep a subscription current. */
  readonly recheck?: boolean
  /** Whether it is the call of a live list, whose query passed the limits when the list was opened. */
  readonly isLive?: boolean
  /** What it demands of its record's version. */
  readonly precondition?: Precondition | undefined
  /** Makes it happen once, where a plugin covers its method. */
  readonly idempotencyKey?: unknown
  /** Its number among its socket's calls. */
  readonly count?: number | undefined
  /** Stands in for the method, where a relation only wants to know what it would be asked. */
  readonly substitute?: Invocation['substitute']
}

/** A call whose arguments have passed the limits. Its query and its route are in its params by now. */
interface CheckedCall extends Omit<ClientCall, 'method' | 'query' | 'route' | 'idempotencyKey' | 'count'> {
  /** The fields of the client's own `$sort`. */
  readonly sortedBy?: readonly string[] | undefined
  readonly key?: IdempotencyKey | undefined
}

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

/** The one path of a client's call, from any transport: checks, middleware, the plan and the client's view. */
export function dispatch(call: ClientCall, origin: Origin, limits: AppLimits): Awaitable<Answer> {
  const { mount } = call
  const handlers = mount.definition.settings.errorHandlers()
  if (handlers.length === 0) {
    return answer(call, origin, limits)
  }
  return attempt(
    () => answer(call, origin, limits),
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

function sentAnswer(mount: Mount, origin: Origin, res: Response): Answer {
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

function answer(sent: ClientCall, origin: Origin, limits: AppLimits): Awaitable<Answer> {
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
  return andThen(paramsOf(mount, origin, query, route), (params) =>
    isOneRecord ? serve(plan, checked, origin, params) : serveWithinBound(plan, checked, origin, params),
  )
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

/** Runs a checked call's middleware and plan, and gives the client's view of its result. */
export function serve(plan: Plan, call: CheckedCall, origin: Origin, params: Params): Awaitable<Answer> {
  const { mount, id, data } = call
  const { signature } = plan
  const method = signature.name
  if (origin.reply && signature.data) {
    params.body = data
  }
  if (call.recheck) {
    detachConnection(params)
  }

  const run = (data: unknown, params: Params): Awaitable<Answer> => {
    const invocation = new Invocation(plan, id, data, params)
    invocation.isAnswered = true
    invocation.form = call.form
    invocation.isLive = call.isLive === true
    invocation.substitute = call.substitute
    invocation.precondition = call.precondition
    if (signature.id && signature.data) {
      invocation.admitCreate = () => admitCreate(mount, origin, data, params)
    }
    const access = mount.definition.fieldRules?.hasReadRules ? new FieldAccess(mount, params) : undefined
    const view = (): Awaitable<Answer> => {
      const { result, dispatch } = invocation.context
      const whole = dispatch === undefined ? result : dispatch
      const shared = call.isLive && dispatch === undefined ? sharedAnswer(plan, invocation, mount, origin) : undefined
      if (shared) {
        return shared
      }
      const shown = plan.selected(invocation, whole)
      if (!access) {
        return answerWith(plan, invocation, call, origin, shown, undefined)
      }
      return andThen(grantsFor(mount, access, invocation, whole, shown), (grants) =>
        answerWith(plan, invocation, call, origin, shown, grants),
      )
    }
    const answered = call.key
      ? new RepeatableCall(call.key, mount, plan, invocation, view).answer(origin)
      : plan.run(invocation, view)
    return mount.definition.schema.relations ? andThen(answered, (ready) => withIncludes(invocation, ready)) : answered
  }

  const guards = mount.definition.guardsFor(method)
  if (guards.length === 0) {
    return run(data, params)
  }
  const req = requestFor(mount, method, origin, params, data, call.recheck === true)
  if (id !== undefined) {
    req.params.id = id as string
  }
  const res = new Response(origin.request.headers, origin.reply)
  return andThen(runGuards(guards, req, res), (passed) =>
    passed ? run(req.body, paramsAfter(req)) : sentAnswer(mount, origin, res),
  )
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

/** The answer to a call that has run. `shown` is its result after `$select`. */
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

/** Includes are added to the client's view, so that a key which the client may not read brings no parent. */
function withIncludes({ addIncludes }: Invocation, answer: Answer): Awaitable<Answer> {
  return addIncludes && !isBinary(answer.body) ? addIncludes(answer.body).then((body) => ({ ...answer, body })) : answer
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
