import type { RowFilter } from '../changes/row-filter'
import type { Step } from '../hooks/chain'
import type { Signature } from '../service/actions'
import type { Dependents } from '../service/store-call'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import type { Invocation } from './invocation'
import type { Mount } from './mount'

/** What relations add to one method's plan. */
export interface RelationSteps {
  /** Runs once the access rules have given the scope. */
  readonly afterAccess?: Step<Invocation> | undefined
  /** These two run just before and just after the model checks a write's data. */
  readonly beforeModel?: Step<Invocation> | undefined
  readonly afterModel?: Step<Invocation> | undefined
  /** Wraps the step that calls the method. */
  readonly aroundMethod?: ((method: Step<Invocation>) => Step<Invocation>) | undefined
  /** Runs before a result that a hook gave in the method's place is held to the scope. */
  readonly beforeConfining?: Step<Invocation> | undefined
  /** Runs after all hooks. */
  readonly last?: Step<Invocation> | undefined
  /** Wraps the whole call, with its events. */
  readonly aroundCall?: ((run: () => Awaitable<void>) => Awaitable<void>) | undefined
}

/** What the path of a call needs of relations, which are built on top of it. */
export interface Relations {
  /** `skipsHooks` is for the plan that only works out which rows `index` would give. */
  stepsFor(mount: Mount, signature: Signature, skipsHooks: boolean): RelationSteps
  /** A scope with no relation filter, which gives the same answer for these rows. */
  scopeForRows(mount: Mount, scope: Fields, rows: readonly Fields[], areNew?: boolean): Awaitable<Fields>
  /** The filter that judges events by a scope, or `undefined` where the scope has no relation filter. */
  eventFilter(mount: Mount, scope: Fields): Promise<RowFilter> | undefined
  /** Records with what such a filter needs of their parents. It gives the same list where that is nothing, and never fails. */
  withParents(mount: Mount, records: readonly unknown[]): Awaitable<readonly unknown[]>
  dependentsOf(mount: Mount): Dependents | undefined
  /** Stops the start over any relation that cannot work. */
  check(): void
}
