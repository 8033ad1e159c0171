import type { SourceAddress } from '../changes/source'
import { StoreAction } from '../decorators/declare'
import type { Patch } from '../model/operators'
import type { ModelPlan } from '../model/types'
import { badQuery } from '../query/operands'
import type { ParsedQuery } from '../query/types'
import { bindingsOf, captureOf, type Binding } from '../service/binding'
import { checkId, checkIdInData, idKey, noRecord } from '../service/ids'
import { checkMany, cursorSettingOf, isPaginated, type StoreOptions } from '../service/options'
import type { Page, Params } from '../service/params'
import { recordIn } from '../service/rows'
import { Service } from '../service/service'
import { relatedRead, relatedWrite, resultBound, sharedRows, type ResultBound } from '../service/store-call'
import { allOf, andThen, type Awaitable } from '../values/awaitable'
import { isList, isRecord, listOf, type Fields } from '../values/records'
import { CursorPages, cursorSecretOf } from './cursor-pages'
import { layoutOf } from './layout'
import { withLock } from './locking'
import { noRecords, opened, OpenedStore, storedModelOf } from './opened-store'
import { queryForRelation } from './related-select'
import type { Layout, Storage } from './storage'
import { pick, StoreWrite, type Rewrite } from './store-write'

/** The rules that all stores share, written once over a storage. Extend it for a database of your own. */
export abstract class Store<Data = Record<string, unknown>, Id = string | number> extends Service<Data, Id> {
  /** The store's options. They are read on each call, but for `id` and `timestamps`, which shape what is stored. */
  options: StoreOptions
  /** @internal Where it keeps its records, if another store could keep its own there too. */
  sourceAddress: SourceAddress | undefined
  readonly #open: (layout: Layout) => Storage
  readonly #capture = captureOf(this)
  #opened: { store: OpenedStore; bindings: readonly Binding[]; models: ModelPlan[] } | undefined

  /** `open` gives the storage for a layout. It is called again if a model arrives after the store's first use. */
  constructor(options: StoreOptions, open: (layout: Layout) => Storage) {
    super()
    this.options = options
    this.#open = open
  }

  /** @internal */
  get [opened](): OpenedStore {
    return this.#store
  }

  /** Makes what the records need, such as a table. An override must call it. */
  async setup(): Promise<void> {
    cursorSecretOf(cursorSettingOf(this.options.paginate), this)
    await this.#store.storage.prepare?.()
  }

  /** Fails where the records cannot be reached. The health route calls it. */
  async ping(): Promise<void> {
    await this.#store.storage.count(noRecords)
  }

  /** Lists the matching records: as a page where `paginate` is on. */
  @StoreAction()
  index(params?: Params): Awaitable<Data[] | Page<Data>> {
    if (!params?.[sharedRows]) {
      return this.#index(params, false)
    }
    const { reads } = this.#store
    const related = params[relatedRead]
    const window = related?.store === this && related.window
    // All that `#index` goes by. `window` is false for a call that is no relation's, and may be undefined for one that is.
    const inputs = [params.query, params.scope, params.paginate, this.options.paginate, window, !params[resultBound]]
    const work = (): Awaitable<Data[] | Page<Data>> => this.#index(params, true)
    return reads.sharer?.shareResult(reads, inputs, work) ?? work()
  }

