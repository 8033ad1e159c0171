import { detachConnection, paramsAfter, paramsOf, requestFor, type Origin } from '../call/dispatch'
import type { Mount } from '../call/mount'
import { conditionOf } from '../call/scoping'
import { exposeError } from '../errors/expose'
import { judge } from '../guards/access'
import { runGuards } from '../guards/middleware'
import { Response } from '../guards/response'
import { anchorsOf } from '../query/equalities'
import { matcherOf } from '../query/match'
import { controls } from '../query/parse'
import type { Condition, QuerySchema, Scalar } from '../query/types'
import { andThen, attempt, type Awaitable } from '../values/awaitable'
import { isRecord, type Fields } from '../values/records'

/** Which of a service's records a connection may hear of. */
export interface Right {
  readonly covers: (record: unknown) => boolean
  /** Equalities of which each covered record has one, where the scope gives such. */
  readonly anchors: readonly { field: string; value: Scalar }[] | undefined
}

const everything: Right = { covers: () => true, anchors: undefined }

/** The right to the records that match a condition: with none, to all. */
export function rightTo(condition: Condition | undefined, schema: QuerySchema | undefined): Right {
  if (!condition || !schema) {
    return everything
  }
  const matches = matcherOf(condition, schema)
  return { covers: (record) => isRecord(record) && matches(record), anchors: anchorsOf(condition) }
}

/** Whether a service has anything that guards reading. */
export function isGuarded(mount: Mount): boolean {
  return ['index', 'read'].some((action) => mount.guardsFor(action).length + mount.rulesFor(action).length > 0)
}

/** Runs the guards of `index` and `read` for a connection. It never fails: whatever goes wrong gives no right. */
export function rightOf(mount: Mount, origin: Origin, route: Record<string, string>): Awaitable<Right | undefined> {
  const granted = (scopes: Fields[]): Right => {
    const narrowing = scopes.filter((scope) => Object.keys(scope).length > 0)
    return narrowing.length === 0 ? everything : rightTo(conditionOf({ $and: narrowing }, mount.schema), mount.schema)
  }
  return attempt<Right | undefined>(
    () =>
      andThen(
        scopesOf(mount, 'index', origin, route),
        (listing) =>
          listing &&
          andThen(scopesOf(mount, 'read', origin, route), (reading) => reading && granted([...listing, ...reading])),
      ),
    (error) => void exposeError(error, origin.request.log, origin.request.id, false),
  )
}

function scopesOf(
  mount: Mount,
  action: string,
  origin: Origin,
  route: Record<string, string>,
): Awaitable<Fields[] | undefined> {
  return andThen(paramsOf(mount, origin, {}, route), (params) => {
    detachConnection(params)
    const req = requestFor(mount, action, origin, params, undefined, true)
    return andThen(
      runGuards(mount.guardsFor(action), req, new Response(origin.request.headers, undefined)),
      (passed) => {
        if (!passed) {
          return undefined
        }
        return andThen(judge(mount.rulesFor(action), paramsAfter(req), mount.placeOf(action)), (scope) => [
          scope ?? {},
          filtersIn(req.query),
        ])
      },
    )
  })
}

function filtersIn(query: Fields): Fields {
  return Object.fromEntries(Object.entries(query).filter(([key]) => !controls.has(key)))
}
