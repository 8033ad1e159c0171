import { NotFound, Store, type Query } from '../index'
import type { FileRecord } from './file-record'

/**
 * Reads a store's records as they are. It passes over the store's own overrides too: one that hides some records must
 * not make their bytes look unused.
 */
export class StoredRecords {
  readonly #store: Store

  constructor(store: Store) {
    this.#store = store
  }

  /** The record with an id, if there is one. */
  async byId(id: unknown): Promise<FileRecord | undefined> {
    try {
      return (await Store.prototype.read.call(this.#store, id as string)) as FileRecord
    } catch (error) {
      if (error instanceof NotFound) {
        return undefined
      }
      throw error
    }
  }

  /** Those of the keys that no record names. */
  async unusedAmong(keys: readonly string[]): Promise<string[]> {
    const query: Query = { storageKey: { $in: [...keys] }, $select: ['storageKey'] }
    const records = (await Store.prototype.index.call(this.#store, { query, paginate: false })) as FileRecord[]
    const used = new Set<string>(records.map(({ storageKey }) => storageKey))
    return keys.filter((key) => !used.has(key))
  }
}
