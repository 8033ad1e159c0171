import type { Invocation } from '../call/invocation'
import type { Mount } from '../call/mount'
import type { Relations, RelationSteps } from '../call/relations'
import { rowsWithin } from '../call/row-test'
import { readRowsBefore } from '../call/rows-before'
import { withChangesLast } from '../changes/late-changes'
import type { RowFilter } from '../changes/row-filter'
import type { Step } from '../hooks/chain'
import { anyRelationIsDeclared } from '../model/relations'
import type { Signature } from '../service/actions'
import type { Dependents } from '../service/store-call'
import { andThen, type Awaitable } from '../values/awaitable'
import { isList, type Fields } from '../values/records'
import { resolveFilter } from './filters'
import { RelationGraph, type Mounts } from './graph'
import { lineageFilter, lineageOf, withLineage, type Lineage } from './lineage'
import { MethodSteps } from './method-steps'
import { checkChildless, dependentsOf } from './removal'
import { hasRelationFilter } from './syntax'
import { server } from './viewer'

/** An app's relations, as the path of a call uses them. A service that has none, and that none names, gets no step. */
export class AppRelations implements Relations {
  readonly #graph: RelationGraph
  readonly #lineages = new Map<Mount, Lineage>()

  constructor(mounts: () => Mounts) {
    this.#graph = new RelationGraph(mounts)
  }

  /** Stops the start over any relation that cannot work. */
  check(): void {
    this.#graph.check()
  }

  stepsFor(mount: Mount, signature: Signature, skipsHooks: boolean): RelationSteps {
    const own = mount.definition.model?.relations ? this.#ownSteps(mount, signature, skipsHooks) : {}
    return signature.name === 'remove' && anyRelationIsDeclared() ? this.#withRemoval(mount, own) : own
  }

  dependentsOf(mount: Mount): Dependents | undefined {
    return dependentsOf(mount, this.#graph)
  }

  scopeForRows(mount: Mount, scope: Fields, rows: readonly Fields[], areNew = false): Awaitable<Fields> {
    if (!isRelated(mount, scope)) {
      return scope
    }
    const resolving = { viewer: server, mayJoin: false, rows: () => Promise.resolve(rows), areNew }
    return resolveFilter(scope, this.#graph.of(mount), resolving)
  }

  eventFilter(mount: Mount, scope: Fields): Promise<RowFilter> | undefined {
    return isRelated(mount, scope)
      ? lineageFilter(mount, scope, this.#graph.of(mount), this.#lineageOf(mount))
      : undefined
  }

  withParents(mount: Mount, records: readonly unknown[]): Awaitable<readonly unknown[]> {
    const lineage =
      mount.definition.model?.relations && mount.host.events.hasAudience ? this.#lineageOf(mount) : undefined
    if (!lineage?.size || mount.definition.settings.broadcast === false) {
      return records
    }
    return withLineage(records, lineage).catch((err: unknown) => {
      // The write has happened, so its caller must not be told otherwise.
      mount.host.log.error(
        { err, path: mount.path },
        'The parents of an event could not be read, so parent() lets nobody hear it',
      )
      return records
    })
  }

  #lineageOf(mount: Mount): Lineage {
    const lineage = this.#lineages.get(mount) ?? lineageOf(mount, this.#graph.of(mount))
    this.#lineages.set(mount, lineage)
    return lineage
  }

  #ownSteps(mount: Mount, signature: Signature, skipsHooks: boolean): RelationSteps {
    const steps = new MethodSteps(mount, signature, () => this.#graph.of(mount), skipsHooks)
    return {
      afterAccess: (call) => steps.afterAccess(call),
      beforeModel: (call) => steps.beforeModel(call),
      afterModel: (call) => steps.afterModel(call),
      aroundMethod: (method) => (call) => steps.aroundMethod(call, () => method(call)),
      beforeConfining: (call) => (call.reachedMethod ? undefined : steps.beforeConfining(call)),
      last: (call) => (call.context.event ? this.#addParents(mount, call) : undefined),
    }
  }

  #addParents(mount: Mount, call: Invocation): Awaitable<void> {
    const stored = call.stored ?? call.context.result
    const records = isList(stored) ? stored : [stored]
    const before = [...(call.rowsBefore ?? [])]
    const all = [...records, ...before.map(([, row]) => row)]
    return andThen(this.withParents(mount, all), (found) => {
      if (found !== all) {
        call.stored = isList(stored) ? found.slice(0, records.length) : found[0]
        call.rowsBefore &&= new Map(before.map(([id], at) => [id, found[records.length + at] as Fields]))
      }
    })
  }

  /** Whether other services name this one is known only once all are mounted, so each call asks. */
  #withRemoval(mount: Mount, own: RelationSteps): RelationSteps {
    const takesOthersAlong = (): boolean =>
      this.#graph.dependentsOf(mount).some(({ onDelete }) => onDelete !== 'restrict')
    const aroundCall: RelationSteps['aroundCall'] = (run) => (takesOthersAlong() ? withChangesLast(run) : run())
    // A store sees to its own dependents, since only it knows whether a record is really deleted.
    if (mount.definition.declaration.isStore) {
      return { ...own, aroundCall }
    }
    const restricted =
      (method: Step<Invocation>): Step<Invocation> =>
      (call) => {
        const needsCheck = call.context.result === undefined && this.#graph.dependentsOf(mount).length > 0
        return needsCheck ? this.#checkChildless(mount, call).then(() => method(call)) : method(call)
      }
    return { ...own, aroundMethod: (method) => own.aroundMethod?.(restricted(method)) ?? restricted(method) }
  }

  async #checkChildless(mount: Mount, { context, scope, methodQuery }: Invocation): Promise<void> {
    const { definition } = mount
    const { id, params } = context
    const found = await readRowsBefore(definition, id, { ...params, query: methodQuery ?? params.query, scope })
    const rows = await rowsWithin(mount, scope, [...found.values()])
    const hasRead = id === null || definition.declaration.methods.has('read')
    await checkChildless(mount, hasRead ? rows.map((row) => row[definition.schema.idField]) : [id], this.#graph)
  }
}

function isRelated({ definition }: Mount, scope: Fields): boolean {
  const relations = definition.model?.relations
  return relations !== undefined && hasRelationFilter(scope, relations)
}
