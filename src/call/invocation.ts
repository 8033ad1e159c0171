import type { Running } from '../hooks/chain'
import { Context, type Subject } from '../hooks/context'
import type { HookContext, HookType } from '../hooks/types'
import type { RelationPlan } from '../model/relations'
import type { Method } from '../service/callbacks'
import type { Params } from '../service/params'
import type { Precondition } from '../service/store-call'
import type { Fields } from '../values/records'

/** The parents' keys that a client has chosen in one write. */
export interface ChosenKeys {
  /** Takes the keys as the model has converted and transformed them, before any hook runs. */
  takeValues(call: Invocation): void
  has(relation: RelationPlan, key: unknown): boolean
}

/** The state of one call. What hooks must not change is kept here, out of their reach. */
export class Invocation implements Running {
  readonly subject: Subject
  readonly context: HookContext
  /** Whether the call is made by a client or for one. */
  readonly client: boolean
  type: HookType = 'before'
  /** Whether a transport sends its outcome to a client. */
  isAnswered = false
  /** Whether it is the call of a live list. */
  isLive = false
  /** Whether the data is a form's text. */
  form = false
  /** What the access rules confine the call to. */
  scope: Fields | undefined = undefined
  /** The same, before field rules or relations have added to it. */
  ruleScope: Fields | undefined = undefined
  /** The scope as the rules gave it, where it has relation filters. `scope` then holds what those come to. */
  relatedScope: Fields | undefined = undefined
  /** The query for the method, where relations made it differ from the one that hooks see. */
  methodQuery: Fields | undefined = undefined
  /** Fields that includes need, whatever the caller selected. */
  neededFields: readonly string[] | undefined = undefined
  /** Adds what `$include` asks for to the caller's own result. */
  addIncludes: ((result: unknown) => Promise<unknown>) | undefined = undefined
  /** Set for a client's write to a model with relations. Without it, no right to a parent is checked. */
  chosenKeys: ChosenKeys | undefined = undefined
  /** What the path's parameters confine a store to. */
  routeScope: Fields | undefined = undefined
  /** Trusted values that a plugin gives for fields which a new record lacks. */
  fill: Fields | undefined = undefined
  /** The caller as a new record's owner, where the scope does not say so. */
  ownerFill: Fields | undefined = undefined
  /** The fields that the caller asked for. */
  select: readonly string[] | undefined = undefined
  /** The method's result before any hook changed it, which is what scopes judge an event by. */
  stored: unknown = undefined
  /** Whether `stored` came straight from a store, with every field. Only a mount with read rules sets it. */
  isStoredWhole = false
  /** The fields that an `update` keeps because field rules do not let its client read or change them. */
  keptFields: readonly string[] | undefined = undefined
  /** The rows before the write, by id, where the mount announces exits. */
  rowsBefore: ReadonlyMap<string, Fields> | undefined = undefined
  /** Whether the call got as far as the method's place in the plan. */
  reachedMethod = false
  /** Whether the method ran, and no hook answered in its place. */
  ranMethod = false
  /** What a REST write demands of its record's version. */
  precondition: Precondition | undefined = undefined
  /** Stands in for the method, as `findOne` and `readMany` do. */
  substitute: { readonly call: Method; readonly appliesScope: boolean } | undefined = undefined
  /** Runs the middleware of `create` for an upsert, and gives the params that it leaves. */
  admitCreate: (() => Params | Promise<Params>) | undefined = undefined

  constructor(subject: Subject, id: unknown, data: unknown, params: Params) {
    this.subject = subject
    this.client = params.provider !== undefined
    this.context = new Context(this, id, data, params)
  }
}
