import type { Implementation } from '../decorators/scanner'
import { MethodNotAllowed } from '../errors/http'
import { bothOf, judge } from '../guards/access'
import type { Step } from '../hooks/chain'
import type { HookContext } from '../hooks/types'
import type { Signature } from '../service/actions'
import type { Method } from '../service/callbacks'
import { noteFailedWrite, noteRead, notedResults, noteWrite } from '../service/changes'
import { noRecord } from '../service/ids'
import type { Params } from '../service/params'
import { mapRecords, rowsOf } from '../service/rows'
import { andThen, attempt, isPromise, type Awaitable } from '../values/awaitable'
import { holdStreamErrors } from '../values/binary'
import { copyOf } from '../values/copy'
import { isRecord, type Fields } from '../values/records'
import type { Invocation } from './invocation'
import type { Mount } from './mount'
import { OuterScope } from './scoping'

/** The middle of a plan: calls the method, inside the call's scope whatever the hooks did. */
export function methodStep(mount: Mount, implementation: Implementation, hooksFollow: boolean): Step<Invocation> {
  const { signature } = implementation
  const { isStore, methods } = mount.declaration
  const where = mount.placeOf(signature.name)
  const read = methods.get('read')?.call
  const upserts = isStore && signature.data && signature.id !== false
  const keepsFields = !isStore && signature.name === 'update' && mount.model !== undefined
  const { model, innermost } = mount
  // A store notes what it reads and writes by itself. What cannot be read has no list to keep current.
  const notesRead = !isStore && signature.event === null
  const notesWrite =
    !implementation.isNoted && signature.event !== null && (methods.has('index') || methods.has('read'))
  const instantiate = model && ((record: Fields): Fields => model.instantiate(record))
  const givesRecords = signature.id !== false || signature.name === 'index' || signature.name === 'create'

  const noteFailure = (error: unknown): never => {
    noteFailedWrite(innermost, error)
    throw error
  }
  const own = notesWrite
    ? { ...implementation, call: (...args: unknown[]) => attempt(() => implementation.call(...args), noteFailure) }
    : implementation

  const finish = (call: Invocation, value: unknown): void => {
    holdStreamErrors(value)
    const result = instantiate && givesRecords ? mapRecords(value, signature.name, instantiate) : value
    call.context.result = result as HookContext['result']
    if (notesWrite) {
      noteResult(mount, rowsOf(value))
    }
    if (hooksFollow && signature.event && mount.host.events.hasAudience) {
      call.stored = copyOf(result)
    }
  }

  const guardedCall = async (
    call: Invocation,
    method: Method,
    params: Params,
    outer: OuterScope | undefined,
  ): Promise<void> => {
    if (keepsFields && call.client && read) {
      await keepProtectedFields(mount, call.context, read, params)
    }
    await outer?.checkWrite(read, params)
    // The scope is judged on whole records; the caller's selection is applied afterwards.
    const { $select, ...query } = params.query ?? {}
    const result = await invoke(method, signature, call.context, outer ? { ...params, query } : params)
    finish(call, outer && signature.event === null ? outer.filter(result) : result)
  }

  return (call) => {
    const { context, scope } = call
    call.reachedMethod = true
    if (context.result !== undefined) {
      return finish(call, confine(mount, call))
    }
    const { call: method, appliesScope } = call.substitute ?? own
    if (notesRead) {
      noteRead(innermost)
    }
    let { params } = context
    const guardsUpsert = upserts && call.client
    if (scope || call.routeScope || guardsUpsert || params.scope || params.clientWrite) {
      // Always written afresh, so that params passed on from another call never bring its scope.
      params = {
        ...params,
        scope: bothOf(scope, call.routeScope),
        clientWrite: guardsUpsert
          ? { keptFields: () => model?.kept ?? [], guardUpsert: () => guardUpsert(mount, call) }
          : undefined,
      }
    }
    const outer = scope && !appliesScope ? new OuterScope(call, scope, mount.schema, where) : undefined
    if (outer || keepsFields) {
      return guardedCall(call, method, params, outer)
    }
    const result = invoke(method, signature, context, params)
    return isPromise(result) ? Promise.resolve(result).then((value) => finish(call, value)) : finish(call, result)
  }
}

/** The result that a hook set in place of the method's, held to the call's scope. */
export function confine(mount: Mount, call: Invocation): unknown {
  const { scope, context } = call
  if (!scope || context.result === undefined) {
    return context.result
  }
  return new OuterScope(call, scope, mount.schema, mount.placeOf(context.action)).filter(context.result)
}

/** Notes a write that an author's own method made. Nothing says what its rows were before, so any list may have changed. */
function noteResult({ innermost, declaration, schema: { idField } }: Mount, rows: unknown[]): void {
  const isKnown = rows.length > 0 && rows.every(isRecord)
  if (!declaration.isStore) {
    noteWrite(innermost, isKnown ? rows.map((row) => ({ [idField]: row[idField] })) : undefined)
  } else if (!isKnown || !rows.every((row) => notedResults.has(row))) {
    noteWrite(innermost, undefined)
  }
}

function invoke(method: Method, signature: Signature, { id, data }: HookContext, params: Params): unknown {
  if (signature.id) {
    return signature.data ? method(id, data, params) : method(id, params)
  }
  return signature.data ? method(data, params) : method(params)
}

function guardUpsert(mount: Mount, call: Invocation): Awaitable<Fields | undefined> {
  // An upsert would let the client choose an id that it may not set.
  if (mount.model?.isReadonly(mount.schema.idField)) {
    throw noRecord(call.context.id)
  }
  if (!mount.exposes('create')) {
    throw new MethodNotAllowed('There is no such record, and this service does not let clients create one')
  }
  return andThen(call.admitCreate?.() ?? call.context.params, (params) =>
    judge(mount.rulesFor('create'), params, mount.placeOf('create')),
  )
}

/** A client's `update` cannot send readonly or hidden fields, so it must not wipe them. */
async function keepProtectedFields(mount: Mount, context: HookContext, read: Method, params: Params): Promise<void> {
  const kept = mount.model!.kept.filter((name) => context.data?.[name] === undefined)
  if (kept.length === 0) {
    return
  }
  const stored = await read(context.id, { ...params, query: {} })
  if (!isRecord(stored)) {
    return
  }
  const present = kept.filter((name) => stored[name] !== undefined)
  context.data = { ...context.data, ...Object.fromEntries(present.map((name) => [name, stored[name]])) }
}
