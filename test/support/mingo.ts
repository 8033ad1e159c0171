import { Aggregator, Query } from 'mingo'
import { Binary, BSON, Decimal128, ObjectId } from 'mongodb'

// Those methods of the driver's Collection that MongoService calls. Commands and documents pass through the driver's own
// BSON, so types and sizes are the real ones. mingo runs the filters, on a view of each value that it can compare.

const maxBytes = 16 * 1024 * 1024

interface Row {
  bytes: Uint8Array
  view: any
}

interface Index {
  spec: { name: string; key: Record<string, unknown>; unique?: boolean; sparse?: boolean; [option: string]: unknown }
  /** For a unique index, the key of the row that holds each combination of values. */
  holders: Map<string, string>
}

/** One server. As a replica set it has transactions, which undo their writes on failure but are not isolated. */
export function mingoServer({ replicaSet = false } = {}) {
  const collections = new Map<string, any>()
  const db = {
    command: async () => ({ isWritablePrimary: true, ...(replicaSet && { setName: 'set' }) }),
    collection(name: string) {
      if (!collections.has(name)) {
        collections.set(name, collectionIn(db, name))
      }
      return collections.get(name)
    },
    client: { withSession: (use: (session: object) => unknown) => use(newSession()) },
  }
  return db
}

/** A collection on a standalone server of its own. */
export function mingoCollection(name: string): any {
  return mingoServer().collection(name)
}

function newSession() {
  const undo: (() => void)[] = []
  const withTransaction = (work: () => Promise<unknown>) =>
    work().catch((error: unknown) => {
      undo.reverse().forEach((step) => step())
      throw error
    })
  return { undo, withTransaction }
}

function failure(code: number, message: string) {
  return Object.assign(new Error(message), { name: 'MongoServerError', code })
}

/** A value as the server gets it, with each number in its BSON type. */
function received(value: object): any {
  const bytes = BSON.serialize({ value })
  if (bytes.length > maxBytes + 16 * 1024) {
    throw failure(10334, 'BSONObj size is invalid')
  }
  return BSON.deserialize(bytes, { promoteValues: false }).value
}

/** Numbers of every type become doubles, so two that differ only past 15 digits compare as equal, except as ids. */
function viewOf(value: any): any {
  if (typeof value !== 'object' || value === null || typeof value.getTime === 'function') {
    return value
  }
  if (value instanceof ObjectId) {
    return { objectId: value.toHexString() }
  }
  if (value instanceof Binary) {
    return { binData: value.toString('hex') }
  }
  if (value._bsontype) {
    return value instanceof Decimal128 || value._bsontype === 'Long' ? Number(value.toString()) : value.valueOf()
  }
  if (Array.isArray(value)) {
    return value.map(viewOf)
  }
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, viewOf(field)]))
}

/** A view holds an ObjectId or a UUID as an object, so tests of such an id's type or order must look inside it. */
function withIdTypes(filter: any): any {
  const { _id, ...rest } = filter
  for (const key of ['$and', '$or'].filter((key) => rest[key])) {
    rest[key] = rest[key].map(withIdTypes)
  }
  const [operator, operand] = Object.entries<any>(_id ?? {})[0] ?? []
  for (const type of ['objectId', 'binData']) {
    if (operator === '$type' && operand === type) {
      return { ...rest, [`_id.${type}`]: { $exists: true } }
    }
    if (/^\$[gl]te?$/.test(operator ?? '') && operand?.[type]) {
      return { ...rest, [`_id.${type}`]: { [operator!]: operand[type] } }
    }
  }
  return _id === undefined ? rest : { _id, ...rest }
}

function keyOf(id: any) {
  return id?._bsontype === 'Long' ? id.toString() : JSON.stringify(viewOf(id))
}

/** Splits a filter into the ids that it lists and the rest, as the index on `_id` would. */
function idsIn(filter: any): { ids?: unknown[]; rest: any } {
  const { _id, ...rest } = filter
  if (_id !== undefined && (_id.$in || !Object.keys(_id).some((key) => key.startsWith('$')))) {
    return { ids: _id.$in ?? [_id], rest }
  }
  const first = filter.$and && idsIn(filter.$and[0])
  return first?.ids ? { ids: first.ids, rest: { $and: [first.rest, ...filter.$and.slice(1)] } } : { rest: filter }
}

