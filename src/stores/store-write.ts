import type { Capture } from '../changes/capture'
import { anythingChanged, type Write } from '../changes/change'
import { now } from '../changes/sharing'
import { BadRequest, Conflict } from '../errors/http'
import type { ModelPlan } from '../model/types'
import { pinnedValues } from '../query/equalities'
import { matcherOf } from '../query/match'
import { scopeCondition } from '../query/scope'
import type { Condition, ParsedQuery } from '../query/types'
import { checkId } from '../service/ids'
import type { StoreOptions } from '../service/options'
import type { Params } from '../service/params'
import { outOfScope } from '../service/rows'
import { precondition, resultBound, upsertCheck, type Dependents } from '../service/store-call'
import { andThen, attempt, isPromise, type Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import { jsonSizeOf } from '../values/json-size'
import type { Fields } from '../values/records'
import { selectWithin } from './bounded-select'
import { checkChosenId } from './counted-ids'
import { everyRecord, type OpenedStore } from './opened-store'
import { OperatorWrite } from './operator-write'
import { staysInScope } from './scope-check'
import type { RecordChange } from './storage'
import { timeOrderedId } from './time-ordered-id'
import { firstVersion, preconditionFailed } from './versions'

/** The two actions that change a record which exists. */
export type Rewrite = 'modify' | 'update'

/** One call's write to a store. Each method gives the caller's records, and has captured the changes. */
export class StoreWrite {
  readonly #store: OpenedStore
  readonly #options: StoreOptions
  readonly #capture: Capture
  readonly #id: unknown
  readonly #params: Params | undefined
  readonly #query: ParsedQuery
  readonly #startedAt = now()

  /** `id` is `null` for a create and for a write by a filter. */
  constructor(store: OpenedStore, options: StoreOptions, capture: Capture, id: unknown, params: Params | undefined) {
    this.#store = store
    this.#options = options
    this.#capture = capture
    this.#id = id
    this.#params = params
    this.#query = store.queryOf(params, id)
  }

  create(records: Fields[], scope = this.#params?.scope): Awaitable<Fields[]> {
    const rows = records.map((record) => this.#newRow(record, scope))
    if (rows.length === 0) {
      return []
    }
    const inserted = this.#watchingFailure(this.#store.storage.insert(rows), () => rows.length > 1)
    return andThen(inserted, (stored) => this.#captured('create', stored))
  }

  remove(dependents: Dependents | undefined): Awaitable<Fields[]> {
    const { storage, version } = this.#store
    const expected = this.#params?.[precondition]
    if (!version || !expected) {
      return this.#remove(() => this.#targets(), dependents)
    }
    const { where } = this.#query
    const removed = this.#remove(() => ({ op: 'and', conditions: [where, version.conditionFor(expected)] }), dependents)
    return andThen(removed, async (records) => {
      if (records.length === 0 && (await storage.count(where)) > 0) {
        throw preconditionFailed()
      }
      return records
    })
  }

  /** Changes the records that match, or creates the one with the call's id where the options allow it. */
  change(action: Rewrite, data: Fields): Awaitable<Fields[]> {
    const changed = andThen(this.#targets(data), (where) => this.#changeExisting(action, where, data))
    return andThen(changed, (records) =>
      records.length === 0 && this.#mayUpsert(action, data) ? this.#upsert(action, data) : records,
    )
  }

  #delete(where: Condition): Awaitable<Fields[]> {
    return andThen(this.#watchingFailure(this.#store.storage.delete(where)), (rows) => this.#captured('remove', rows))
  }

  #remove(targets: () => Awaitable<Condition>, dependents: Dependents | undefined): Awaitable<Fields[]> {
    const { storage, layout } = this.#store
    if (!dependents) {
      return andThen(targets(), (where) => this.#delete(where))
    }
    const removeWithDependents = async (): Promise<Fields[]> => {
      // Locked first, so that no child can be added to them once their children have been dealt with.
      const rows = await this.#store.selectLocked(await targets(), 'exclusive')
      const ids = rows.map((row) => row[layout.idField])
      // By id alone, since a cascade may take away what made a row match.
      return ids.length === 0 ? [] : dependents.remove(ids, () => this.#delete(this.#store.withIds(ids, everyRecord)))
    }
    return storage.inTransaction ? storage.inTransaction(removeWithDependents) : removeWithDependents()
  }

  #operatorsIn(action: Rewrite, data: Fields): OperatorWrite | undefined {
    return action === 'modify' ? OperatorWrite.of(this.#store, data, this.#params?.clientWrite?.model) : undefined
  }

  #mayUpsert(action: Rewrite, data: Fields): boolean {
    // A version or an operator speaks of a record that was there.
    const expectsVersion = this.#store.version?.sentIn(data) ?? this.#params?.[precondition]?.oneOf
    if (expectsVersion !== undefined || this.#operatorsIn(action, data)) {
      return false
    }
    const hasFilter = Object.keys(this.#params?.query ?? {}).some((key) => key !== '$select')
    return this.#id !== null && this.#options.upsert !== false && !hasFilter
  }

  /** The rows that the write reaches. A bulk one keeps to `$limit` and `$skip`, which must never be dropped to widen it. */
  #targets(data?: Fields): Awaitable<Condition> {
    const query = this.#query
    const bound = this.#params?.[resultBound]
    const isWindowed = query.limit !== undefined || query.skip > 0
    if (this.#id !== null || !(isWindowed || bound)) {
      return query.where
    }
    // A client's bulk write answers with all its rows, so one that is too large is refused before it changes any.
    const { storage, layout } = this.#store
    return andThen(selectWithin(bound, storage, query, data && jsonSizeOf(data)), (rows) => {
      const ids = rows.map((row) => row[layout.idField])
      return isWindowed ? this.#store.withIds(ids, query.where) : query.where
    })
  }

  /** Writes without reading first, where the storage can and the outcome needs no check. */
  #changeExisting(action: Rewrite, where: Condition, data: Fields): Awaitable<Fields[]> {
    const { storage, layout, version } = this.#store
    const scope = this.#params?.scope
    const operators = this.#operatorsIn(action, data)
    // A `createdAt` in the data is used only by a record that has none, which takes a read to find out.
    if (storage.assign && !version && !operators && !(this.#options.timestamps && 'createdAt' in data)) {
      const values = this.#valuesToAssign(action, data)
      if (!scope || staysInScope(scopeCondition(scope, layout.schema), values, layout.schema)) {
        const assigned = storage.assign(where, values, this.#capture.wantsRows)
        return andThen(this.#watchingFailure(assigned), (changes) => this.#capturedPairs(changes))
      }
    }
    return this.#replace(action, where, data, operators)
  }

  #valuesToAssign(action: Rewrite, data: Fields): Fields {
    const { idField, fields } = this.#store.layout
    const values: Fields = {}
    if (action === 'update') {
      const kept = [...this.#fixedFields, ...this.#carriedFields()]
      for (const name of fields.keys()) {
        if (!kept.includes(name)) {
          values[name] = null
        }
      }
    }
    for (const name in data) {
      if (name !== idField) {
        values[name] = data[name]
      }
    }
    return Object.assign(values, this.#stamps('updatedAt'))
  }

  #replace(action: Rewrite, where: Condition, data: Fields, operators: OperatorWrite | undefined): Awaitable<Fields[]> {
    const { storage, layout, version } = this.#store
    const sentVersion = version?.sentIn(data)
    const checkScope = this.#scopeCheck(this.#params?.scope)
    const stamps = this.#stamps('updatedAt')
    // By id, since a storage may try a record again after another write got in between.
    const before = new Map<string, Fields>()
    const replaced = (operators ?? storage).replace(where, (stored) => {
      before.set(String(stored[layout.idField]), stored)
      const base = action === 'modify' ? stored : pick(stored, this.#carriedFields(stored))
      const counted = version && { [version.name]: version.after(stored, sentVersion, this.#params?.[precondition]) }
      const values = { ...data, ...operators?.valuesAfter(stored), ...counted }
      const row = this.#withoutEmptyFields({ ...base, ...values, ...pick(stored, this.#fixedFields), ...stamps })
      checkScope(row)
      return row
    })
    return andThen(
      this.#watchingFailure(replaced, () => before.size > 1),
      (rows) =>
        this.#capturedPairs(
          rows.map((after) => ({ before: before.get(String(after[layout.idField])) ?? after, after })),
        ),
    )
  }

  async #upsert(action: Rewrite, data: Fields): Promise<Fields[]> {
    const store = this.#store
    const { idField } = store.layout
    const changeExisting = (): Awaitable<Fields[]> => this.#changeExisting(action, this.#query.where, data)
    const key = store.keyOf(this.#id)
    if (key === undefined) {
      return []
    }
    // It is there after all: outside the scope, or made a moment ago.
    if ((await store.storage.count(store.conditionOf({ [idField]: key }))) > 0) {
      return changeExisting()
    }
    const clientWrite = this.#params?.clientWrite
    const createScope = await clientWrite?.guardUpsert()
    const scopes = [this.#params?.scope, createScope].filter((scope) => scope !== undefined)
    const scope = scopes.length > 0 ? { $and: scopes } : undefined
    // As `fill`, what was sent is not checked or transformed a second time; only what is missing is found.
    const pinned = scope && pinnedValues(scopeCondition(scope, store.layout.schema))
    const fill = { ...clientWrite?.ownerFill(), ...pinned, ...data, [idField]: key }
    const model = clientWrite?.model ?? store.layout.model
    const whole = model ? await upsertedRecord(model, fill, action) : fill
    const insert = (): Awaitable<Fields[]> => this.create([whole], scope)
    const check = this.#params?.[upsertCheck]
    try {
      return await (check?.store === store ? check.around(whole, createScope, insert) : insert())
    } catch (error) {
      if (!(error instanceof Conflict)) {
        throw error
      }
      const records = await changeExisting()
      if (records.length === 0 && error.errors?.[0]?.path !== idField) {
        throw error
      }
      return records
    }
  }

  #newRow(data: Fields, scope: Fields | undefined): Fields {
    const { idField, countsIds } = this.#store.layout
    const id = data[idField] ?? (countsIds ? undefined : timeOrderedId())
    if (id !== undefined) {
      checkId(id, 'create', false)
    }
    // No call could name such a record again, and `'null'` would mean all of them.
    if (id === '' || id === 'null') {
      throw new BadRequest(`'${id}' cannot be an id`)
    }
    if (countsIds) {
      checkChosenId(id, idField, this.#store.idRange)
    }
    // The id is named twice, so that it is the first key and has the last word.
    const stamps = this.#stamps('createdAt', 'updatedAt')
    const row = this.#withoutEmptyFields({ [idField]: undefined, ...data, ...stamps, [idField]: id })
    if (this.#store.version) {
      row[this.#store.version.name] = firstVersion
    }
    this.#scopeCheck(scope)(row)
    return row
  }

  /** The fields that no write changes. */
  get #fixedFields(): string[] {
    const { idField } = this.#store.layout
    return this.#options.timestamps ? [idField, 'createdAt'] : [idField]
  }

  /** The fields that a client's `update` keeps unless it sends them. */
  #carriedFields(stored: Fields = {}): readonly string[] {
    if (!this.#params?.provider) {
      return []
    }
    return this.#params.clientWrite?.keptFields(Object.keys(stored)) ?? this.#store.layout.model?.kept ?? []
  }

  /** With a model, `null` and absent are one thing, as they are in a table. */
  #withoutEmptyFields(record: Fields): Fields {
    const keepsNull = !this.#store.layout.model
    const row: Fields = {}
    for (const name in record) {
      const value = record[name]
      if (value !== undefined && (value !== null || keepsNull)) {
        row[name] = value
      }
    }
    return row
  }

  #scopeCheck(scope: Fields | undefined): (row: Fields) => void {
    const { schema } = this.#store.layout
    const isInside = scope && matcherOf(scopeCondition(scope, schema), schema)
    return (row) => {
      if (isInside?.(row) === false) {
        throw outOfScope()
      }
    }
  }

  #stamps(...fields: string[]): Fields | undefined {
    if (!this.#options.timestamps) {
      return undefined
    }
    const now = Date.now()
    return Object.fromEntries(fields.map((name) => [name, new Date(now)]))
  }

  /** Reports what a failed write may have done all the same. Not every database can undo the first rows of a bulk write. */
  #watchingFailure<Outcome>(write: Awaitable<Outcome>, isBulk?: () => boolean): Awaitable<Outcome> {
    if (!isPromise(write)) {
      return write
    }
    return attempt(
      () => write,
      (error) => {
        if (isBulk?.()) {
          this.#capture.wrote(anythingChanged)
        } else {
          this.#capture.failed(error)
        }
        throw error
      },
    )
  }

  /** Rows are copied for the change, since the caller may alter its records before a transaction commits. */
  get #copier(): (row: Fields) => Fields {
    // Only a live list looks inside a row's lists and objects, and one that opens later reads for itself.
    return this.#capture.isWatched ? copyOf : (row) => ({ ...row })
  }

  #captured(op: 'create' | 'remove', rows: Fields[]): Fields[] {
    const { idField } = this.#store.layout
    const copy = this.#copier
    const writes = rows.map((row): Write => ({
      op,
      id: row[idField],
      before: op === 'remove' ? copy(row) : undefined,
      after: op === 'create' ? copy(row) : undefined,
      isWhole: true,
      startedAt: this.#startedAt,
    }))
    return this.#resultsOf(rows, writes)
  }

  #capturedPairs(changes: RecordChange[]): Fields[] {
    const { idField } = this.#store.layout
    const copy = this.#copier
    return this.#resultsOf(
      changes.map(({ after }) => after),
      changes.map(({ before, after }): Write => {
        const id = after[idField]
        return before
          ? { op: 'change', id, before: copy(before), after: copy(after), isWhole: true, startedAt: this.#startedAt }
          : { op: 'change', id, before: undefined, after: undefined }
      }),
    )
  }

  #resultsOf(rows: Fields[], writes: Write[]): Fields[] {
    const results = rows.map((row) => this.#store.resultOf(row, this.#query.select))
    this.#capture.wrote(writes, results)
    return results
  }
}

/** The record that an upsert makes. A refusal says why a change was held to the rules of a create. */
async function upsertedRecord(model: ModelPlan, fill: Fields, action: Rewrite): Promise<Fields> {
  try {
    return await model.check({}, { action: 'create', client: false, form: false, fill })
  } catch (error) {
    if (error instanceof BadRequest) {
      error.message =
        `There is no record with this id, so ${action} tried to create one. ${error.message}. ` +
        "With the store's option upsert: false, a missing record is a 404"
    }
    throw error
  }
}

/** The named fields that have a value. */
export function pick(record: Fields, names: readonly string[]): Fields {
  const picked: Fields = {}
  for (const name of names) {
    if (record[name] !== undefined && name !== '__proto__') {
      picked[name] = record[name]
    }
  }
  return picked
}
