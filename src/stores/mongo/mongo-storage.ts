import type * as Driver from 'mongodb'
import { BadRequest, Conflict, Unavailable } from '../../errors/http'
import { requirePeer } from '../../errors/peer'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import { copyOf } from '../../values/copy'
import { isList, isRecord, type Fields } from '../../values/records'
import { fitBigint, taken, type Layout, type Storage } from '../storage'
import { filterOf, keyFor, type Keys } from './filters'

const { ObjectId } = requirePeer('mongodb', 'alula/mongo') as typeof Driver

type Stored = Fields & { _id: Scalar | Driver.ObjectId }
type InSession = { session?: Driver.ClientSession }

const maxTries = 100
/** A secondary may be behind, and a write must go by what is there now. */
const beforeWrite = { readPreference: 'primary', useBigInt64: true } as const
const away =
  /^Mongo(Network|NetworkTimeout|ServerSelection|NotConnected|TopologyClosed|PoolCleared|PoolClosed|WaitQueueTimeout)Error$|^PoolClearedOnNetworkError$/

/** Records in one MongoDB collection. */
export class MongoStorage implements Storage, Keys {
  readonly idField: string
  readonly #collection: Driver.Collection<Stored>
  readonly #layout: Layout
  #indexed = false
  #hasTransactions: boolean | undefined

  constructor(collection: Driver.Collection<Stored>, layout: Layout) {
    this.idField = layout.idField
    this.#collection = collection
    this.#layout = layout
  }

  formsOf(id: Scalar): unknown[] {
    if (typeof id === 'number' && !this.#layout.countsIds) {
      return [id, String(id)]
    }
    if (typeof id !== 'string') {
      return [id]
    }
    return /^[\da-f]{24}$/.test(id) ? [id, new ObjectId(id)] : String(Number(id)) === id ? [id, Number(id)] : [id]
  }

  async prepare(): Promise<void> {
    if (this.#indexed) {
      return
    }
    for (const [name, { unique, index }] of this.#layout.fields) {
      // Sparse, so that many records may lack a unique field.
      if ((unique || index) && name !== this.idField) {
        await this.#collection.createIndex({ [name]: 1 }, unique ? { unique, sparse: true } : {})
      }
    }
    this.#indexed = true
  }

