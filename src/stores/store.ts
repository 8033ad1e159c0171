import { AppliesScope } from '../decorators/declare'
import { BadRequest, Conflict } from '../errors/http'
import { pinnedValues } from '../query/equalities'
import { matcherOf } from '../query/match'
import { parseQuery } from '../query/parse'
import { selectFields } from '../query/select'
import type { Condition, ParsedQuery } from '../query/types'
import { bindingsOf, STORE } from '../service/binding'
import { noteFailedWrite, noteRead, notedResults, noteWrite } from '../service/changes'
import { checkId, checkIdInData, idKey, noRecord } from '../service/ids'
import { checkMany, isPaginated, type StoreOptions } from '../service/options'
import type { Page, Params } from '../service/params'
import { outOfScope, recordIn } from '../service/rows'
import { Service } from '../service/service'
import { resultBound, type ResultBound } from '../service/store-call'
import { allOf, andThen, attempt, isPromise, type Awaitable } from '../values/awaitable'
import { jsonSizeOf } from '../values/json-size'
import { isList, listOf, type Fields } from '../values/records'
import { selectWithin } from './bounded-select'
import { checkChosenId, idRangeOf, parseCountedId } from './counted-ids'
import { layoutOf } from './layout'
import { staysInScope } from './scope-check'
import type { IntegerRange, Layout, RecordChange, Storage } from './storage'
import { timeOrderedId } from './time-ordered-id'

type Write = 'modify' | 'update'

/** The rules that all stores share, written once over a storage. Extend it for a database of your own. */
export abstract class Store<Data = Record<string, unknown>, Id = string | number> extends Service<Data, Id> {
  /** The store's options. They are read on each call, but for `id` and `timestamps`, which shape what is stored. */
  options: StoreOptions
  /** @internal */
  readonly [STORE]: object = Store.prototype
  readonly #open: (layout: Layout) => Storage
  #opened: { layout: Layout; storage: Storage } | undefined

  /** `open` gives the storage for a layout. It is called again if a model arrives after the store's first use. */
  constructor(options: StoreOptions, open: (layout: Layout) => Storage) {
    super()
    this.options = options
    this.#open = open
  }

  /** Makes what the records need, such as a table. An override must call it. */
  async setup(): Promise<void> {
    await this.#storage.prepare?.()
  }

  /** Fails where the records cannot be reached. The health route calls it. */
  async ping(): Promise<void> {
    await this.#storage.count({ op: 'or', conditions: [] })
  }