  /** Gives one record. */
  @StoreAction()
  read(id: Id, params?: Params): Awaitable<Data> {
    checkId(id, 'read', false)
    const query = { ...this.#readQuery(params, id), limit: undefined, skip: 0 }
    return andThen(this.#select(query), ([record]) => record ?? refuseMissing(id))
  }

  /** The records with these ids, in their order, by one query. */
  @StoreAction()
  readMany(ids: readonly Id[], params?: Params): Awaitable<Data[]> {
    if (this.read !== Store.prototype.read) {
      return super.readMany(ids, params)
    }
    for (const id of ids) {
      checkId(id, 'readMany', false)
    }
    const store = this.#store
    const query = this.#readQuery(params)
    const keys = ids.flatMap((id) => store.keyOf(id) ?? [])
    const found = this.#select({ ...query, where: store.withIds(keys, query.where), limit: undefined, skip: 0 })
    return andThen(found, (records) => {
      const byId = new Map(records.map((record) => [idKey((record as Fields)[store.layout.idField]), record]))
      const missing = ids.find((id) => !byId.has(idKey(id)) && !byId.has(idKey(id).toLowerCase()))
      if (missing !== undefined) {
        refuseMissing(missing)
      }
      // Only the database knows whether an id in capitals names the same record, as a uuid does.
      return allOf(ids.map((id) => byId.get(idKey(id)) ?? this.read(id, params)))
    })
  }

  /** Adds a record, or a list of them where `multi` allows. */
  @StoreAction()
  create(data: Partial<Data> | Partial<Data>[], params?: Params): Awaitable<Data | Data[]> {
    if (isList(data)) {
      checkMany(this.options, 'create')
    }
    const records = listOf<unknown>(data).map((one) => fieldsOf(one, 'create'))
    const created = this.#write(null, params).create(records)
    return andThen(created, (results) => (isList(data) ? results : results[0]) as Data | Data[])
  }

  /** Merges data into a record, or with `null` into all that match. */
  @StoreAction()
  modify(id: Id | null, data: Partial<Data> | Patch<Data>, params?: Params): Awaitable<Data | Data[]> {
    checkId(id, 'modify', true)
    return this.#change('modify', id, fieldsOf(data, 'modify'), params)
  }

  /** Replaces a record. */
  @StoreAction()
  update(id: Id, data: Partial<Data>, params?: Params): Awaitable<Data> {
    checkId(id, 'update', false)
    return this.#change('update', id, fieldsOf(data, 'update'), params) as Awaitable<Data>
  }

  /** Removes a record, or with `null` all that match, and gives what was there. */
  @StoreAction()
  remove(id: Id | null, params?: Params): Awaitable<Data | Data[]> {
    checkId(id, 'remove', true)
    if (id === null && params?.[relatedWrite] !== this) {
      checkMany(this.options, 'remove')
    }
    const dependents = bindingsOf(this)
      .map((binding) => binding.dependents())
      .find(Boolean)
    return andThen(this.#write(id, params).remove(dependents), (records) => oneOrAll(id, records) as Data | Data[])
  }

  /** Live lists share its result, so whatever it takes from `params` must be among the inputs that `index` names. */
  #index(params: Params | undefined, takesShared: boolean): Awaitable<Data[] | Page<Data>> {
    const store = this.#store
    const paginate = params?.paginate ?? this.options.paginate
    const bound = params?.[resultBound]
    const related = params?.[relatedRead]
    if (related?.store === this) {
      return this.#select(queryForRelation(this.#readQuery(params), related), bound, takesShared)
    }
    // A call that turns pages off can still start after a cursor.
    const cursorSetting = cursorSettingOf(paginate || this.options.paginate)
    const cursors = cursorSetting ? new CursorPages(this, store, cursorSetting) : undefined
    const matching = this.#readQuery(cursors ? withoutCursor(params) : params)
    const after = params?.query?.$after
    const query = cursors && after !== undefined ? cursors.after(matching, after) : matching
    if (!isPaginated(paginate)) {
      return this.#select(query, bound, takesShared)
    }
    const { default: usual, max = Infinity } = paginate
    const limit = Math.min(query.limit ?? usual ?? max, max)
    const isCounted = paginate.total !== false
    // One row more than the page holds tells whether another page follows.
    const rows = store.reads.rows({ ...query, limit: cursors && limit > 0 ? limit + 1 : limit }, bound)
    const parts = allOf<readonly Fields[] | number | undefined>([
      rows,
      isCounted ? store.reads.count(matching.where) : undefined,
    ])
    return andThen(parts, ([selected, total]) => {
      const found = selected as readonly Fields[]
      const last = found.length > limit ? found[limit - 1] : undefined
      const next = last && cursors?.cursorAt(last, query)
      const data = store.reads.resultsOf(found, query.select, takesShared, limit)
      return { total, limit, skip: query.skip, data, ...(next !== undefined && { next }) } as Page<Data>
    })
  }

  #change(action: Rewrite, id: Id | null, data: Fields, params: Params | undefined): Awaitable<Data | Data[]> {
    if (id === null && params?.[relatedWrite] !== this) {
      checkMany(this.options, 'modify')
    }
    checkIdInData(id, data, this.#store.layout.idField)
    return andThen(this.#write(id, params).change(action, data), (records) => oneOrAll(id, records) as Data | Data[])
  }

  #write(id: Id | null, params: Params | undefined): StoreWrite {
    if (params?.query?.$after !== undefined && cursorSettingOf(this.options.paginate)) {
      throw badQuery('$after', 'is for the pages of index, and cannot narrow a write')
    }
    return new StoreWrite(this.#store, this.options, this.#capture, id, params)
  }

  #readQuery(params: Params | undefined, id: Id | null = null): ParsedQuery {
    const store = this.#store
    return withLock(store.queryOf(params, id), params, store, this)
  }

  #select(query: ParsedQuery, bound?: ResultBound, takesShared = false): Awaitable<Data[]> {
    const { reads } = this.#store
    return andThen(reads.rows(query, bound), (rows) => reads.resultsOf(rows, query.select, takesShared) as Data[])
  }

  /** Opened anew when a model arrives, which happens only once the store is mounted. */
  get #store(): OpenedStore {
    const bindings = bindingsOf(this)
    const known = this.#opened
    if (known?.bindings === bindings) {
      return known.store
    }
    const models = [...new Set(bindings.flatMap(({ model }) => model ?? []))]
    const versionField = bindings.find((binding) => binding.versionField !== undefined)?.versionField
    const isSame =
      known?.models.length === models.length &&
      known.models.every((model, at) => model === models[at]) &&
      known.store.layout.versionField === versionField
    const store = isSame ? known.store : this.#openFor(models, versionField, bindings[0])
    this.#opened = { store, bindings, models }
    return store
  }

  #openFor(models: ModelPlan[], versionField: string | undefined, binding: Binding | undefined): OpenedStore {
    const { id, timestamps } = this.options
    const layout = layoutOf(storedModelOf(models), id ?? 'id', timestamps === true, binding?.app.log, versionField)
    return new OpenedStore(layout, this.#open(layout), models, this.#capture)
  }
}

function withoutCursor(params: Params | undefined): Params | undefined {
  if (!isRecord(params?.query)) {
    return params
  }
  const { $after, ...query } = params.query
  return { ...params, query }
}

function fieldsOf(data: unknown, action: string): Fields {
  const record = recordIn(data, action)
  return pick(record, Object.keys(record))
}

/** All the records of a write by a filter, or the one record of a write by id. */
function oneOrAll(id: unknown, records: Fields[]): Fields | Fields[] {
  return id === null ? records : (records[0] ?? refuseMissing(id))
}

function refuseMissing(id: unknown): never {
  throw noRecord(id)
}
