import type { StoreOptions } from '../../service/options'
import { Store } from '../store'
import { MemoryStorage } from './memory-storage'

/**
 * A store that keeps its records in memory.
 *
 * @example
 * app.use('/todos', new MapService({ paginate: { default: 20, max: 100 } }))
 */
export class MapService<Data = Record<string, unknown>, Id = string | number> extends Store<Data, Id> {
  constructor(options: StoreOptions = {}) {
    let storage: MemoryStorage | undefined
    super(options, (layout) => {
      // A store opens again when its model arrives, and keeps the records that it already has.
      storage = new MemoryStorage(layout, storage)
      return storage
    })
  }
}
