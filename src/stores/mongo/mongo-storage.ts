import type { ClientSession, Document } from 'mongodb'
import { Conflict } from '../../errors/http'
import { taken } from '../../errors/taken'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import { copyOf } from '../../values/copy'
import type { Fields } from '../../values/records'
import { indexesIn } from '../layout'
import { ResultTooLarge, soughtId, type Layout, type Storage } from '../storage'
import { documentFrom, editOf, recordFrom, whileUnchanged } from './documents'
import { beforeWrite, BSON, type Collection, type Stored } from './driver'
import { translateFailure } from './failures'
import { filterOf, pipelineOf } from './filters'
import { IdCounter } from './id-counter'
import { idsAfter } from './id-range'
import { ensureIndexes } from './indexes'
import { formsOf, isUuidText, keyFor } from './values'

type Change = (stored: Fields) => Fields

const maxTries = 100

/** Records in one MongoDB collection. */
export class MongoStorage implements Storage {
  readonly supportsHas = true
  readonly sharesReads = true
  readonly #collection: Collection
  readonly #layout: Layout
  readonly #counter: IdCounter | undefined
  /** The keys of each index, by its name. It is set once the collection is prepared. */
  #keysByIndex: ReadonlyMap<string, string[]> | undefined
  #hadUuidIds = false
  #hasTransactions: boolean | undefined

  constructor(collection: Collection, layout: Layout) {
    this.#collection = collection
    this.#layout = layout
    this.#counter = layout.countsIds ? new IdCounter(collection, layout) : undefined
  }

  get database(): unknown {
    return this.#collection.db.client ?? this.#collection.db
  }

