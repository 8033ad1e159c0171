import type { PluginHost } from '../../../plugin'
import { databaseOf } from '../connect'
import { describeTable } from '../schema/migrate'
import { SqlService, storeTable } from '../sql-service'
import { digestOf, type LogTables } from './log-tables'
import { RowDecoder } from './recorded-rows'

/** One store whose table has triggers. */
export interface TrackedStore {
  readonly path: string
  readonly instance: object
  readonly source: string
  readonly decoder: RowDecoder
  /** The keys of the columns that its model reads, and a digest of that list. */
  readonly keys: readonly string[]
  readonly digest: string
}

/** One table, with all the app's stores on it. */
export interface TrackedTable {
  readonly source: string
  /** The option `table` of its stores. */
  readonly name: string
  readonly stores: TrackedStore[]
  /** False where all its stores have `migrate: false`. */
  mayAlter: boolean
}

/** Prepares the tables of the services that stand on the log's database, and gives those that can have triggers. */
export async function findTables(host: PluginHost, paths: readonly string[], log: LogTables): Promise<TrackedTable[]> {
  const tables = new Map<string, TrackedTable>()
  for (const path of paths) {
    const { instance } = host.describe(path)
    if (!(instance instanceof SqlService) || instance[storeTable].database !== databaseOf(log.db)) {
      continue
    }
    const { source, options } = instance[storeTable]
    const prepared = await instance[storeTable].prepare()
    const { place, facts } = await describeTable(log.db, options.table)
    if (!log.canRecord(place, facts)) {
      continue
    }
    const decoder = new RowDecoder(prepared, facts, (row) => instance[storeTable].resultOf(row))
    const keys = decoder.columns.map(({ key }) => key).sort()
    const table = tables.get(source) ?? { source, name: options.table, stores: [], mayAlter: false }
    table.stores.push({ path, instance, source, decoder, keys, digest: digestOf(keys) })
    table.mayAlter ||= options.migrate !== false
    tables.set(source, table)
  }
  return [...tables.values()]
}
