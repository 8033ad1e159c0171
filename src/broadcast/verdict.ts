import { detachConnection, paramsAfter, paramsOf, requestFor, type Origin } from '../call/client-params'
import type { Mount } from '../call/mount'
import { rowFilterFor } from '../call/row-test'
import { everyRow, type RowFilter } from '../changes/row-filter'
import { exposeError } from '../errors/expose'
import { judge } from '../guards/access'
import { runGuards } from '../guards/middleware'
import { Response } from '../guards/response'
import { controls } from '../query/parse'
import { allOf, andThen, attempt, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import type { DecidingMethods } from './deciding-methods'
import type { StrayFilters } from './stray-filters'

/** The records that a client may hear of, or `undefined` for none. */
export type Verdict = RowFilter | undefined

/** One question to a service's guards. */
export interface Hearing {
  readonly mount: Mount
  readonly origin: Origin
  readonly route: Record<string, string>
  readonly strayFilters: StrayFilters
}

/** Runs the guards of some methods for a client. It never fails: whatever goes wrong is a refusal. */
export function verdictOf(hearing: Hearing, deciding: DecidingMethods): Awaitable<Verdict> {
  const refuse = (error: unknown): undefined => {
    const { request } = hearing.origin
    // Logs an error that is no plain refusal.
    exposeError(error, request.log, request.id, false)
    return undefined
  }
  const alternatives = deciding.map((methods) => attempt(() => scopesOfAll(hearing, methods, []), refuse))
  return andThen(allOf(alternatives), (outcomes) => {
    const passed = outcomes.filter((scopes) => scopes !== undefined)
    if (passed.length === 0) {
      return undefined
    }
    if (passed.some((scopes) => scopes.length === 0)) {
      return everyRow
    }
    const scope = { $or: passed.map((scopes) => ({ $and: scopes })) }
    return attempt<Verdict>(() => rowFilterFor(hearing.mount, scope), refuse)
  })
}

/** The scopes that the methods' guards leave, or `undefined` as soon as one refuses. */
function scopesOfAll(hearing: Hearing, methods: readonly string[], scopes: Fields[]): Awaitable<Fields[] | undefined> {
  const [method, ...rest] = methods
  if (method === undefined) {
    return scopes.filter((scope) => Object.keys(scope).length > 0)
  }
  return andThen(scopesOf(hearing, method), (own) => own && scopesOfAll(hearing, rest, [...scopes, ...own]))
}

function scopesOf({ mount, origin, route, strayFilters }: Hearing, method: string): Awaitable<Fields[] | undefined> {
  const { definition } = mount
  // Middleware of a write may look into the body, and there is none.
  const body = definition.declaration.methods.get(method)?.signature.data ? {} : undefined
  return andThen(paramsOf(mount, origin, {}, route), (params) => {
    detachConnection(params)
    const req = requestFor(mount, method, origin, params, body, true)
    const res = new Response(origin.request.headers, undefined)
    return andThen(runGuards(definition.guardsFor(method), req, res), (passed) => {
      const filters = Object.fromEntries(Object.entries(req.query).filter(([key]) => !controls.has(key)))
      if (!passed || !strayFilters.accepts(filters)) {
        return undefined
      }
      const scope = judge(definition.rulesFor(method), paramsAfter(req), definition.placeOf(method))
      return andThen(scope, (ruled) => [ruled ?? {}, filters])
    })
  })
}
