import { channel } from 'node:diagnostics_channel'
import { bindingsOf } from '../../service/binding'
import type { StoreOptions } from '../../service/options'
import type { Fields } from '../../values/records'
import type { Layout } from '../storage'
import { Store } from '../store'
import { databaseOf } from './connect'
import type { Database } from './kysely'
import { columnNameOf } from './schema/columns'
import { SqlStorage } from './sql-storage'
import type { MigrateCommand, Table, TableOptions } from './table'

/** What `SqlService` takes. */
export interface SqlOptions extends StoreOptions, TableOptions {
  /** What `connect` gave, or a Kysely of your own, whatever its tables. */
  db: Pick<Database, 'destroy' | 'introspection'>
}

/** @internal How `alula migrate` reaches a store. Another version of Alula may be listening, so keep its shape. */
export interface MigratableStore {
  /** Puts the store's table under the command, even where the entry's own code is the first to use it. */
  obey(command: MigrateCommand): void
  isMounted(): boolean
  /** Prepares the table, and runs no `setup` of a subclass. */
  prepare(): Promise<void>
}

/** @internal What plugins of `alula/sql` reach of a store. */
export interface StoreTable {
  /** What the store was given. Only calls on this very object share a transaction. */
  readonly db: object
  /** The same for each connection to one database. */
  readonly database: unknown
  /** The same for each store on the table. */
  readonly source: string
  readonly options: TableOptions
  /** Prepares the table, and runs no `setup` of a subclass. */
  prepare(): Promise<Table>
  /** A stored row as a read gives it. Call it once the table is prepared. */
  resultOf(row: Fields): Fields
}

/** @internal A symbol, so that it takes no name from subclasses. */
export const storeTable = Symbol('storeTable')

/** @internal Told of each store as it is made. */
export const storesMade = channel('alula.sql.store')

/**
 * A store in a table of SQLite, PostgreSQL, MariaDB or MySQL. It needs a model, from which it makes the table.
 *
 * @example
 * app.use('/todos', new TypedService(Todo, new SqlService({ db: connect('sqlite:todos.db'), table: 'todos' })))
 */
export class SqlService<Data = Record<string, unknown>, Id = string | number> extends Store<Data, Id> {
  /** @internal */
  readonly [storeTable]: StoreTable

  constructor({ db, table, columns, migrate, ...options }: SqlOptions) {
    const tableOptions: TableOptions = { table, columns, migrate }
    let storage: SqlStorage
    let model: Layout['model']
    super(options, (layout) => {
      storage = new SqlStorage(db as Database, tableOptions, layout)
      model = layout.model
      return storage
    })
    this.sourceAddress = {
      database: databaseOf(db),
      name: String(table).replace(/^public\./, ''),
      givesAllFields: false,
      columnOf: (field) => columnNameOf(field, columns),
    }
    this[storeTable] = {
      db,
      database: this.sourceAddress.database,
      source: this.sourceAddress.name,
      options: tableOptions,
      prepare: async () => {
        // This opens the storage, unless that is done.
        await Store.prototype.setup.call(this)
        return storage.preparedTable()
      },
      resultOf: (row) => model?.instantiate(row) ?? row,
    }
    tableOptions.offersCreate = () => bindingsOf(this).some((binding) => binding.exposes('create'))
    storesMade.publish({
      obey(command) {
        tableOptions.command = command
      },
      isMounted: () => bindingsOf(this).length > 0,
      prepare: () => Store.prototype.setup.call(this),
    } satisfies MigratableStore)
  }
}