  /** Only a layout with indexes needs the server at start. Any other is prepared by its first call. */
  async prepare(): Promise<void> {
    if (indexesIn(this.#layout).length > 0) {
      await this.#inspect()
    }
  }

  select(query: ParsedQuery, maxBytes = Infinity): Promise<Fields[]> {
    return this.#guarded(async () => {
      const records: Fields[] = []
      // To MongoDB, a limit of 0 is no limit.
      if (query.limit === 0) {
        return records
      }
      let bytes = 0
      for await (const document of this.#cursorFor(query, await this.#filterFor(query))) {
        bytes += maxBytes === Infinity ? 0 : BSON.calculateObjectSize(document)
        if (bytes > maxBytes) {
          throw new ResultTooLarge()
        }
        records.push(recordFrom(document, this.#layout))
      }
      return records
    })
  }

  count(where: Condition): Promise<number> {
    return this.#guarded(() => this.#collection.countDocuments(filterOf(where, this.#layout)))
  }

  insert(records: Fields[]): Promise<Fields[]> {
    return this.#guarded(async () => {
      const ids = await (this.#counter?.idsFor(records) ?? this.#checkedIds(records))
      const documents = records.map((record, at) => documentFrom(record, ids[at] ?? null, this.#layout))
      if (documents.length > 1 && (await this.#canTransact())) {
        await this.#inTransaction((session) => this.#collection.insertMany(documents, { session }))
      } else {
        await this.#collection.insertMany(documents)
      }
      return this.#recordsFrom(documents)
    })
  }

  replace(where: Condition, change: Change): Promise<Fields[]> {
    return this.#write(
      where,
      (stored, filter) => this.#replaceOne(stored, filter, change),
      (documents, session) => this.#replaceAll(documents, session, change),
      (stored) => editOf(stored, change, this.#layout),
    )
  }

  delete(where: Condition): Promise<Fields[]> {
    return this.#write(
      where,
      async (stored, filter) => {
        const remove = (guard: Document): Promise<Stored | null> =>
          this.#collection.findOneAndDelete(guard, { useBigInt64: true })
        // The filter is sent again only for a document that has changed, since it may list thousands of ids.
        const removed = await remove(whileUnchanged(stored, filter))
        return removed ?? (await remove({ $and: [{ _id: stored._id }, filter] })) ?? undefined
      },
      async (documents, session) => {
        const deletes = documents.map(({ _id }) => ({ deleteOne: { filter: { _id } } }))
        await this.#bulkWrite(deletes, session)
        return documents
      },
    )
  }

  async #filterFor({ where, after }: ParsedQuery): Promise<Document> {
    const id = after?.position.at(-1)
    if (!after || !id || this.#layout.countsIds) {
      return filterOf(where, this.#layout)
    }
    const laterIds = await idsAfter(id, this.#layout, (condition) => this.#hasId(condition))
    return filterOf(where, this.#layout, new Map([[after.idRange, laterIds]]))
  }

  #cursorFor(query: ParsedQuery, filter: Document): AsyncIterable<Stored> {
    const pipeline = pipelineOf(query, filter, this.#layout)
    if (pipeline) {
      return this.#collection.aggregate<Stored>(pipeline, { allowDiskUse: true, useBigInt64: true })
    }
    const { skip, limit } = query
    const sort = query.sort.map(({ field, direction }): [string, 1 | -1] => [keyFor(field, this.#layout), direction])
    return this.#collection.find(filter, { sort, skip, limit, useBigInt64: true })
  }

  /**
   * Writes the matching documents. In a transaction nothing can change them meanwhile, so `writeAll` sends batches.
   * Otherwise `writeOne` writes each only if it is as it was read, and gives `undefined` if it was not.
   * `check` throws for a document that would be refused, so that a bulk write then changes none.
   */
  #write(
    where: Condition,
    writeOne: (stored: Stored, filter: Document) => Promise<Stored | undefined>,
    writeAll: (documents: Stored[], session: ClientSession) => Promise<Stored[]>,
    check?: (stored: Stored) => unknown,
  ): Promise<Fields[]> {
    return this.#guarded(async () => {
      const filter = filterOf(where, this.#layout)
      const read = (session?: ClientSession): Promise<Stored[]> =>
        this.#collection.find(filter, { sort: [['_id', 1]], session, ...beforeWrite }).toArray()
      const isBulk = soughtId(where, this.#layout.idField) === undefined
      if (isBulk && (await this.#canTransact())) {
        return this.#recordsFrom(await this.#inTransaction(async (session) => writeAll(await read(session), session)))
      }
      const documents = await read()
      if (check && documents.length > 1) {
        documents.forEach(check)
      }
      const written: Stored[] = []
      for (const found of documents) {
        const document = await this.#retrying(found, filter, writeOne)
        if (document) {
          written.push(document)
        }
      }
      return this.#recordsFrom(written)
    })
  }

  /** Reads the document again each time that another writer got there first. Gives nothing if it no longer matches. */
  async #retrying(
    found: Stored,
    filter: Document,
    writeOne: (stored: Stored, filter: Document) => Promise<Stored | undefined>,
  ): Promise<Stored | undefined> {
    let stored: Stored | null = found
    for (let tries = 0; stored; tries++) {
      if (tries === maxTries) {
        throw new Conflict('The record kept changing during the write. Try again')
      }
      const written = await writeOne(stored, filter)
      if (written) {
        return written
      }
      stored = await this.#collection.findOne({ $and: [{ _id: found._id }, filter] }, beforeWrite)
    }
    return undefined
  }

  async #replaceOne(stored: Stored, filter: Document, change: Change): Promise<Stored | undefined> {
    const { update, result } = editOf(stored, change, this.#layout)
    if (!update) {
      return result
    }
    const { matchedCount } = await this.#collection.updateOne(whileUnchanged(stored, filter, update), update)
    return matchedCount > 0 ? result : undefined
  }

  async #replaceAll(documents: Stored[], session: ClientSession, change: Change): Promise<Stored[]> {
    const edits = documents.map((stored) => editOf(stored, change, this.#layout))
    const updates = edits.flatMap(({ update, result: { _id } }) =>
      update ? [{ updateOne: { filter: { _id }, update } }] : [],
    )
    await this.#bulkWrite(updates, session)
    return edits.map(({ result }) => result)
  }

  /** The driver splits the operations into as few commands as the server allows. It refuses an empty list. */
  async #bulkWrite(operations: Parameters<Collection['bulkWrite']>[0], session: ClientSession): Promise<void> {
    if (operations.length > 0) {
      await this.#collection.bulkWrite(operations, { session })
    }
  }

  /** Transactions need a replica set, or mongos. */
  async #canTransact(): Promise<boolean> {
    if (this.#hasTransactions === undefined) {
      const hello = await this.#collection.db.command({ hello: 1 })
      this.#hasTransactions = 'setName' in hello || hello.msg === 'isdbgrid'
    }
    return this.#hasTransactions
  }

  #inTransaction<Result>(work: (session: ClientSession) => Promise<Result>): Promise<Result> {
    return this.#collection.db.client.withSession((session) =>
      session.withTransaction(() => work(session), { readPreference: 'primary' }),
    )
  }

  /** The records' own ids. MongoDB would let text stand beside an ObjectId, a UUID or a number that is shown the same. */
  async #checkedIds(records: Fields[]): Promise<Scalar[]> {
    const { idField } = this.#layout
    const ids = records.map((record) => record[idField] as Scalar)
    // Every id that Alula makes is UUID text, so those are looked up only where the collection had UUID ids.
    const otherForms = ids
      .filter((id) => this.#hadUuidIds || !isUuidText(id))
      .flatMap((id) => formsOf(idField, id, this.#layout).slice(1))
    if (otherForms.length > 0 && (await this.#hasId({ $in: otherForms }))) {
      throw taken(idField)
    }
    return ids
  }

  async #hasId(condition: Document): Promise<boolean> {
    const filter: Document = { _id: condition }
    return (await this.#collection.findOne(filter, { projection: { _id: 1 }, ...beforeWrite })) !== null
  }

  /** Copies, since the documents share lists and objects with the data that was written. */
  #recordsFrom(documents: Stored[]): Fields[] {
    return documents.map((document) => copyOf(recordFrom(document, this.#layout)))
  }

  /** Makes the indexes, and learns what the collection holds. */
  async #inspect(): Promise<void> {
    if (!this.#keysByIndex) {
      this.#hadUuidIds = await this.#hasId({ $type: 'binData' })
      this.#keysByIndex = await ensureIndexes(this.#collection, this.#layout)
    }
  }

  async #guarded<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      await this.#inspect()
      return await work()
    } catch (error) {
      throw translateFailure(error, this.#layout.idField, this.#keysByIndex)
    }
  }
}
