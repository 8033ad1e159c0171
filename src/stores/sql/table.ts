import type { FieldKind } from '../../query/types'
import { afterCommit, outsideTransaction } from '../../changes/commit'
import type { Fields } from '../../values/records'
import type { Layout, StoreLog } from '../storage'
import type { Codec } from './codecs/codec'
import { dialectOf } from './dialects'
import type { Database } from './kysely'
import { migrateTable } from './schema/migrate'
import type { StatementTexts } from './statement-texts'

/** Where a store's records are, and how the table is kept. */
export interface TableOptions {
  /** The table's name. `'app.people'` is the table `people` of the schema `app`, unless a table has that very name. */
  table: string
  /** The columns' names, where they differ from the fields': `'snake_case'`, or a name for each field that differs. */
  columns?: 'snake_case' | Readonly<Record<string, string>>
  /** Whether a missing table, column or index is made at start. With `false` the table is only checked. Default: `true`. */
  migrate?: boolean
  /** @internal Whether some mount of the store lets clients create records. */
  offersCreate?: () => boolean
  /** @internal Set by `alula migrate`. */
  command?: MigrateCommand
}

/** @internal What `alula migrate` asks of a table. Another version of Alula may be the one that asks, so keep its shape. */
export interface MigrateCommand {
  /** Whether to change nothing. */
  readonly isDryRun: boolean
  /** Takes the place of the app's log. */
  readonly log: StoreLog
  /** Told of each statement that was run, or in a dry run would be. */
  onStatement(statement: string): void
}

/** A field's column, ready for use in statements. */
export interface Column extends Codec {
  readonly field: string
  readonly name: string
  readonly kind: FieldKind
  /** Its name as SQL: alone, and with its table's. */
  readonly quoted: string
  readonly ref: string
  /** Its type, with no length, so that on PostgreSQL a cast to it cuts nothing off. */
  readonly type: string
  readonly storedCollation: string | null | undefined
  /** Whether the field can be null. */
  readonly isNullable: boolean
  readonly hasDefault: boolean
  /** Whether the database computes it, and refuses a value for it. */
  readonly isGenerated: boolean
  /** Whether a new record that lacks the field must write null, to keep the column's default out. */
  readonly needsNull: boolean
  /** Warns, once, that the column's index cannot serve a sort or a range. Set only where that is so. */
  readonly warnOfScan?: (() => void) | undefined
}

/** One field of an index. */
export interface IndexPart {
  readonly field: string
  readonly direction: 1 | -1
  /** Whether null counts as less than every value. */
  readonly hasLowNulls: boolean
  /** Whether it keeps the field in the order of its codec. Otherwise it serves only equality. */
  readonly isOrdered: boolean
}

/** An index that queries can use, as far as its parts are fields of the model. */
export interface Index {
  readonly name: string
  readonly parts: readonly IndexPart[]
  /** Whether no two records have the same values in all of `parts`. */
  readonly isUnique: boolean
}

/** A table that fits its model. */
export interface Table {
  /** Its name as SQL, with its schema's where one was given. */
  readonly name: string
  /** What must come before each statement on it. Nearly always empty. */
  readonly prefix: string
  /** Whether `insert` and `delete` can give their rows. MySQL cannot, nor can MariaDB before 10.5. */
  readonly hasReturning: boolean
  /** Whether it is a view or has triggers, so that a write may do more than it reports. */
  readonly hasSideEffects: boolean
  /** By field. */
  readonly columns: ReadonlyMap<string, Column>
  readonly key: Column
  /** All columns in order, as a statement selects them. */
  readonly selection: string
  /** Builds the statements that give the `selection`. */
  readonly texts: StatementTexts
  /** Makes a record of a row that begins with the `selection`. */
  readonly readRow: (row: readonly unknown[]) => Fields
  /** How a write by id selects the row as it was, and gives it after the `selection`. */
  readonly rowsBefore: { readonly columns: readonly Column[]; readonly selected: string; readonly returned: string }
  readonly indexes: readonly Index[]
  /** The field for the name of each column, and of each index or CHECK on one column. */
  readonly fieldsByName: ReadonlyMap<string, string>
  /** The fields for the name of each index or CHECK. */
  readonly fieldsByIndex: ReadonlyMap<string, readonly string[]>
}

/** Checks the table against the model and adds what it lacks. `lasting` is called once that cannot be undone. */
export function prepareTable(
  db: Database,
  options: TableOptions,
  layout: Layout,
  lasting: (table: Table) => void,
): Promise<Table> {
  const work = async (): Promise<Table> => {
    const table = await migrateTable(db, options, layout)
    afterCommit(() => lasting(table))
    return table
  }
  // SQLite's one connection may be in the caller's transaction. Elsewhere DDL stays out of it, since MySQL would commit.
  return dialectOf(db).name === 'sqlite' ? work() : outsideTransaction(work)
}
