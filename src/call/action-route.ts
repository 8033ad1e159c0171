import { BadRequest } from '../errors/http'
import { overLimit } from '../errors/over-limit'
import { pathParametersOf, type Signature } from '../service/actions'
import { isRecord, kindOf, type Fields } from '../values/records'
import type { AppLimits } from './limits'

/** The parts of a client's call that say which path it means. */
interface Addressed {
  readonly route: Record<string, string>
  readonly query: unknown
  readonly data: unknown
}

/**
 * Fills the parameters in an exposed method's path, for a call that names the method and so has no URL to take them from.
 * They come as `$route` in the query, since Feathers' clients can send nothing beside that.
 */
export function withActionRoute<Call extends Addressed>(call: Call, signature: Signature, limits: AppLimits): Call {
  const { name: method, path } = signature
  const parameters = pathParametersOf(signature).filter(({ name }) => !Object.hasOwn(call.route, name))
  if (call.query !== undefined && call.query !== null && !isRecord(call.query)) {
    return call
  }
  const { $route, ...query }: Fields = call.query ?? {}
  // A method may look in the data or the query for what the path would have told it.
  const hasOtherInput = (call.data !== undefined && call.data !== null) || Object.keys(query).length > 0
  if ($route === undefined && (hasOtherInput || parameters.length === 0)) {
    return call
  }
  const given = $route ?? {}
  if (!isRecord(given)) {
    throw new BadRequest(`$route must be an object, not ${kindOf(given)}`)
  }
  const stray = Object.keys(given).find((key) => !parameters.some(({ name }) => name === key))
  if (stray !== undefined) {
    throw new BadRequest(
      `The path of ${method}, '${path}', has no parameter '${stray.slice(0, 50)}' that $route can fill`,
    )
  }

  const route = { ...call.route }
  for (const { name, isOptional } of parameters) {
    const value = given[name]
    if (value === undefined && isOptional) {
      continue
    }
    if (typeof value !== 'number' && (typeof value !== 'string' || value === '')) {
      throw new BadRequest(
        `${method} needs text or a number for ':${name}' in its path '${path}'. Give it in the client's route option, or in $route in the query`,
      )
    }
    if (String(value).length > limits.idLength) {
      throw overLimit(`The path parameter '${name}'`, 'idLength', limits)
    }
    route[name] = String(value)
  }
  return { ...call, route, query }
}