function collectionIn(db: object, collectionName: string) {
  const rows = new Map<string, Row>()
  const indexes: Index[] = []
  const read = ({ bytes }: Row, options: object = {}) => BSON.deserialize(bytes, options)

  function matching(sent: any, { sort, skip = 0, limit }: any = {}): [string, Row][] {
    const { ids, rest } = idsIn(sent)
    let found = ids ? [...new Set(ids.map(keyOf))].filter((key) => rows.has(key)) : [...rows.keys()]
    if (Object.keys(rest).length > 0) {
      const query = new Query(withIdTypes(viewOf(rest)))
      found = found.filter((key) => query.test(rows.get(key)!.view))
    }
    if (sort?.length > 0 && found.length > 1) {
      const keyByView = new Map(found.map((key) => [rows.get(key)!.view, key]))
      const sorted = new Query({}).find([...keyByView.keys()]).sort(Object.fromEntries(sort))
      found = sorted.all().map((view) => keyByView.get(view)!)
    }
    // As on a server, a limit of 0 is no limit.
    return found.slice(skip, limit ? skip + limit : undefined).map((key) => [key, rows.get(key)!])
  }

  function indexedValues({ spec }: Index, row: Row | undefined) {
    if (!row || !spec.unique) {
      return undefined
    }
    const values = Object.keys(spec.key).map((key) => row.view[key])
    const isLeftOut = spec.sparse
      ? values.every((value) => value === undefined)
      : !new Query(spec.partialFilterExpression ?? {}).test(row.view)
    return isLeftOut ? undefined : JSON.stringify(values)
  }

  function duplicate(name: string, keys: string[]) {
    const values = keys.map((key) => `${key}: "x"`).join(', ')
    return failure(11000, `E11000 duplicate key error collection: db.c index: ${name} dup key: { ${values} }`)
  }

  /** Stores a row, or with none removes it. */
  function put(key: string, row: Row | undefined, session?: ReturnType<typeof newSession>) {
    const old = rows.get(key)
    for (const index of indexes) {
      if ((index.holders.get(indexedValues(index, row)!) ?? key) !== key) {
        throw duplicate(index.spec.name, Object.keys(index.spec.key))
      }
    }
    for (const index of indexes) {
      index.holders.delete(indexedValues(index, old)!)
      const values = indexedValues(index, row)
      if (values !== undefined) {
        index.holders.set(values, key)
      }
    }
    if (row) {
      rows.set(key, row)
    } else {
      rows.delete(key)
    }
    session?.undo.push(() => put(key, old))
  }

  function rowOf(document: object): Row {
    const bytes = BSON.serialize(document)
    if (bytes.length > maxBytes) {
      throw failure(17419, 'Resulting document after update is larger than 16777216')
    }
    return { bytes, view: viewOf(document) }
  }

  function updated(document: any, { $set = {}, $unset = {}, $inc = {}, $max = {} }: any) {
    const exact = (number: any) => BigInt(number?.toString() ?? 0)
    Object.assign(document, $set)
    for (const key in $unset) {
      delete document[key]
    }
    for (const key in $inc) {
      const sum = exact(document[key]) + exact($inc[key])
      document[key] = document[key]?._bsontype === 'Double' ? new BSON.Double(Number(sum)) : BSON.Long.fromBigInt(sum)
    }
    for (const key in $max) {
      document[key] = exact($max[key]) > exact(document[key]) ? $max[key] : document[key]
    }
    return rowOf(document)
  }

  function updateOne(command: object, session?: ReturnType<typeof newSession>) {
    const { filter, update } = received(command)
    const [found] = matching(filter)
    if (found) {
      put(found[0], updated(read(found[1], { promoteValues: false }), update), session)
    }
    return { matchedCount: found ? 1 : 0 }
  }

  function deleteOne(filter: object, session?: ReturnType<typeof newSession>) {
    const [found] = matching(received(filter))
    if (found) {
      put(found[0], undefined, session)
    }
    return found?.[1]
  }

  function cursorOf(find: () => Row[], options: object) {
    return {
      toArray: async () => find().map((row) => read(row, options)),
      async *[Symbol.asyncIterator]() {
        for (const row of find()) {
          yield read(row, options)
        }
      },
    }
  }

  return {
    collectionName,
    db,
    async indexes() {
      if (rows.size === 0 && indexes.length === 0) {
        throw failure(26, 'ns does not exist')
      }
      return [{ name: '_id_', key: { _id: 1 } }, ...indexes.map(({ spec }) => spec)]
    },
    async createIndex(keys: object, options: object = {}) {
      const key = viewOf(received(keys))
      const index: Index = { spec: { name: Object.entries(key).flat().join('_'), key, ...options }, holders: new Map() }
      const namesake = indexes.find(({ spec }) => spec.name === index.spec.name)
      if (namesake && JSON.stringify(namesake.spec) !== JSON.stringify(index.spec)) {
        throw failure(86, 'An existing index has the same name as the requested index')
      }
      for (const [rowKey, row] of rows) {
        const values = indexedValues(index, row)
        if (index.holders.has(values!)) {
          throw duplicate(index.spec.name, Object.keys(key))
        }
        if (values !== undefined) {
          index.holders.set(values, rowKey)
        }
      }
      if (!namesake) {
        indexes.push(index)
      }
      return index.spec.name
    },
    countDocuments: async (filter: object) => matching(received(filter)).length,
    find: (filter: object, options: object = {}) =>
      cursorOf(() => matching(received(filter), options).map(([, row]) => row), options),
    aggregate: (pipeline: object[], options: object) =>
      cursorOf(() => {
        const views = [...rows.values()].map(({ view }) => ({ ...view }))
        return new Aggregator(viewOf(received(pipeline))).run(views).map(rowOf)
      }, options),
    async findOne(filter: object, options: object = {}) {
      const [found] = matching(received(filter), options)
      return found ? read(found[1], options) : null
    },
    async insertMany(documents: object[], { session }: any = {}) {
      for (const document of documents.map(received)) {
        if (rows.has(keyOf(document._id))) {
          throw duplicate('_id_', ['_id'])
        }
        put(keyOf(document._id), rowOf(document), session)
      }
    },
    updateOne: async (filter: object, update: object) => updateOne({ filter, update }),
    async bulkWrite(operations: any[], { session }: any) {
      if (operations.length === 0) {
        throw new Error('Invalid BulkOperation, Batch cannot be empty')
      }
      for (const operation of operations) {
        if (operation.updateOne) {
          updateOne(operation.updateOne, session)
        } else {
          deleteOne(operation.deleteOne.filter, session)
        }
      }
    },
    async findOneAndDelete(filter: object, options: object) {
      const row = deleteOne(filter)
      return row ? read(row, options) : null
    },
    /** Always an upsert by `_id`, which answers with the document after it. */
    async findOneAndUpdate({ _id }: any, update: object, options: object) {
      const old = rows.get(keyOf(_id))
      const row = updated(old ? read(old, { promoteValues: false }) : { _id }, received(update))
      put(keyOf(_id), row)
      return read(row, options)
    },
  }
}
