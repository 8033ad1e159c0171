import type { Invocation, ChosenKeys } from '../call/invocation'
import { fillOf } from '../call/scoping'
import { idKey } from '../service/ids'
import { isRecord, listOf, type Fields } from '../values/records'
import { storeOf, type Relation } from './relation'

/** The records of a write's data. */
export function recordsIn(data: unknown): Fields[] {
  return listOf(data).filter(isRecord)
}

/** Whether a scope allows a key just one value, which is then the server's choice. */
export function pinsKey(scope: Fields | undefined, { source, key }: Relation): boolean {
  return scope !== undefined && key in fillOf(scope, source.definition.schema)
}

/** The keys that a client has chosen in one write. Those that rules, defaults and hooks add need no rights of the client's. */
export class NotedKeys implements ChosenKeys {
  /** For each relation, whether each record came with its key. */
  readonly #carried = new Map<Relation, boolean[]>()
  /** For each relation, the keys as text. */
  readonly #keys = new Map<Relation, ReadonlySet<string>>()

  /** Notes which records carry each key, before the model fills in those that they lack. */
  constructor(parents: readonly Relation[], call: Invocation) {
    const records = recordsIn(call.context.data)
    for (const relation of parents.filter((parent) => !pinsKey(call.scope, parent))) {
      const { source, key } = relation
      const isIgnored = source.definition.model?.isReadonly(key) === true
      this.#carried.set(
        relation,
        records.map((record) => !isIgnored && record[key] !== undefined),
      )
    }
  }

  takeValues(call: Invocation): void {
    const records = recordsIn(call.context.data)
    for (const [relation, carried] of this.#carried) {
      const sent = records.filter((_record, at) => carried[at]).map((record) => record[relation.key])
      const values = [...sent, ...this.#valuesInUrl(relation, call)]
      this.#keys.set(relation, new Set(values.filter((value) => value !== undefined).map(idKey)))
    }
  }

  has(relation: Relation, key: unknown): boolean {
    return this.#keys.get(relation)?.has(idKey(key)) === true
  }

  /** A path's parameter fills in its field, and the call's id becomes that of a record which an upsert makes. */
  #valuesInUrl({ source, key }: Relation, { routeScope, context }: Invocation): unknown[] {
    const { schema } = source.definition
    const isId = key === schema.idField && context.id !== undefined && context.id !== null
    return [routeScope && fillOf(routeScope, schema)[key], isId ? storeOf(source)?.keyOf(context.id) : undefined]
  }
}