  /** Lists the matching records: as a page where `paginate` is on. */
  @AppliesScope()
  index(params?: Params): Awaitable<Data[] | Page<Data>> {
    const query = this.#queryOf(params)
    const paginate = params?.paginate ?? this.options.paginate
    const bound = params?.[resultBound]
    if (!isPaginated(paginate)) {
      return this.#select(query, bound)
    }
    const { default: usual, max = Infinity } = paginate
    const limit = Math.min(query.limit ?? usual ?? max, max)
    const parts = allOf<number | Data[]>([this.#storage.count(query.where), this.#select({ ...query, limit }, bound)])
    return andThen(parts, ([total, data]) => ({ total, limit, skip: query.skip, data }) as Page<Data>)
  }

  /** Gives one record. */
  @AppliesScope()
  read(id: Id, params?: Params): Awaitable<Data> {
    checkId(id, 'read', false)
    return andThen(
      this.#select({ ...this.#queryOf(params, id), limit: undefined, skip: 0 }),
      ([record]) => record ?? missing(id),
    )
  }

  /** The records with these ids, in their order, by one query. */
  @AppliesScope()
  readMany(ids: readonly Id[], params?: Params): Awaitable<Data[]> {
    if (this.read !== Store.prototype.read) {
      return super.readMany(ids, params)
    }
    for (const id of ids) {
      checkId(id, 'readMany', false)
    }
    const { idField } = this.#layout.schema
    const query = this.#queryOf(params)
    const where = allOfThem(
      this.#condition({ [idField]: { $in: ids.flatMap((id) => this.#keyOf(id) ?? []) } }),
      query.where,
    )
    return andThen(this.#select({ ...query, where, limit: undefined, skip: 0 }), (records) => {
      const byId = new Map(records.map((record) => [idKey((record as Fields)[idField]), record]))
      return ids.map((id) => byId.get(idKey(id)) ?? missing(id))
    })
  }

  /** Adds a record, or a list of them where `multi` allows. */
  @AppliesScope()
  create(data: Partial<Data> | Partial<Data>[], params?: Params): Awaitable<Data | Data[]> {
    if (isList(data)) {
      checkMany(this.options, 'create')
    }
    const { select } = this.#queryOf(params)
    const records = listOf<unknown>(data).map((one) => this.#newRecord(fieldsOf(one, 'create'), params?.scope))
    return andThen(
      records.length > 0 ? this.#noted(this.#storage.insert(records), [], records.length > 1) : [],
      (stored) => {
        const results = stored.map((record) => this.#written(record, select))
        return isList(data) ? results : results[0]!
      },
    )
  }

  /** Merges data into a record, or with `null` into all that match. */
  @AppliesScope()
  modify(id: Id | null, data: Partial<Data>, params?: Params): Awaitable<Data | Data[]> {
    checkId(id, 'modify', true)
    return this.#write('modify', id, fieldsOf(data, 'modify'), params)
  }

  /** Replaces a record. */
  @AppliesScope()
  update(id: Id, data: Partial<Data>, params?: Params): Awaitable<Data> {
    checkId(id, 'update', false)
    return this.#write('update', id, fieldsOf(data, 'update'), params) as Awaitable<Data>
  }

  /** Removes a record, or with `null` all that match, and gives what was there. */
  @AppliesScope()
  remove(id: Id | null, params?: Params): Awaitable<Data | Data[]> {
    checkId(id, 'remove', true)
    if (id === null) {
      checkMany(this.options, 'remove')
    }
    const query = this.#queryOf(params, id)
    const removed = andThen(this.#targets(query, id, params), (where) => this.#noted(this.#storage.delete(where)))
    return andThen(removed, (records) => this.#results(id, records, query))
  }

  #write(action: Write, id: Id | null, data: Fields, params: Params | undefined): Awaitable<Data | Data[]> {
    if (id === null) {
      checkMany(this.options, 'modify')
    }
    checkIdInData(id, data, this.#layout.idField)
    const query = this.#queryOf(params, id)
    const write = (where: Condition): Awaitable<Fields[]> => this.#change(action, where, data, params)
    const changed = andThen(this.#targets(query, id, params, data), write)
    return andThen(changed, (records) => {
      const hasFilter = Object.keys(params?.query ?? {}).some((key) => key !== '$select')
      if (records.length > 0 || id === null || this.options.upsert === false || hasFilter) {
        return this.#results(id, records, query)
      }
      return this.#upsert(id, data, params, () => write(query.where)).then((made) => this.#results(id, made, query))
    })
  }

  /** Changes the records that exist: without reading them first, where the storage can and the outcome needs no check. */
  #change(action: Write, where: Condition, data: Fields, params: Params | undefined): Awaitable<Fields[]> {
    const { idField, fields, schema, model } = this.#layout
    const storage = this.#storage
    const scope = params?.scope
    const fixed = this.options.timestamps ? [idField, 'createdAt'] : [idField]
    const carried =
      action === 'update' && params?.provider ? (params.clientWrite?.keptFields() ?? model?.kept ?? []) : []
    const stamp = this.#stamp('updatedAt')

    // A `createdAt` in the data is used only by a record that has none, which takes a read to find out.
    if (storage.assign && !(this.options.timestamps && 'createdAt' in data)) {
      const values: Fields = {}
      if (action === 'update') {
        for (const name of fields.keys()) {
          if (!fixed.includes(name) && !carried.includes(name)) {
            values[name] = null
          }
        }
      }
      for (const name in data) {
        if (name !== idField) {
          values[name] = data[name]
        }
      }
      Object.assign(values, stamp)
      if (!scope || staysInScope(this.#condition(scope), values, schema)) {
        return this.#notedChanges(storage.assign(where, values))
      }
    }

    const confine = this.#confiner(scope)
    return this.#replace(where, (stored) => {
      const base = action === 'modify' ? stored : pick(stored, carried)
      return confine(this.#tidy({ ...base, ...data, ...pick(stored, fixed), ...stamp }))
    })
  }

  async #upsert(
    id: Id,
    data: Fields,
    params: Params | undefined,
    changeExisting: () => Awaitable<Fields[]>,
  ): Promise<Fields[]> {
    const { schema, model } = this.#layout
    const key = this.#keyOf(id)
    if (key === undefined) {
      return []
    }
    // It is there after all: outside the scope, or made a moment ago.
    if ((await this.#storage.count(this.#condition({ [schema.idField]: key }))) > 0) {
      return changeExisting()
    }
    const scopes = [params?.scope, await params?.clientWrite?.guardUpsert()].filter((scope) => scope !== undefined)
    const scope = scopes.length > 0 ? { $and: scopes } : undefined
    // As `fill`, what was sent is not checked or transformed a second time; only what is missing is found.
    const fill = { ...pinnedValues(this.#condition(scope)), ...data, [schema.idField]: key }
    const whole = model ? await model.check({}, { action: 'create', client: false, form: false, fill }) : fill
    try {
      return await this.#noted(this.#storage.insert([this.#newRecord(whole, scope)]))
    } catch (error) {
      if (!(error instanceof Conflict)) {
        throw error
      }
      const records = await changeExisting()
      if (records.length === 0 && error.errors?.[0]?.path !== schema.idField) {
        throw error
      }
      return records
    }
  }

  #newRecord(data: Fields, scope: Fields | undefined): Fields {
    const { schema, countsIds } = this.#layout
    const id = data[schema.idField] ?? (countsIds ? undefined : timeOrderedId())
    if (id !== undefined) {
      checkId(id, 'create', false)
    }
    // No call could name such a record again, and `'null'` would mean all of them.
    if (id === '' || id === 'null') {
      throw new BadRequest(`'${id}' cannot be an id`)
    }
    if (countsIds) {
      checkChosenId(id, schema.idField, this.#idRange)
    }
    const record = {
      [schema.idField]: undefined,
      ...data,
      ...this.#stamp('createdAt', 'updatedAt'),
      [schema.idField]: id,
    }
    return this.#confiner(scope)(this.#tidy(record))
  }

  /** With a model, `null` and absent are one thing, as they are in a table. */
  #tidy(record: Fields): Fields {
    const { model } = this.#layout
    const tidy: Fields = {}
    for (const name in record) {
      const value = record[name]
      if (value !== undefined && (value !== null || !model)) {
        tidy[name] = value
      }
    }
    return tidy
  }

  #confiner(scope: Fields | undefined): (record: Fields) => Fields {
    const inside = scope && matcherOf(this.#condition(scope), this.#layout.schema)
    return (record) => {
      if (inside?.(record) === false) {
        throw outOfScope()
      }
      return record
    }
  }

  #stamp(...fields: string[]): Fields | undefined {
    if (!this.options.timestamps) {
      return undefined
    }
    const now = Date.now()
    return Object.fromEntries(fields.map((name) => [name, new Date(now)]))
  }

  /** The rows that a write reaches. A bulk one keeps to `$limit` and `$skip`, which must never be dropped to widen it. */
  #targets(query: ParsedQuery, id: Id | null, params: Params | undefined, data?: Fields): Awaitable<Condition> {
    const bound = params?.[resultBound]
    const isWindowed = query.limit !== undefined || query.skip > 0
    if (id !== null || !(isWindowed || bound)) {
      return query.where
    }
    // A client's bulk write answers with all its rows, so one that is too large is refused before it changes any.
    return andThen(selectWithin(bound, this.#storage, query, data && jsonSizeOf(data)), (records) => {
      if (!isWindowed) {
        return query.where
      }
      const { idField } = this.#layout
      return allOfThem(this.#condition({ [idField]: { $in: records.map((record) => record[idField]) } }), query.where)
    })
  }

  /** The call's query, within its scope and for its id. */
  #queryOf(params: Params | undefined, id: Id | null = null): ParsedQuery {
    const { schema } = this.#layout
    const query = parseQuery(params?.query, schema)
    const field = schema.idField
    let where = params?.scope ? allOfThem(query.where, this.#condition(params.scope)) : query.where
    if (id !== null) {
      const value = this.#keyOf(id)
      where = value === undefined ? { op: 'or', conditions: [] } : allOfThem({ op: 'eq', field, value }, where)
    }
    const sorted = query.sort.some((key) => key.field === field)
    return { ...query, where, sort: sorted ? query.sort : [...query.sort, { field, direction: 1 }] }
  }

  /** An id in its field's type, or `undefined` where no record could have it. */
  #keyOf(id: unknown): string | number | bigint | undefined {
    const { schema, countsIds } = this.#layout
    if (!countsIds) {
      return schema.fields.has(schema.idField) || typeof id === 'object' ? idKey(id) : (id as string | number)
    }
    return parseCountedId(id, this.#layout, this.#idRange)
  }

  #condition(filter: Fields | undefined): Condition {
    return parseQuery(filter, this.#layout.schema).where
  }

  #select(query: ParsedQuery, bound?: ResultBound): Awaitable<Data[]> {
    // Noted even where no row is asked for, since the total of a page depends on the same rows.
    noteRead(this, query.where, this.#layout.schema)
    if (query.limit === 0) {
      return []
    }
    return andThen(selectWithin(bound, this.#storage, query), (records) =>
      records.map((record) => this.#result(record, query.select)),
    )
  }

  #results(id: Id | null, records: Fields[], { select }: ParsedQuery): Data | Data[] {
    return id === null
      ? records.map((record) => this.#written(record, select))
      : this.#written(records[0] ?? missing(id), select)
  }

  #written(record: Fields, select: ParsedQuery['select']): Data {
    const result = this.#result(record, select)
    notedResults.add(result as object)
    return result
  }

  #result(record: Fields, select: ParsedQuery['select']): Data {
    const { model, schema } = this.#layout
    const whole = model ? model.instantiate(record) : record
    return (select ? selectFields(whole, select, schema.idField) : whole) as Data
  }

  /** Notes the rows that a write touched. */
  #noted(write: Awaitable<Fields[]>, before: readonly Fields[] = [], isBulk = false): Awaitable<Fields[]> {
    const note = (records: Fields[]): Fields[] => {
      // Copied, since the caller may change them before a transaction commits.
      if (records.length > 0) {
        noteWrite(
          this,
          [...before, ...records].map((record) => ({ ...record })),
        )
      }
      return records
    }
    if (!isPromise(write)) {
      return note(write)
    }
    return write.then(note, (error: unknown) => {
      // Not every database can undo the first rows of a bulk write.
      if (isBulk || before.length > 1) {
        noteWrite(this, undefined)
      } else {
        noteFailedWrite(this, error)
      }
      throw error
    })
  }

  /** Notes the changes of an atomic write, and gives the records as they are now. */
  #notedChanges(write: Awaitable<RecordChange[]>): Awaitable<Fields[]> {
    const changes = attempt(
      () => write,
      (error) => {
        noteFailedWrite(this, error)
        throw error
      },
    )
    return andThen(changes, (pairs) =>
      this.#noted(
        pairs.map(({ after }) => after),
        pairs.map(({ before }) => before),
      ),
    )
  }

  #replace(where: Condition, change: (stored: Fields) => Fields): Awaitable<Fields[]> {
    const before: Fields[] = []
    return this.#noted(
      this.#storage.replace(where, (stored) => (before.push(stored), change(stored))),
      before,
    )
  }

