import { Forbidden } from '../errors/http'
import type { Step } from '../hooks/chain'
import type { Params } from '../service/params'
import { allOf, andThen, type Awaitable } from '../values/awaitable'
import { isList, isRecord } from '../values/records'
import { FieldAccess } from './field-rules'
import type { Invocation } from './invocation'
import type { Mount } from './mount'

/** Whether a client may filter or sort by a field: it is not hidden, and any read rule allows every row. */
export function mayFilterBy(
  mount: Mount,
  field: string,
  params: Params,
  access = new FieldAccess(mount, params),
): Awaitable<boolean> {
  const { schema } = mount.definition
  const declared = schema.fields.get(field)
  if (declared?.hidden || declared?.holdsHidden || schema.hides?.(field)) {
    return false
  }
  return andThen(access.toRead(field), (rows) => rows === true || (rows !== false && Object.keys(rows).length === 0))
}

/** Refuses a client's filter or sort on a field that it may not read in every row, which would tell it the values. */
export function fieldFilterStep(mount: Mount): Step<Invocation> {
  const rules = mount.definition.fieldRules?.read
  return ({ client, context: { params } }) => {
    const fields = client ? [...new Set(namesInQuery(params.query))].filter((name) => rules?.has(name)) : []
    if (fields.length === 0) {
      return undefined
    }
    const access = new FieldAccess(mount, params)
    return andThen(allOf(fields.map((field) => mayFilterBy(mount, field, params, access))), (allowed) => {
      const path = fields.find((_field, at) => !allowed[at])
      if (path !== undefined) {
        throw mayNotFilter(path)
      }
    })
  }
}

/** The refusal for a filter or a sort on something that the client may not read in every row. */
export function mayNotFilter(path: string): Forbidden {
  const message = `You may not filter or sort by '${path}'`
  return new Forbidden(message, { errors: [{ path, message }] })
}

/** The names that a query filters or sorts by. */
function namesInQuery(query: unknown): string[] {
  return Object.entries(isRecord(query) ? query : {}).flatMap(([key, value]) => {
    if (key === '$select' || key === '$include') {
      return []
    }
    if ((key === '$or' || key === '$and') && isList(value)) {
      return value.flatMap(namesInQuery)
    }
    return key.startsWith('$') ? namesWithin(value) : firstPartOf(key)
  })
}

/** Covers `$sort`, and the operators of a foreign adapter, such as `$nor` or `$expr`. */
function namesWithin(value: unknown): string[] {
  if (typeof value === 'string') {
    return value.startsWith('$') ? [firstPartOf(value.slice(1))] : []
  }
  const entries = isList(value) || isRecord(value) ? Object.entries(value) : []
  return entries.flatMap(([key, inner]) => [firstPartOf(key), ...namesWithin(inner)])
}

function firstPartOf(path: string): string {
  return path.split('.', 1)[0] ?? path
}
