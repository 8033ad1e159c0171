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

/** Converts a record, or each record in a list or a page. */
export function translate(
  value: unknown,
  convert: (record: unknown) => unknown,
  mayBePage = false,
): Awaitable<unknown> {
  if (value === undefined || value === null) {
    return value
  }
  if (mayBePage && isPage(value)) {
    return andThen(translate(value.data, convert), (data) => ({ ...value, data }))
  }
  return isList(value) ? allOf(value.map((record) => convert(record))) : convert(value)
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
