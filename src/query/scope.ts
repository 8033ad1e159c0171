import type { Fields } from '../values/records'
import { parseQuery } from './parse'
import type { Condition, QuerySchema } from './types'

/** A scope, checked. A scope that is not a valid query is the author's fault, so it is a 500 and not a 400. */
export function scopeCondition(scope: Fields, schema: QuerySchema): Condition {
  try {
    return parseQuery(scope, schema).where
  } catch (cause) {
    throw new Error(`A guard gave a scope that is not a valid query: ${(cause as Error).message}`, { cause })
  }
}
