import type { RouteInfo, ServiceInfo } from '../plugin'
import type { Fields } from '../values/records'

const text = { type: 'string' }

/** What an operation takes and gives beside its data, so that writes do not collide. */
export interface Conditions {
  readonly parameters: Fields[]
  /** The headers of a successful answer. */
  readonly headers: Fields | undefined
  /** The further answers, by status. */
  readonly responses: Fields
}

/** The headers and answers that a route has for a version field and for idempotency keys. `failure` makes the response for an error. */
export function conditionsOf(
  { versionField }: ServiceInfo,
  { method, isServicePath }: RouteInfo,
  failure: (description: string) => Fields,
): Conditions {
  const parameters: Fields[] = []
  const responses: Fields = {}
  const hasVersion = versionField !== undefined && method.isAction
  const isById = method.takesId && !isServicePath
  if (hasVersion && isById && method.name === 'read') {
    parameters.push(inHeader('If-None-Match', 'The ETag of a copy that the client has.'))
    responses[304] = { description: 'That copy is current.' }
  } else if (hasVersion && isById) {
    parameters.push(
      inHeader('If-Match', 'Writes only if the record has this ETag.'),
      inHeader('If-None-Match', 'With `*`, writes only if there is no such record.'),
    )
    responses[412] = failure('The record does not meet the condition.')
  }
  if (hasVersion && method.takesId && method.takesData) {
    responses[409] = failure(`A unique value is taken, or \`${versionField}\` is not the record's.`)
  }
  if (method.isIdempotent) {
    parameters.push(inHeader('Idempotency-Key', 'Makes the call happen once. A repeat gets the first answer.'))
    responses[410] = failure('The call with this key was carried out, but its answer was not kept.')
    responses[422] = failure('This key was used for another call.')
  }
  const givesTag = hasVersion && (method.name === 'create' || (isById && method.name !== 'remove'))
  const headers = givesTag ? { ETag: { description: `The record's \`${versionField}\`.`, schema: text } } : undefined
  return { parameters, headers, responses }
}

function inHeader(name: string, description: string): Fields {
  return { name, in: 'header', description, schema: text }
}
