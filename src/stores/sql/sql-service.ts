import type { StoreOptions } from '../../service/options'
import { Store } from '../store'
import type { Database } from './kysely'
import { SqlStorage } from './sql-storage'
import type { TableOptions } from './table'

/** What `SqlService` takes. */
export interface SqlOptions extends StoreOptions, TableOptions {
  /** What `connect` gave, or a Kysely of your own, whatever its tables. */
  db: Pick<Database, 'destroy' | 'introspection'>
}

/**
 * A store in a table of SQLite, PostgreSQL, MariaDB or MySQL. It needs a model, from which it makes the table.
 *
 * @example
 * app.use('/todos', new TypedService(Todo, new SqlService({ db: connect('sqlite:todos.db'), table: 'todos' })))
 */
export class SqlService<Data = Record<string, unknown>, Id = string | number> extends Store<Data, Id> {
  constructor({ db, table, columns, migrate, ...options }: SqlOptions) {
    super(options, (layout) => new SqlStorage(db as Database, { table, columns, migrate }, layout))
  }
}
