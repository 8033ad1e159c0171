import type { CreateIndexesOptions, IndexDescriptionInfo } from 'mongodb'
import { indexesIn } from '../layout'
import type { Layout } from '../storage'
import type { Collection } from './driver'
import { hasCode, serverCodes } from './failures'
import { keyFor } from './values'

/** The types of a value that is not null. A partial index cannot say "not null" in any other way. */
const valueTypes = ['string', 'number', 'bool', 'date', 'objectId', 'binData', 'object']

/** Makes the layout's indexes, but for those that the collection has already. Gives the keys of each index, by name. */
export async function ensureIndexes(collection: Collection, layout: Layout): Promise<Map<string, string[]>> {
  const wanted = indexesIn(layout)
  // Not listed without need, since the database user may lack the right to.
  const existing = wanted.length > 0 ? await existingIndexes(collection) : []
  const keysByName = new Map(existing.map(({ name = '', key }) => [name, Object.keys(key)]))
  for (const { fields, unique } of wanted) {
    const keys = fields.map((field) => keyFor(field, layout))
    if (existing.some((index) => serves(index, keys, unique))) {
      continue
    }
    // MongoDB's own name for it, unless an index with other options has that.
    const usualName = keys.map((key) => `${key}_1`).join('_')
    const name = keysByName.has(usualName) ? `${usualName}_alula` : usualName
    const create = (options: CreateIndexesOptions): Promise<string> =>
      collection.createIndex(new Map(keys.map((key) => [key, 1])), { name, ...options })
    await (unique ? createUnique(keys, create) : create({}))
    keysByName.set(name, keys)
  }
  return keysByName
}

/** A unique index that leaves out documents which lack one of its fields, so that they never clash. */
async function createUnique(keys: string[], create: (options: CreateIndexesOptions) => Promise<string>): Promise<void> {
  const whereEach = (condition: object): CreateIndexesOptions => ({
    partialFilterExpression: Object.fromEntries(keys.map((key) => [key, condition])),
  })
  try {
    await create({ unique: true, ...(keys.length === 1 ? { sparse: true } : whereEach({ $exists: true })) })
  } catch (error) {
    if (!hasCode(error, serverCodes.duplicateKey)) {
      throw error
    }
    // The repeated value may be a null that another program wrote. This kind is the second choice: queries do not use it.
    await create({ unique: true, ...whereEach({ $type: valueTypes }) })
  }
}

async function existingIndexes(collection: Collection): Promise<IndexDescriptionInfo[]> {
  try {
    return await collection.indexes()
  } catch (error) {
    if (hasCode(error, serverCodes.noSuchCollection)) {
      return []
    }
    throw error
  }
}

/** Whether an existing index does the job of a wanted one, whatever its name and its directions. */
function serves(index: IndexDescriptionInfo, keys: string[], unique: boolean): boolean {
  const indexed = Object.keys(index.key)
  // A filter on another field, such as `deleted: false`, leaves out documents that the model includes.
  const coversAll = Object.keys(index.partialFilterExpression ?? {}).every((key) => keys.includes(key))
  if (!coversAll || indexed.length !== keys.length) {
    return false
  }
  if (unique) {
    return Boolean(index.unique) && keys.every((key) => indexed.includes(key))
  }
  // A text, hashed or geospatial index has a word in place of the direction.
  return keys.every((key, at) => indexed[at] === key && typeof index.key[key] !== 'string')
}
