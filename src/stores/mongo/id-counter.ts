import type { UpdateFilter } from 'mongodb'
import type { Fields } from '../../values/records'
import { idRangeOf, idsUsedUp } from '../counted-ids'
import { isWithin, type Layout } from '../storage'
import { beforeWrite, type Collection } from './driver'

interface Counter {
  _id: string
  /** Version 0.1 stored a number. */
  last: bigint | number
}

/** Counts the ids of one collection, in a document of `alula_counters` that all instances share. */
export class IdCounter {
  readonly #collection: Collection
  readonly #layout: Layout
  /** The counter is known to have reached this. */
  #reached = 0n

  constructor(collection: Collection, layout: Layout) {
    this.#collection = collection
    this.#layout = layout
  }

  /** The id of each new record: its own, or one that is past every id so far. */
  async idsFor(records: readonly Fields[]): Promise<(number | bigint)[]> {
    const { idField, fields } = this.#layout
    const chosen = records.map((record) => record[idField] as number | bigint | undefined)
    const needed = BigInt(chosen.filter((id) => id === undefined).length)
    // Other programs add documents without counting, so the collection is asked each time.
    let largest = needed > 0n ? await this.#largestStored() : 0n
    for (const id of chosen) {
      if (id !== undefined && id > largest) {
        largest = BigInt(id)
      }
    }
    if (largest > this.#reached) {
      await this.#update({ $max: { last: largest } })
    }
    const last = needed > 0n ? await this.#update({ $inc: { last: needed } }) : 0n
    if (!isWithin(last, idRangeOf(this.#layout))) {
      throw idsUsedUp(idField)
    }
    let counted = last - needed
    return chosen.map((id) => {
      if (id !== undefined) {
        return id
      }
      counted++
      return fields.get(idField)?.kind === 'bigint' ? counted : Number(counted)
    })
  }

  async #largestStored(): Promise<bigint> {
    // A range of numbers matches no id of another type.
    const counted = { _id: { $gt: 0, $lte: idRangeOf(this.#layout).max } }
    const found = await this.#collection.findOne(counted, {
      sort: [['_id', -1]],
      projection: { _id: 1 },
      ...beforeWrite,
    })
    const id = found?._id ?? 0n
    return typeof id === 'bigint' ? id : BigInt(Math.floor(Number(id)))
  }

  async #update(update: UpdateFilter<Counter>): Promise<bigint> {
    const { db, collectionName } = this.#collection
    const counter = await db
      .collection<Counter>('alula_counters')
      .findOneAndUpdate({ _id: collectionName }, update, { upsert: true, returnDocument: 'after', useBigInt64: true })
    if (!counter) {
      throw new Error("MongoDB did not answer with the id counter. Counted ids need a write concern of 'w: 1' or more.")
    }
    this.#reached = BigInt(counter.last)
    return this.#reached
  }
}
