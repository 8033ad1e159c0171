import type { Implementation } from '../decorators/scanner'
import { MethodNotAllowed } from '../errors/http'
import { bothOf, judge } from '../guards/access'
import type { PipedStep } from '../hooks/chain'
import type { HookContext } from '../hooks/types'
import { actionNamed, type Signature } from '../service/actions'
import { captureOf } from '../service/binding'
import type { Method } from '../service/callbacks'
import { noRecord } from '../service/ids'
import type { Params } from '../service/params'
import { mapRecords } from '../service/rows'
import { OncePerSharedRows } from '../service/shared-rows'
import { precondition, sharedRows, type ClientWrite } from '../service/store-call'
import { andThen, type Awaitable } from '../values/awaitable'
import { holdStreamErrors } from '../values/binary'
import { copyOf } from '../values/copy'
import { extended, isRecord, type Fields } from '../values/records'
import { capturedMethod } from './captured-method'
import type { ServiceDefinition } from './definition'
import type { Invocation } from './invocation'
import type { Mount } from './mount'
import { boundRulesFor } from './mounted-rules'
import { ownerFillFor } from './owner-fill'
import { capturedRowsBefore, readRowsBefore } from './rows-before'
import { confinedResult, OuterScope } from './scoping'

/**
 * The middle of a plan: one step calls the method, inside the call's scope whatever the hooks did, and the next takes its result.
 * `hooksFollow` says that later steps may change the result.
 */
export function methodSteps(
  mount: Mount,
  implementation: Implementation,
  hooksFollow: boolean,
): PipedStep<Invocation>[] {
  const { definition, host } = mount
  const { signature, capturesChanges } = implementation
  const { declaration, model, foreignFields } = definition
  const own = { call: capturedMethod(definition, implementation), appliesScope: implementation.appliesScope }
  const read = declaration.methods.get('read')?.call
  const changesRecords = signature.data && signature.id !== false
  const keepsFields = !declaration.isStore && signature.name === 'update' && model !== undefined
  const needsRowsBefore = definition.settings.announceExits && changesRecords
  const readsRowsBefore = needsRowsBefore && !capturesChanges
  const instantiate = model && actionNamed(signature.name) && ((record: Fields): Fields => model.instantiate(record))
  if (needsRowsBefore) {
    captureOf(definition.instance).traceResults()
  }

  // A getter is the author's code too, and may give another value each time.
  const mayShareRows = capturesChanges && !hooksFollow && !definition.fieldRules?.hasReadRules && !model?.getters.length
  const sharedResults = new OncePerSharedRows()
  const asOwnRecords = (value: unknown): unknown =>
    mapRecords(value, signature.name, (record) => {
      const instance = instantiate ? instantiate(record) : record
      return foreignFields ? foreignFields.strip(instance) : instance
    })

  const takeResult = (call: Invocation, value: unknown): void => {
    const shared = call.isLive ? sharedResults.apply(value, asOwnRecords) : undefined
    if (shared) {
      call.context.result = shared as HookContext['result']
      return
    }
    holdStreamErrors(value)
    let result = instantiate ? mapRecords(value, signature.name, instantiate) : value
    if (signature.event && host.events.hasAudience) {
      if (hooksFollow || foreignFields) {
        call.stored = copyOf(result)
      }
      if (needsRowsBefore) {
        call.rowsBefore ??= capturedRowsBefore(definition, value)
      }
    }
    if (instantiate && foreignFields) {
      result = mapRecords(result, signature.name, (record) => foreignFields.strip(record))
    }
    call.context.result = result as HookContext['result']
  }

  /** The slow way, for an author's own method that needs something read first. */
  const readThenCall = async (
    call: Invocation,
    method: Method,
    params: Params,
    outer?: OuterScope,
  ): Promise<unknown> => {
    const { context } = call
    if (keepsFields && call.client && read) {
      context.data = await withKeptFields(keptFields(definition, call), context, read, params)
    }
    await outer?.checkWrite(read, params)
    if (readsRowsBefore && host.events.hasAudience) {
      call.rowsBefore = await readRowsBefore(definition, context.id, params)
    }
    // The scope is judged on whole records; the caller's selection is applied afterwards.
    const { $select, ...query } = params.query ?? {}
    const result = await invoke(method, signature, context, outer ? { ...params, query } : params)
    return outer && signature.event === null ? outer.filter(result) : result
  }

  const callMethod = (call: Invocation): unknown => {
    const { context, scope } = call
    call.reachedMethod = true
    if (context.result !== undefined) {
      return confinedResult(definition, call)
    }
    const { call: method, appliesScope } = call.substitute ?? own
    call.ranMethod = true
    let params = call.methodQuery ? { ...context.params, query: call.methodQuery } : context.params
    if (call.precondition || params[precondition]) {
      // It is about this call's record alone, so it must not follow params that were passed on.
      params = extended(params, { [precondition]: call.precondition })
    }
    const isClientWrite = declaration.isStore && changesRecords && call.client
    if (scope || call.routeScope || isClientWrite || params.scope || params.clientWrite) {
      // Always written afresh, so that params passed on from another call never bring its scope.
      params = extended(params, {
        scope: bothOf(scope, call.routeScope),
        clientWrite: isClientWrite ? clientWriteOf(mount, call) : undefined,
      })
    }
    if (call.isLive && mayShareRows) {
      params = extended(params, { [sharedRows]: true })
    }
    const outer = scope && !appliesScope ? new OuterScope(call, scope, definition) : undefined
    if (outer || keepsFields || readsRowsBefore) {
      return readThenCall(call, method, params, outer)
    }
    return invoke(method, signature, context, params)
  }
  return [callMethod, takeResult]
}