  get #idRange(): IntegerRange {
    return idRangeOf(this.#layout, this.#storage.idRange)
  }

  get #layout(): Layout {
    return this.#current().layout
  }

  get #storage(): Storage {
    return this.#current().storage
  }

  /** Opened anew when a model arrives, which it does only once the store is mounted. */
  #current(): { layout: Layout; storage: Storage } {
    const model = bindingsOf(this).find((binding) => binding.model)?.model
    if (!this.#opened || this.#opened.layout.model !== model) {
      const layout = layoutOf(
        model,
        this.options.id ?? 'id',
        this.options.timestamps === true,
        bindingsOf(this)[0]?.app.log,
      )
      this.#opened = { layout, storage: this.#open(layout) }
    }
    return this.#opened
  }
}

function allOfThem(first: Condition, second: Condition): Condition {
  return second.op === 'and' && second.conditions.length === 0 ? first : { op: 'and', conditions: [first, second] }
}

function fieldsOf(data: unknown, action: string): Fields {
  const record = recordIn(data, action)
  return pick(record, Object.keys(record))
}

/** The named fields that have a value. */
function pick(record: Fields, names: readonly string[]): Fields {
  const picked: Fields = {}
  for (const name of names) {
    if (record[name] !== undefined && name !== '__proto__') {
      picked[name] = record[name]
    }
  }
  return picked
}

function missing(id: unknown): never {
  throw noRecord(id)
}
