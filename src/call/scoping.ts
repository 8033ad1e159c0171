import { recordAfter } from '../model/operators'
import type { ModelPlan } from '../model/types'
import { pinnedValues } from '../query/equalities'
import { matcherOf } from '../query/match'
import { isField } from '../query/operands'
import { scopeCondition } from '../query/scope'
import type { QuerySchema } from '../query/types'
import { actionNamed } from '../service/actions'
import type { Method } from '../service/callbacks'
import { noRecord } from '../service/ids'
import type { Params } from '../service/params'
import { isPage, outOfScope } from '../service/rows'
import { isList, isRecord, listOf, type Fields } from '../values/records'
import type { ServiceDefinition } from './definition'
import type { Invocation } from './invocation'
import { mistakes } from './mistakes'

/** The values that a scope gives a new record: with the scope `{ userId: 7 }`, it gets `userId: 7`. */
export function fillOf(scope: Fields, schema: QuerySchema): Fields {
  return pinnedValues(scopeCondition(scope, schema))
}

/** All the trusted values for the fields that a call's record lacks. */
export function newRecordFill(call: Invocation, scope: Fields | undefined, schema: QuerySchema): Fields | undefined {
  const { ownerFill, fill } = call
  return scope || ownerFill ? { ...ownerFill, ...(scope && fillOf(scope, schema)), ...fill } : fill
}

/**
 * A scope for rows that may lack fields, as a hand-written method's may. There a missing field is not known to be
 * empty, so it passes no condition. It gives the same object where that changes nothing.
 */
export function scopeForPartialRows(scope: Fields, schema: QuerySchema): Fields {
  const added: Fields[] = []
  for (const [key, value] of Object.entries(scope)) {
    if ((key === '$or' || key === '$and') && isList(value)) {
      const branches = value.map((branch) => (isRecord(branch) ? scopeForPartialRows(branch, schema) : branch))
      if (branches.some((branch, at) => branch !== value[at])) {
        added.push({ [key]: branches })
      }
    } else if (isField(key, schema) && matcherOf(scopeCondition({ [key]: value }, schema), schema)({})) {
      added.push({ [key]: { $ne: null } })
    }
  }
  return added.length > 0 ? { $and: [scope, ...added] } : scope
}

/** The result that a hook set in place of the method's, held to the call's scope. */
export function confinedResult(definition: ServiceDefinition, call: Invocation): unknown {
  const { result } = call.context
  return call.scope && result !== undefined ? new OuterScope(call, call.scope, definition).filter(result) : result
}

/** Enforces a scope on a method that does not apply it: by reading before a write, and filtering what comes back. */
export class OuterScope {
  readonly #call: Invocation
  readonly #where: string
  readonly #model: ModelPlan | undefined
  readonly #isInScope: (record: unknown) => boolean

  constructor(call: Invocation, scope: Fields, definition: ServiceDefinition) {
    const { schema } = definition
    const matches = matcherOf(scopeCondition(scope, schema), schema)
    this.#call = call
    this.#model = definition.model
    this.#where = definition.placeOf(call.context.action)
    // Named first, or V8 would keep the call alive: see eslint.config.mjs.
    const isInScope = (record: unknown): boolean => isRecord(record) && matches(record)
    this.#isInScope = isInScope
  }

  /** Refuses a write that would reach a row outside the scope, or make one. */
  async checkWrite(read: Method | undefined, params: Params): Promise<void> {
    const { signature } = this.#call.subject
    const { id, data } = this.#call.context
    if (!actionNamed(signature.name)) {
      throw mistakes.scopeNotApplied(this.#where, 'an exposed method')
    }
    if (!signature.event) {
      return
    }
    let stored: unknown
    if (signature.id) {
      if (id === null) {
        throw mistakes.scopeNotApplied(this.#where, 'a bulk write')
      }
      if (!read) {
        throw mistakes.scopeNotApplied(this.#where, 'a write to a service with no read')
      }
      stored = await read(id, { ...params, query: {} })
      if (!this.#isInScope(stored)) {
        throw noRecord(this.#call.context.id)
      }
    }
    if (!signature.data) {
      return
    }
    const written =
      signature.name === 'modify' ? [recordAfter(stored as Fields, { ...data }, this.#model)] : listOf(data)
    if (!written.every(this.#isInScope)) {
      throw outOfScope()
    }
  }

  /** A result with the rows outside the scope taken out. */
  filter(result: unknown): unknown {
    if (isList(result)) {
      return result.filter(this.#isInScope)
    }
    const { name } = this.#call.subject.signature
    if (name === 'index' && isPage(result)) {
      throw mistakes.scopeNotApplied(this.#where, 'a page')
    }
    if (this.#isInScope(result)) {
      return result
    }
    throw noRecord(this.#call.context.id)
  }
}
