import type { Capture } from '../changes/capture'
import { currentLockHolder } from '../changes/commit'
import type { ModelPlan } from '../model/types'
import { findHasTest } from '../query/has'
import { badQuery } from '../query/operands'
import { parseQuery } from '../query/parse'
import { scopeCondition } from '../query/scope'
import { selectFields } from '../query/select'
import type { Condition, ParsedQuery, RowLock } from '../query/types'
import { idKey } from '../service/ids'
import type { Params } from '../service/params'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import { Turns } from '../values/turns'
import { idRangeOf, parseCountedId } from './counted-ids'
import type { IntegerRange, Layout, Storage } from './storage'
import { StoreReads } from './store-reads'
import { firstVersion, VersionField } from './versions'

/** The condition that no record meets. */
export const noRecords: Condition = { op: 'or', conditions: [] }

/** The condition that every record meets. */
export const everyRecord: Condition = { op: 'and', conditions: [] }

/** The key under which a store gives its `OpenedStore`. A symbol cannot clash with a member of a user's subclass. */
export const opened: unique symbol = Symbol('alula.opened')

/** What is inside a store. */
export function openedStoreOf(store: object): OpenedStore {
  return (store as { [opened]: OpenedStore })[opened]
}

/** A store's storage and layout. It turns a call's arguments into the storage's terms, and its rows into results. */
export class OpenedStore {
  readonly layout: Layout
  readonly storage: Storage
  readonly version: VersionField | undefined
  /** Each atomic field, with the first model that makes it so. */
  readonly atomicFields = new Map<string, ModelPlan>()
  /** For the writes that take turns in this process, by the record's id. */
  readonly turns = new Turns()
  readonly reads: StoreReads

  constructor(layout: Layout, storage: Storage, models: readonly ModelPlan[], capture: Capture) {
    this.reads = new StoreReads(this, capture)
    this.layout = layout
    this.storage = storage
    this.version = layout.versionField === undefined ? undefined : new VersionField(layout.versionField, layout.schema)
    for (const model of models.toReversed()) {
      for (const { name } of [...model.fields.values()].filter(({ atomic }) => atomic)) {
        this.atomicFields.set(name, model)
      }
    }
  }

  get idRange(): IntegerRange {
    return idRangeOf(this.layout, this.storage.idRange)
  }

  /** The call's query, within its scope and for its id. Its sort ends with the id. */
  queryOf(params: Params | undefined, id: unknown = null): ParsedQuery {
    const { schema, idField: field } = this.layout
    const query = parseQuery(params?.query, schema)
    let where = params?.scope ? both(query.where, scopeCondition(params.scope, schema)) : query.where
    const unsupported = this.storage.supportsHas ? undefined : findHasTest(where)
    if (unsupported) {
      throw badQuery(`${unsupported.field}.$has`, 'is not an operator that this store has')
    }
    where = this.version?.withMissingAsFirst(where) ?? where
    if (id !== null) {
      const value = this.keyOf(id)
      where = value === undefined ? noRecords : both({ op: 'eq', field, value }, where)
    }
    const sortsById = query.sort.some((key) => key.field === field)
    const sort: ParsedQuery['sort'] = sortsById ? query.sort : [...query.sort, { field, direction: 1 }]
    // Written out, since V8 is slow to spread the frozen object that stands for an empty query.
    return { where, sort, limit: query.limit, skip: query.skip, select: query.select }
  }

  conditionOf(filter: Fields | undefined): Condition {
    return parseQuery(filter, this.layout.schema).where
  }

  /** Reads stored rows in the order of their ids. Inside a transaction of a database, they stay locked until it ends. */
  selectLocked(where: Condition, lock: RowLock, limit?: number): Awaitable<Fields[]> {
    const { storage, layout } = this
    const query: ParsedQuery = {
      where,
      sort: [{ field: layout.idField, direction: 1 }],
      limit,
      skip: 0,
      select: undefined,
    }
    return storage.select(storage.inTransaction && currentLockHolder() ? { ...query, lock } : query)
  }

  /** The records that meet a condition and have one of these ids. */
  withIds(ids: readonly unknown[], where: Condition): Condition {
    return both(this.conditionOf({ [this.layout.idField]: { $in: ids } }), where)
  }

  /** An id in its field's type, or `undefined` where no record could have it. */
  keyOf(id: unknown): string | number | bigint | undefined {
    const { schema, idField, countsIds } = this.layout
    if (countsIds) {
      return parseCountedId(id, this.layout, this.idRange)
    }
    return schema.fields.has(idField) || typeof id === 'object' ? idKey(id) : (id as string | number)
  }

  /** A stored row as the caller gets it. */
  resultOf(row: Fields, select: ParsedQuery['select']): Fields {
    const { model, idField } = this.layout
    const record = this.version ? this.#withVersion(row, this.version.name) : row
    const whole = model ? model.instantiate(record) : record
    return select ? selectFields(whole, select, idField) : whole
  }

  /** A version that is counted only for another store's sake is left out. */
  #withVersion(row: Fields, name: string): Fields {
    const { schema } = this.layout
    if (schema.open || schema.fields.has(name)) {
      return (row[name] ?? null) === null ? { ...row, [name]: firstVersion } : row
    }
    const { [name]: _version, ...others } = row
    return others
  }
}

/** The model that a store keeps its records by, where it is mounted under several: the first, with the others' fields too. */
export function storedModelOf([first, ...others]: readonly ModelPlan[]): ModelPlan | undefined {
  if (!first || others.length === 0) {
    return first
  }
  const fields = new Map(first.fields)
  const indexes = new Map(first.indexes.map((index) => [JSON.stringify(index), index]))
  for (const other of others) {
    other.fields.forEach((field, name) => fields.set(name, fields.get(name) ?? field))
    other.indexes.forEach((index) => indexes.set(JSON.stringify(index), index))
  }
  return Object.create(first, { fields: { value: fields }, indexes: { value: [...indexes.values()] } }) as ModelPlan
}

function both(first: Condition, second: Condition): Condition {
  return second.op === 'and' && second.conditions.length === 0 ? first : { op: 'and', conditions: [first, second] }
}
