import { allOf, andThen, type Awaitable } from '../values/awaitable'
import { isList } from '../values/records'
import { actionNamed, type Signature } from './actions'
import type { Method } from './callbacks'
import { isPage } from './rows'

/** The two functions given to `Service.map`. */
export interface Mapping {
  readonly encode: (record: unknown) => unknown
  readonly decode: (data: unknown) => unknown
}

/** Turns a record, or each one in a list or a page. */
export function translate(value: unknown, turn: (record: unknown) => unknown, paged = false): Awaitable<unknown> {
  if (value === undefined || value === null) {
    return value
  }
  if (paged && isPage(value)) {
    return andThen(translate(value.data, turn), (data) => ({ ...value, data }))
  }
  return isList(value) ? allOf(value.map((record) => turn(record))) : turn(value)
}

/** A method that decodes its data and encodes its result. Exposed methods do not deal in records, and stay as they are. */
export function mapped(method: Method, signature: Signature, { encode, decode }: Mapping): Method {
  if (!actionNamed(signature.name)) {
    return method
  }
  const dataAt = signature.id ? 1 : 0
  const call: Method = (...args) =>
    andThen(method(...args), (result) => translate(result, encode, signature.name === 'index'))
  if (!signature.data) {
    return call
  }
  return (...args) => andThen(translate(args[dataAt], decode), (data) => call(...args.with(dataAt, data)))
}
