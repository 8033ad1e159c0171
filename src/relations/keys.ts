import { mayFilterBy } from '../call/field-filters'
import type { Invocation, ChosenKeys } from '../call/invocation'
import { bindRule } from '../call/mounted-rules'
import { statusOf } from '../errors/expose'
import { BadRequest, type FieldFault } from '../errors/http'
import { judge } from '../guards/access'
import type { Rule } from '../guards/rules'
import { mostFaults } from '../model/report'
import type { Scalar } from '../query/types'
import { idKey } from '../service/ids'
import type { Awaitable } from '../values/awaitable'
import { isList, type Fields } from '../values/records'
import { recordsIn } from './chosen-keys'
import { countsOf } from './counts'
import { assignSiteOf, keysFor, storeOf, type Relation } from './relation'
import { server, Viewer } from './viewer'

/** What a write stores. */
export interface KeyedWrite {
  readonly data: unknown
  /** Gives the rows that the write will reach. New records have none. */
  readonly storedRows: (() => Promise<readonly Fields[]>) | undefined
}

/** Checks that each new or changed key of one write names a parent that exists, and that the client may name. */
export class KeyCheck {
  readonly #call: Invocation
  readonly #write: KeyedWrite
  /** For each relation, the keys in the data. */
  readonly #keys = new Map<Relation, Scalar[]>()

  constructor(parents: readonly Relation[], call: Invocation, write: KeyedWrite) {
    this.#call = call
    this.#write = write
    const records = recordsIn(write.data)
    for (const relation of parents) {
      const values = records.map((record) => record[relation.key])
      if (values.some((value) => this.#needsParent(relation, value))) {
        this.#keys.set(relation, keysFor(relation.target, relation.targetField, values))
      }
    }
  }

  get isNeeded(): boolean {
    return this.#keys.size > 0
  }

  /** Refuses a parent that the client may neither read nor assign. It runs before the transaction, since it runs hooks. */
  async checkRights(chosen: ChosenKeys, isExempt?: (relation: Relation) => boolean): Promise<void> {
    const faults: FieldFault[] = []
    for (const [relation, keys] of this.#keys) {
      if (isExempt?.(relation)) {
        continue
      }
      const isChosen = (key: unknown): boolean => chosen.has(relation, key)
      const allowed = await this.#allowedAmong(relation, keys.filter(isChosen))
      faults.push(...(await this.#faultsOf(relation, (key) => !isChosen(key) || allowed.has(key))))
    }
    refuse(faults)
  }

  /** Runs the write while the parents are locked, so that none can be removed before the write has committed. */
  whileParentsExist<Result>(write: () => Awaitable<Result>): Awaitable<Result> {
    const checkThenWrite = async (): Promise<Result> => {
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

  /** An empty key names no parent, unless it is a new record's id, which the store would make up. */
  #needsParent({ source, key }: Relation, value: unknown): boolean {
    const { declaration, schema } = source.definition
    const isMadeUp = declaration.isStore && key === schema.idField && !this.#write.storedRows
    return isMadeUp || (value !== undefined && value !== null)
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
    const { data, storedRows } = this.#write
    const records = recordsIn(data)
    // A record may name itself, or another that is made with it.
    const isOwnTable = source.source.source === target.source.source && !storedRows
    const madeWithIt = new Set(isOwnTable ? records.flatMap((record) => record[targetField] ?? []).map(idKey) : [])
    const faults: FieldFault[] = []
    for (const [at, { [field]: value }] of records.entries()) {
      if (!this.#needsParent(relation, value) || isGood(idKey(value)) || madeWithIt.has(idKey(value))) {
        continue
      }
      if (!(await this.#isUnchanged(relation, value))) {
        const path = isList(data) ? `${at}.${field}` : field
        faults.push({ path, message: `${path} must name an existing ${name}` })
      }
    }
    return faults
  }

  /** A record may be sent back with the key that it has, unless a pass would tell the client a key that it cannot read. */
  async #isUnchanged({ source, key }: Relation, value: unknown): Promise<boolean> {
    const { storedRows } = this.#write
    if (!storedRows || (this.#call.client && !(await mayFilterBy(source, key, this.#call.context.params)))) {
      return false
    }
    const rows = await storedRows()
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
