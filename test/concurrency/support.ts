import { createApp, Store, TypedService, type Layout, type Storage, type StoreOptions } from 'alula'
import { MemoryStorage } from '../../src/stores/map/memory-storage'
import { serve } from '../support/serve'
import { onEveryStore } from '../support/stores'

const releasedOps = /^(and|or|eq|ne|lt|lte|gt|gte|in|nin|like|ilike)$/

/** A store on a storage with only the public methods, each of which takes a turn of the event loop. */
class OwnStore extends Store {
  constructor(options: StoreOptions) {
    super(options, (layout: Layout): Storage => {
      const memory = new MemoryStorage(layout, undefined)
      const checked = async (where: any): Promise<any> => {
        expect(where.op).toMatch(releasedOps)
        await Promise.all((where.conditions ?? []).map(checked))
        return where
      }
      return {
        select: async ({ where, sort, limit, skip, select }) =>
          memory.select({ where: await checked(where), sort, limit, skip, select }),
        count: async (where) => memory.count(await checked(where)),
        insert: async (records) => memory.insert(records),
        replace: async (where, change) => memory.replace(await checked(where), change),
        delete: async (where) => memory.delete(await checked(where)),
      }
    })
  }
}

/** Declares a suite for each built-in store, and for one of a user's own. */
export function onAllStores(title: string, suite: (make: (options: StoreOptions) => any) => void) {
  onEveryStore(title, suite)
  describe(`${title} on a storage of one's own`, () => suite((options) => new OwnStore(options)))
}

/** Serves a store with a model at `/rows`. */
export async function serveRows(model: new () => object, store: object) {
  const app = createApp({ logger: false }).use('/rows', new TypedService<any>(model, store))
  return { app, rows: app.service('rows') as any, ...(await serve(app)) }
}

export const times = <Result>(count: number, work: (at: number) => Promise<Result>) =>
  Promise.all(Array.from({ length: count }, (_, at) => work(at)))

/** The status that a call ends with. */
export const statusOf = (call: Promise<unknown>) =>
  call.then(
    () => 200,
    (error) => error.code,
  )
