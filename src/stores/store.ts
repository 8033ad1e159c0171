import type { SourceAddress } from '../changes/source'
import { StoreAction } from '../decorators/declare'
import type { ModelPlan } from '../model/types'
import type { ParsedQuery } from '../query/types'
import { bindingsOf, captureOf, type Binding } from '../service/binding'
import { checkId, checkIdInData, idKey, noRecord } from '../service/ids'
import { checkMany, isPaginated, type StoreOptions } from '../service/options'
import type { Page, Params } from '../service/params'
import { recordIn } from '../service/rows'
import { Service } from '../service/service'
import { relatedRead, relatedWrite, resultBound, type ResultBound } from '../service/store-call'
import { allOf, andThen, type Awaitable } from '../values/awaitable'
import { isList, listOf, type Fields } from '../values/records'
import { layoutOf } from './layout'
import { withLock } from './locking'
import { noRecords, opened, OpenedStore, storedModelOf } from './opened-store'
import { queryForRelation, selectRelated } from './related-select'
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
    await this.#store.storage.prepare?.()
  }

  /** Fails where the records cannot be reached. The health route calls it. */
  async ping(): Promise<void> {
    await this.#store.storage.count(noRecords)
  }

  /** Lists the matching records: as a page where `paginate` is on. */
  @StoreAction()
  index(params?: Params): Awaitable<Data[] | Page<Data>> {
    const store = this.#store
    const query = this.#readQuery(params)
    const paginate = params?.paginate ?? this.options.paginate
    const bound = params?.[resultBound]
    const related = params?.[relatedRead]
    if (related?.store === this) {
      return this.#select(queryForRelation(query, related), bound)
    }
    if (!isPaginated(paginate)) {
      return this.#select(query, bound)
    }
    const { default: usual, max = Infinity } = paginate
    const limit = Math.min(query.limit ?? usual ?? max, max)
    const parts = allOf<Data[] | number>([this.#select({ ...query, limit }, bound), store.storage.count(query.where)])
    return andThen(parts, ([data, total]) => ({ total, limit, skip: query.skip, data }) as Page<Data>)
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
  modify(id: Id | null, data: Partial<Data>, params?: Params): Awaitable<Data | Data[]> {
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

  #change(action: Rewrite, id: Id | null, data: Fields, params: Params | undefined): Awaitable<Data | Data[]> {
    if (id === null && params?.[relatedWrite] !== this) {
      checkMany(this.options, 'modify')
    }
    checkIdInData(id, data, this.#store.layout.idField)
    return andThen(this.#write(id, params).change(action, data), (records) => oneOrAll(id, records) as Data | Data[])
  }

  #write(id: Id | null, params: Params | undefined): StoreWrite {
    return new StoreWrite(this.#store, this.options, this.#capture, id, params)
  }

  #readQuery(params: Params | undefined, id: Id | null = null): ParsedQuery {
    const store = this.#store
    return withLock(store.queryOf(params, id), params, store.storage, this)
  }

  #select(query: ParsedQuery, bound?: ResultBound): Awaitable<Data[]> {
    const store = this.#store
    // Captured even where no row is asked for, since the total of a page depends on the same rows.
    this.#capture.read(query.where, store.layout.schema)
    if (query.limit === 0) {
      return []
    }
    return andThen(selectRelated(store, query, bound), (rows) =>
      rows.map((row) => store.resultOf(row, query.select) as Data),
    )
  }

  /** Opened anew when a model arrives, which happens only once the store is mounted. */
  get #store(): OpenedStore {
    const bindings = bindingsOf(this)
    const known = this.#opened
    if (known?.bindings === bindings) {
      return known.store
    }
    const models = [...new Set(bindings.flatMap(({ model }) => model ?? []))]
    const isSame = known?.models.length === models.length && known.models.every((model, at) => model === models[at])
    const store = isSame ? known.store : this.#openFor(storedModelOf(models), bindings[0])
    this.#opened = { store, bindings, models }
    return store
  }

  #openFor(model: ModelPlan | undefined, binding: Binding | undefined): OpenedStore {
    const layout = layoutOf(model, this.options.id ?? 'id', this.options.timestamps === true, binding?.app.log)
    return new OpenedStore(layout, this.#open(layout))
  }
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
