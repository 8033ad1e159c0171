import type { Collection, Document } from 'mongodb'
import type { StoreOptions } from '../../service/options'
import { Store } from '../store'
import type { Collection as StoredCollection } from './driver'
import { MongoStorage } from './mongo-storage'

/**
 * A store in a MongoDB collection, with `_id` shown as the `id` option names it. The client stays yours to close.
 *
 * @example
 * app.use('/todos', new MongoService(client.db().collection('todos')))
 */
export class MongoService<Data = Record<string, unknown>, Id = string | number> extends Store<Data, Id> {
  constructor(collection: Pick<Collection<Document>, 'collectionName' | 'db'>, options: StoreOptions = {}) {
    super(options, (layout) => new MongoStorage(collection as StoredCollection, layout))
    this.sourceAddress = {
      database: collection.db.client ?? collection,
      name: `${collection.db.databaseName}.${collection.collectionName}`,
      givesAllFields: true,
      columnOf: (field) => (field === (options.id ?? 'id') ? '_id' : field),
    }
  }
}