function invoke(method: Method, signature: Signature, { id, data }: HookContext, params: Params): unknown {
  if (signature.id) {
    return signature.data ? method(id, data, params) : method(id, params)
  }
  return signature.data ? method(data, params) : method(params)
}

function clientWriteOf(mount: Mount, call: Invocation): ClientWrite {
  const { definition } = mount
  return {
    model: definition.model,
    keptFields: (stored) => keptFields(definition, call, stored),
    guardUpsert: () => guardUpsert(mount, call),
    ownerFill: () => call.ownerFill,
  }
}

function guardUpsert(mount: Mount, call: Invocation): Awaitable<Fields | undefined> {
  const { definition } = mount
  // An upsert would let the client choose an id that it may not set.
  if (definition.model?.isReadonly(definition.schema.idField)) {
    throw noRecord(call.context.id)
  }
  if (!definition.exposes('create')) {
    throw new MethodNotAllowed('There is no such record, and this service does not let clients create one')
  }
  return andThen(call.admitCreate?.() ?? call.context.params, async (params) => {
    const { id, data } = call.context
    const scope = await judge(boundRulesFor(mount, 'create'), params, definition.placeOf('create'))
    call.ownerFill = ownerFillFor(definition)(params, scope)
    return (
      scope && mount.host.relations.scopeForRows(mount, scope, [{ ...data, [definition.schema.idField]: id }], true)
    )
  })
}

/** The fields that a client's `update` must not wipe, since the client cannot see them or cannot send them. */
function keptFields(
  { model, foreignFields }: ServiceDefinition,
  call: Invocation,
  stored: Iterable<string> = [],
): readonly string[] {
  const foreign = foreignFields
    ? [...foreignFields.declared, ...stored].filter((name) => foreignFields.withholds(name))
    : []
  return [...(model?.kept ?? []), ...foreign, ...(call.keptFields ?? [])]
}

async function withKeptFields(
  kept: readonly string[],
  { id, data }: HookContext,
  read: Method,
  params: Params,
): Promise<HookContext['data']> {
  const omitted = kept.filter((name) => data?.[name] === undefined)
  const stored = omitted.length > 0 ? await read(id, { ...params, query: {} }) : undefined
  if (!isRecord(stored)) {
    return data
  }
  const present = omitted.filter((name) => stored[name] !== undefined)
  return { ...data, ...Object.fromEntries(present.map((name) => [name, stored[name]])) }
}
