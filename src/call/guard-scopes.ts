import { judge } from '../guards/access'
import { runGuards } from '../guards/middleware'
import { Response } from '../guards/response'
import type { Rule } from '../guards/rules'
import { controls } from '../query/parse'
import type { Params } from '../service/params'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import { detachConnection, paramsAfter, paramsFor, requestFor, type Identity } from './client-params'
import type { Mount } from './mount'

/** A method, with its access rules ready to run. */
export interface GuardedMethod {
  readonly mount: Mount
  readonly method: string
  readonly rules: readonly Rule[]
}

/**
 * Runs a method's middleware and rules for a client that is not calling it. Gives the filters that they confine the
 * client to, or `undefined` where middleware answered or `accepts` refused its filter. A rule's refusal is thrown.
 */
export function guardScopesOf(
  { mount, method, rules }: GuardedMethod,
  identity: Identity,
  route: Record<string, string>,
  accepts: (middlewareFilter: Fields, params: Params) => boolean,
): Awaitable<Fields[] | undefined> {
  const { definition } = mount
  const { origin } = identity
  // Middleware of a write may look into the body, and there is none.
  const body = definition.declaration.methods.get(method)?.signature.data ? {} : undefined
  const params = paramsFor(identity, {}, route)
  detachConnection(params)
  const req = requestFor(mount, method, origin, params, body, true)
  const res = new Response(origin.request.headers, undefined)
  return andThen(runGuards(definition.guardsFor(method), req, res), (passed) => {
    const filter = Object.fromEntries(Object.entries(req.query).filter(([key]) => !controls.has(key)))
    if (!passed || !accepts(filter, params)) {
      return undefined
    }
    return andThen(judge(rules, paramsAfter(req), definition.placeOf(method)), (scope) => [scope ?? {}, filter])
  })
}
