import { matcherOf } from '../query/match'
import type { Condition, QuerySchema } from '../query/types'
import type { Fields } from '../values/records'

/**
 * Whether every record inside a scope is sure to be inside it still once it has these values. A condition has no `not`,
 * so it is enough that the values pass each comparison that is made on one of their fields.
 */
export function staysInScope(scope: Condition, values: Fields, schema: QuerySchema): boolean {
  if ('conditions' in scope) {
    return scope.conditions.every((part) => staysInScope(part, values, schema))
  }
  return !Object.hasOwn(values, scope.field) || matcherOf(scope, schema)(values)
}
