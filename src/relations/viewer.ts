import { identityOf, paramsFor, type Identity } from '../call/client-params'
import { serve } from '../call/serve'
import type { Invocation } from '../call/invocation'
import type { Mount } from '../call/mount'
import type { Plan } from '../call/plan'
import { currentReadSet } from '../changes/read-set'
import { statusOf } from '../errors/expose'
import { Forbidden } from '../errors/http'
import { overLimit } from '../errors/over-limit'
import type { Condition, Scalar } from '../query/types'
import type { Params } from '../service/params'
import { isPage, recordsOf } from '../service/rows'
import { sharedRowsOf } from '../service/shared-rows'
import { relatedRead, resultBound, type RelatedRead, type ResultBound } from '../service/store-call'
import type { OpenedStore } from '../stores/opened-store'
import { isList, isRecord, type Fields } from '../values/records'
import { RelatedBound } from './bound'
import { withCondition, type Relation } from './relation'

/** What to read at the target of a relation. */
export interface Request {
  readonly query: Fields
  /** The values of the target's field to look for. Default: any. */
  readonly keys?: readonly Scalar[] | undefined
  /** Whether `$limit` and `$skip` count for each key. Otherwise all rows are needed. */
  readonly hasWindows?: boolean
  /** Whether the rows are for a live list and will not be changed, so that they can be other lists' too. */
  readonly takesShared?: boolean | undefined
}

/** The statuses with which a service says that a caller is not welcome. */
const refusals = [401, 403, 404, 405]

/** Whose rights related rows are read with: a client's, through the other service's own `index`, or the server's. */
export class Viewer {
  /** The params of the client's own call. */
  readonly #params: Params | undefined
  readonly #isForWrite: boolean

  /** With `isForWrite`, the rows decide what a write reaches, so a refusal must not pass for "no rows". */
  constructor(params?: Params, isForWrite = false) {
    this.#params = params?.provider ? params : undefined
    this.#isForWrite = isForWrite || params?.[relatedRead]?.isForWrite === true
  }

  get isClient(): boolean {
    return this.#params !== undefined
  }

  /** Whether the client's call is itself a read of related rows, for another call. */
  get isNested(): boolean {
    return this.#params?.[relatedRead] !== undefined
  }

  /** The server's rights, with this viewer's bound on results. */
  boundFor({ host }: Mount): ResultBound {
    return new RelatedBound(host.limits, this.#params?.[resultBound])
  }

  /** The rows that the target's `index` gives, hooks and all. */
  async rows(relation: Relation, request: Request): Promise<Fields[]> {
    const { target } = relation
    const plan = target.calls.planFor('index')
    const rows: Fields[] = []
    let { query } = request
    // A hand-written service may give a page although it was asked not to.
    for (;;) {
      const result = await this.#index(relation, plan, { ...request, query }, undefined)
      const found = recordsOf(result).filter(isRecord)
      found.forEach((row) => rows.push(row))
      if (rows.length > target.host.limits.relatedRows && (this.isClient || !request.hasWindows)) {
        throw overLimit(`What '${relation.name}' reads`, 'relatedRows', target.host.limits)
      }
      if (isList(result) && sharedRowsOf(result)?.length === rows.length) {
        return result as Fields[]
      }
      if (!isPage(result) || found.length === 0 || rows.length >= result.total) {
        return rows
      }
      query = { ...query, $skip: rows.length }
    }
  }

  /** The condition by which the target's store would select those rows, after its guards. `undefined` stands for no rows. */
  async selection(relation: Relation, store: OpenedStore, request: Request): Promise<Condition | undefined> {
    const { calls } = relation.target
    let where: Condition | undefined
    const select = (params: unknown): Fields[] => {
      where = store.queryOf(params as Params).where
      // A live list hears of these rows through the shared read that uses the condition.
      if (!currentReadSet()?.sharer) {
        store.reads.watch(where)
      }
      return []
    }
    await this.#index(relation, calls.selectionPlan, request, { call: select, appliesScope: true })
    return where
  }

  async #index(
    relation: Relation,
    plan: Plan,
    request: Request,
    substitute: Invocation['substitute'],
  ): Promise<unknown> {
    const { target } = relation
    const params = this.#paramsFor(relation, request)
    if (!this.#params) {
      return target.calls.call(plan, undefined, undefined, params, substitute)
    }
    const identity = identityOf(this.#params)
    if (!isOffered(relation, request, identity)) {
      return this.#refused(relation)
    }
    try {
      if (!identity) {
        // Server code is calling for a client, and such a call passes no middleware.
        const { provider, user, headers, connection } = this.#params
        return await target.calls.call(
          plan,
          undefined,
          undefined,
          { ...params, provider, user, headers, connection },
          substitute,
        )
      }
      const { query = {} } = params
      const call = {
        mount: target,
        id: undefined,
        data: undefined,
        form: false,
        recheck: true,
        isLive: request.takesShared === true,
        substitute,
      }
      const whole = Object.assign(paramsFor(identity, query), params)
      const { body, sent } = await serve(plan, call, identity.origin, whole)
      return sent ? this.#refused(relation) : body
    } catch (error) {
      if (refusals.includes(statusOf(error)) && !isAboutQuery(error, relation)) {
        return this.#refused(relation)
      }
      throw error
    }
  }

  #paramsFor({ target, targetField: field, kind }: Relation, { query, keys, hasWindows }: Request): Params {
    const read: RelatedRead = {
      store: target.definition.instance,
      window: keys && hasWindows ? { field, keys } : undefined,
      isForWrite: this.#isForWrite,
    }
    // The key is always named, so that the target checks that a client may filter by it.
    const namesKey = keys !== undefined || (this.isClient && kind !== 'parent')
    return {
      query: namesKey ? withCondition(query, field, keys ? { $in: keys } : { $ne: null }) : { ...query },
      paginate: false,
      [relatedRead]: read,
      // The server's own includes are as unbounded as its other reads.
      [resultBound]: this.isClient || !hasWindows ? this.boundFor(target) : undefined,
    }
  }

  #refused({ name }: Relation): undefined {
    if (this.#isForWrite) {
      throw new Forbidden(`You may not read '${name}', so a write cannot be filtered by it`)
    }
    return undefined
  }
}

/** The server's own rights. */
export const server = new Viewer()

function isOffered({ target, targetField }: Relation, { query }: Request, identity: Identity | undefined): boolean {
  const { definition } = target
  const isOnTransport = identity === undefined || definition.isOn(identity.origin.transport)
  const takesFilter =
    definition.options?.allowQuery !== false || Object.keys(query).every((key) => /^\$(?!and$|or$)/.test(key))
  return definition.exposes('index') && isOnTransport && takesFilter && !isHiddenField(target, targetField)
}

/** Whether a field is kept from every client. */
export function isHiddenField({ definition: { schema } }: Mount, field: string): boolean {
  return schema.fields.get(field)?.hidden === true || schema.hides?.(field) === true
}

/** Whether a refusal is of one field that the client chose to filter or sort by, and not of the client. */
function isAboutQuery(error: unknown, { targetField }: Relation): boolean {
  const path = error instanceof Forbidden ? error.errors?.[0]?.path : undefined
  return path !== undefined && path !== targetField
}
