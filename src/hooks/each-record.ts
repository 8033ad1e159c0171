import { HttpError } from '../errors/http'
import { isPage } from '../service/rows'
import { attempt, isPromise, type Awaitable } from '../values/awaitable'
import { isBinary } from '../values/binary'
import { isList, isRecord, kindOf } from '../values/records'
import { mistakes } from './mistakes'
import { nameOf } from './registration'
import type { HookContext, HookFunction } from './types'

/**
 * Makes a hook that runs for each record in turn: of the data in a before hook, and of the result in an after hook.
 * Change the record in place, or throw. A record may lack fields, as in a `modify` or after `$select`.
 *
 * @example
 * const trim = eachRecord<Todo>((todo) => {
 *   todo.text &&= todo.text.trim()
 * })
 */
export function eachRecord<Data = Record<string, unknown>>(
  hook: (record: Partial<Data>, context: HookContext<Data>) => unknown,
): HookFunction<Data> {
  if (typeof hook !== 'function') {
    throw mistakes.notAHook('eachRecord()', kindOf(hook))
  }
  const name = nameOf(hook)

  function runFrom(records: readonly unknown[], context: HookContext<Data>, from: number): Awaitable<void> {
    for (let at = from; at < records.length; at++) {
      const record = records[at]
      const run = (): unknown =>
        isRecord(record) && !isBinary(record) ? hook(record as Partial<Data>, context) : undefined
      const isBulk = context.action === 'create' && isList(context.data)
      const returned = isBulk ? attempt(run, (error) => throwUnderIndex(error, at)) : run()
      if (isPromise(returned)) {
        return Promise.resolve(returned).then(() => runFrom(records, context, at + 1))
      }
    }
  }

  const run: HookFunction<Data> = (context) => runFrom(recordsFor(context, name), context, 0)
  return Object.defineProperty(run, 'name', { value: name })
}

/** Puts an error's faults under the record's index, as a model does. It throws a copy, since a hook may reuse its error. */
function throwUnderIndex(error: unknown, at: number): never {
  if (!(error instanceof HttpError) || !isList(error.errors)) {
    throw error
  }
  const { message, stack, cause } = error
  const errors = error.errors.map((fault) => ({ ...fault, path: `${at}.${fault.path}` }))
  const copy = Object.assign(new Error(message, cause === undefined ? undefined : { cause }), error, { stack, errors })
  throw Object.setPrototypeOf(copy, Object.getPrototypeOf(error) as object) as HttpError
}

function recordsFor<Data>({ type, action, path, data, result }: HookContext<Data>, name: string): readonly unknown[] {
  if (type !== 'before' && type !== 'after') {
    throw new TypeError(
      `eachRecord(${name}) is an ${type} hook of '${path}', but works only as a before or an after hook`,
    )
  }
  const value = type === 'before' ? data : result
  // Only `index` gives pages. Elsewhere that shape is a record.
  if (action === 'index' && isPage(value)) {
    return value.data
  }
  return isList(value) ? value : [value]
}
