import { ownerFields, userIdOf, type Rule } from '../guards/rules'
import type { Params } from '../service/params'
import { isList, isRecord, type Fields } from '../values/records'
import type { ServiceDefinition } from './definition'
import { fillOf } from './scoping'

/** Gives the values for a new record that a client's call makes. `scope` is what the rules of `create` gave. */
type OwnerFill = (params: Params, scope: Fields | undefined) => Fields | undefined

/** The fields that some rules take to hold a record's owner, each once. */
export function ownerFieldsOf(rules: readonly Rule[]): string[] {
  return [...new Set(rules.flatMap((rule) => ownerFields.get(rule) ?? []))]
}

/** Makes the caller a new record's owner where an `anyOf` let the caller in by another rule than its `owner`. */
export function ownerFillFor(definition: ServiceDefinition): OwnerFill {
  const { schema } = definition
  // With `owner('id')`, an admin's new user would get the admin's own id.
  const fields = ownerFieldsOf(definition.rulesFor('create')).filter((field) => field !== schema.idField)
  return (params, scope) => {
    const id = userIdOf(params)
    // A field that the scope tests is left to the scope, so that filling it never lets a record in.
    const untested = id === undefined ? [] : fields.filter((field) => !testsField(scope, field))
    return untested.length > 0 ? fillOf(Object.fromEntries(untested.map((field) => [field, id])), schema) : undefined
  }
}

function testsField(scope: unknown, field: string): boolean {
  if (isList(scope)) {
    return scope.some((branch) => testsField(branch, field))
  }
  return isRecord(scope) && (field in scope || testsField(scope.$and, field) || testsField(scope.$or, field))
}
