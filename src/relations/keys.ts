import { mayFilterBy } from '../call/field-filters'
import type { Invocation } from '../call/invocation'
import { bindRule } from '../call/mounted-rules'
import { fillOf } from '../call/scoping'
import { statusOf } from '../errors/expose'
import { BadRequest, type FieldFault } from '../errors/http'
import { judge } from '../guards/access'
import type { Rule } from '../guards/rules'
import { mostFaults } from '../model/report'
import type { Scalar } from '../query/types'
import { idKey } from '../service/ids'
import type { Awaitable } from '../values/awaitable'
import { isList, isRecord, listOf, type Fields } from '../values/records'
import { countsOf } from './counts'
import { assignSiteOf, keysFor, storeOf, type Relation } from './relation'
import { server, Viewer } from './viewer'

/** For each relation, the keys that a client itself has sent, as text. */
export type SentKeys = ReadonlyMap<Relation, ReadonlySet<string>>

/** The records of a write's data. */
export function recordsIn(data: unknown): Fields[] {
  return listOf(data).filter(isRecord)
}

/** Notes the keys in a client's data before rules, defaults and hooks add theirs, which need no rights of the client's. */
export function sentKeysOf(parents: readonly Relation[], { context, scope }: Invocation): SentKeys {
  return new Map(
    parents.map((relation) => {
      const { model, schema } = relation.source.definition
      const { key } = relation
      const isServers = model?.isReadonly(key) || (scope !== undefined && key in fillOf(scope, schema))
      return [
        relation,
        new Set(isServers ? [] : recordsIn(context.data).map((record) => spelled(relation, record[key]))),
      ]
    }),
  )
}

/** A key as the model will read it, so that no other spelling, such as a form's `07`, passes for the server's choice. */
function spelled({ source, key }: Relation, value: unknown): string {
  return idKey(keysFor(source, key, [value])[0] ?? value)
}

/** Checks that each new or changed key of one write names a parent that exists, and that the client may name. */
export class KeyCheck {
  readonly #call: Invocation
  readonly #storedRows: () => Promise<readonly Fields[]>
  /** For each relation, the keys in the data. */
  readonly #keys = new Map<Relation, Scalar[]>()

  /** `storedRows` gives the rows that the write will reach. */
  constructor(parents: readonly Relation[], call: Invocation, storedRows: () => Promise<readonly Fields[]>) {
    this.#call = call
    this.#storedRows = storedRows
    const records = recordsIn(call.context.data)
    for (const relation of parents) {
      const values = records.map((record) => record[relation.key])
      if (values.some((value) => value !== undefined && value !== null)) {
        this.#keys.set(relation, keysFor(relation.target, relation.targetField, values))
      }
    }
  }

  get isNeeded(): boolean {
    return this.#keys.size > 0
  }

  /** Refuses a parent that the client may neither read nor assign. It runs before the transaction, since it runs hooks. */
  async checkRights(sent: SentKeys): Promise<void> {
    const faults: FieldFault[] = []
    for (const [relation, keys] of this.#keys) {
      const isSent = (key: unknown): boolean => sent.get(relation)?.has(idKey(key)) === true
      const allowed = await this.#allowedAmong(relation, keys.filter(isSent))
      faults.push(...(await this.#faultsOf(relation, (key) => !isSent(key) || allowed.has(key))))
    }
    refuse(faults)
  }

  /** Runs the write while the parents are locked, so that none can be removed before the write has committed. */
  whileParentsExist(write: () => Awaitable<void>): Awaitable<void> {
    const checkThenWrite = async (): Promise<void> => {
      const faults: FieldFault[] = []
      for (const [relation, keys] of this.#keys) {
        const found = await lockParents(relation, keys)
        faults.push(...(await this.#faultsOf(relation, (key) => found.has(key))))
      }
      refuse(faults)
      return write()
    }
    const [relation] = this.#keys.keys()
    const storage = relation && storeOf(relation.source)?.storage
    return storage?.inTransaction ? storage.inTransaction(checkThenWrite) : checkThenWrite()
  }

  async #allowedAmong(relation: Relation, keys: Scalar[]): Promise<Set<string>> {
    const { params } = this.#call.context
    const readable = keys.length > 0 ? await countsOf(relation, new Viewer(params), { query: {}, keys }) : new Map()
    const allowed = new Set<string>(readable.keys())
    const others = keys.filter((key) => !allowed.has(idKey(key)))
    const scope = others.length > 0 ? await this.#assignScope(relation) : undefined
    if (scope) {
      const assignable = await countsOf(relation, server, { query: { $and: [scope] }, keys: others })
      assignable.forEach((_count, key) => allowed.add(key))
    }
    return allowed
  }

  async #assignScope(relation: Relation): Promise<Fields | undefined> {
    const { assign } = relation
    try {
      return (
        assign &&
        ((await judge([bindRule(assign as Rule, assignSiteOf(relation))], this.#call.context.params, relation.place)) ??
          {})
      )
    } catch (error) {
      if (statusOf(error) === 401 || statusOf(error) === 403) {
        return undefined
      }
      throw error
    }
  }

  async #faultsOf(relation: Relation, isGood: (key: string) => boolean): Promise<FieldFault[]> {
    const { key: field, name, source, target, targetField } = relation
    const { data, id, action } = this.#call.context
    const records = recordsIn(data)
    // A record may name itself, or another that is made with it.
    const isOwnTable = source.source.source === target.source.source && action === 'create'
    const madeWithIt = new Set(isOwnTable ? records.flatMap((record) => record[targetField] ?? []).map(idKey) : [])
    const faults: FieldFault[] = []
    for (const [at, { [field]: value }] of records.entries()) {
      if (value === undefined || value === null || isGood(idKey(value)) || madeWithIt.has(idKey(value))) {
        continue
      }
      if (id === undefined || !(await this.#isUnchanged(relation, value))) {
        const path = isList(data) ? `${at}.${field}` : field
        faults.push({ path, message: `${path} must name an existing ${name}` })
      }
    }
    return faults
  }

  /** A record may be sent back with the key that it has, unless a pass would tell the client a key that it cannot read. */
  async #isUnchanged({ source, key }: Relation, value: unknown): Promise<boolean> {
    if (this.#call.client && !(await mayFilterBy(source, key, this.#call.context.params))) {
      return false
    }
    const rows = await this.#storedRows()
    return rows.length > 0 && rows.every((row) => row[key] !== undefined && idKey(row[key]) === idKey(value))
  }
}

/** The keys that name a stored parent. Inside a transaction, those parents cannot be removed until it ends. */
async function lockParents(relation: Relation, keys: Scalar[]): Promise<{ has(key: string): boolean }> {
  const store = storeOf(relation.target)
  if (!store) {
    return countsOf(relation, server, { query: {}, keys })
  }
  const parents = await store.selectLocked(store.conditionOf({ [relation.targetField]: { $in: keys } }), 'shared')
  return new Set(parents.map((parent) => idKey(parent[relation.targetField])))
}

function refuse(faults: FieldFault[]): void {
  const [first] = faults
  if (first) {
    throw new BadRequest(first.message, { errors: faults.slice(0, mostFaults) })
  }
}