  select({ where, sort, skip, limit }: ParsedQuery): Promise<Fields[]> {
    return this.#guarded(async () => {
      const order = sort.map(({ field, direction }): [string, 1 | -1] => [keyFor(field, this), direction])
      const documents = await this.#collection
        .find(filterOf(where, this), { sort: order, skip, limit, useBigInt64: true })
        .toArray()
      return documents.map((document) => this.#recordFrom(document))
    })
  }

  count(where: Condition): Promise<number> {
    return this.#guarded(() => this.#collection.countDocuments(filterOf(where, this)))
  }

  insert(records: Fields[]): Promise<Fields[]> {
    return this.#guarded(async () => {
      const documents: Stored[] = []
      for (const record of records) {
        documents.push(this.#documentFrom(record, await this.#idFor(record)))
      }
      await this.#together(documents.length > 1, (options) => this.#collection.insertMany(documents, options))
      return documents.map((document) => copyOf(this.#recordFrom(document)))
    })
  }

  replace(where: Condition, change: (stored: Fields) => Fields): Promise<Fields[]> {
    return this.#each(where, async (filter, found, options) => {
      let stored: Stored | null = found
      for (let tries = 0; stored; tries++) {
        if (tries === maxTries) {
          throw new Conflict('The record kept changing during the write. Try again')
        }
        const document = this.#documentFrom(change(this.#recordFrom(stored)), stored._id)
        // A document's own field of the id's name is out of sight behind _id, and must not be lost.
        if (this.idField in stored) {
          document[this.idField] = stored[this.idField]
        }
        // It is replaced only if it still is what was read, so a concurrent write to another field is never lost.
        // As sets, since JavaScript puts keys that look like integers first, and MongoDB minds the order.
        const fields = Object.entries(stored).map(([k, v]) => ({ k, v }))
        const unchanged = {
          _id: stored._id,
          $expr: { $setEquals: [{ $objectToArray: '$$ROOT' }, { $literal: fields }] },
        }
        const { matchedCount } = await this.#collection.replaceOne(unchanged, document, options)
        if (matchedCount > 0) {
          return copyOf(this.#recordFrom(document))
        }
        stored = await this.#collection.findOne(filter, { ...options, ...beforeWrite })
      }
    })
  }

  delete(where: Condition): Promise<Fields[]> {
    return this.#each(where, async (filter, _found, options) => {
      const removed = await this.#collection.findOneAndDelete(filter, { ...options, useBigInt64: true })
      return removed ? this.#recordFrom(removed) : undefined
    })
  }

  /** Writes each matching document, under a filter that holds only while it still matches. */
  #each(
    where: Condition,
    write: (filter: Driver.Document, found: Stored, options: InSession) => Promise<Fields | undefined>,
  ): Promise<Fields[]> {
    return this.#guarded(async () => {
      const filter = filterOf(where, this)
      const documents = await this.#collection.find(filter, { sort: [['_id', 1]], ...beforeWrite }).toArray()
      return this.#together(documents.length > 1, async (options) => {
        const records: (Fields | undefined)[] = []
        for (const found of documents) {
          records.push(await write({ $and: [{ _id: found._id }, filter] }, found, options))
        }
        return records.filter((record) => record !== undefined)
      })
    })
  }

  /** Puts a bulk write in a transaction where the server has them: on a replica set or behind mongos. */
  async #together<Result>(bulk: boolean, work: (options: InSession) => Promise<Result>): Promise<Result> {
    const { db } = this.#collection
    if (bulk) {
      this.#hasTransactions ??= await db
        .command({ hello: 1 })
        .then((hello) => 'setName' in hello || hello.msg === 'isdbgrid')
    }
    if (!bulk || !this.#hasTransactions) {
      return work({})
    }
    return db.client.withSession((session) =>
      session.withTransaction(() => work({ session }), { readPreference: 'primary' }),
    )
  }

  async #idFor(record: Fields): Promise<Stored['_id']> {
    const chosen = record[this.idField] as Scalar | undefined
    if (!this.#layout.countsIds) {
      return chosen!
    }
    const counters = this.#collection.db.collection<{ _id: string; last: number }>('alula_counters')
    const update = chosen === undefined ? { $inc: { last: 1 } } : { $max: { last: chosen as number } }
    const counter = await counters.findOneAndUpdate({ _id: this.#collection.collectionName }, update, {
      upsert: true,
      returnDocument: 'after',
    })
    return (
      chosen ??
      (this.#layout.schema.fields.get(this.idField)?.kind === 'bigint' ? BigInt(counter!.last) : counter!.last)
    )
  }

  #documentFrom({ [this.idField]: _id, ...fields }: Fields, id: Stored['_id']): Stored {
    return {
      _id: id,
      ...(storable(
        Object.fromEntries(Object.entries(fields).map(([field, value]) => [keyFor(field, this), value])),
      ) as Fields),
    }
  }

  #recordFrom({ _id, ...fields }: Stored): Fields {
    const record: Fields = { [this.idField]: undefined, ...fields }
    record[this.idField] = _id instanceof ObjectId ? _id.toHexString() : _id
    for (const [name, value] of Object.entries(record)) {
      // Other programs may have stored a number as a 64-bit integer.
      const kind = this.#layout.fields.get(name)?.kind
      if (typeof value === 'bigint' && (kind ? kind !== 'bigint' : Number.isSafeInteger(Number(value)))) {
        record[name] = Number(value)
      }
    }
    return record
  }

  async #guarded<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      await this.prepare()
      return await work()
    } catch (error) {
      const { code, name, message } = error as Driver.MongoServerError
      if (code === 11000) {
        // A bulk error has no keyPattern, so the field is read from the message.
        const key = /dup key: \{ "?([^":]+)/.exec(message)?.[1]
        throw taken(key === '_id' ? this.idField : key, error)
      }
      const inner = (error as { errorResponse?: { name?: string } }).errorResponse?.name
      throw away.test(name) || away.test(inner ?? '')
        ? new Unavailable('The database is not available', { cause: error })
        : error
    }
  }
}

/** A value that the driver will store as it is. It would cut a long integer short, and turn `undefined` into `null`. */
function storable(value: unknown): unknown {
  if (typeof value === 'bigint') {
    return fitBigint(value)
  }
  if (isList(value)) {
    return value.map(storable)
  }
  // The driver's own classes inherit their mark, which data must not be able to claim.
  if (!isRecord(value) || ('_bsontype' in value && !Object.hasOwn(value, '_bsontype'))) {
    return value
  }
  const fields = Object.entries(value).filter(([, field]) => field !== undefined)
  if (fields.some(([key]) => key === '_bsontype' || key.includes('\0'))) {
    throw new BadRequest("'_bsontype', and text with U+0000, cannot be a field's name")
  }
  return Object.fromEntries(fields.map(([key, field]) => [key, storable(field)]))
}
