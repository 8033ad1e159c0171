import type { Sql } from '../kysely'

/** Runs a query, and gives its rows. */
export type Ask = <Row>(query: Sql) => Promise<Row[]>

/** Where a table is. With no schema, it is wherever the connection finds it. */
export interface TablePlace {
  readonly schema: string | undefined
  readonly name: string
}

/** A column as the database describes it. */
export interface ColumnFacts {
  readonly name: string
  /** In lower case and with no length. For a PostgreSQL domain, the type beneath it. */
  readonly type: string
  readonly isNullable: boolean
  readonly hasDefault: boolean
  /** Whether the database computes it, and refuses a value for it. */
  readonly isGenerated: boolean
  readonly collation?: string | null
  /** Whether the collation tells all texts apart, and whether it also orders them by code point. PostgreSQL only. */
  readonly isDeterministic?: boolean
  readonly isInCodePointOrder?: boolean
  /** The most characters of a text, or the most digits of a decimal. */
  readonly length?: number | null
  /** The digits after the point: of a decimal, or of the seconds of a time. */
  readonly scale?: number | null
  /** The values of a PostgreSQL enum. */
  readonly labels?: readonly string[] | null
  /** The type of the items of a PostgreSQL array. */
  readonly itemType?: string | null
  /** SQLite only: the span of the column's first values, where all of them are numbers. It tells how dates are kept. */
  readonly firstNumbers?: { readonly min: number; readonly max: number } | undefined
  /** MySQL only. */
  readonly isUnsigned?: boolean
  readonly charset?: string | null
  readonly defaultSql?: string | null
}

/** One column or expression of an index. */
export interface IndexPartFacts {
  /** `null` for an expression. */
  readonly column: string | null
  readonly collation: string | null
  readonly isDescending: boolean
  /** Whether null counts as less than every value, as it does in a query. */
  readonly hasLowNulls: boolean
  /** False for a hash, and for the first characters of a text. */
  readonly isOrdered: boolean
}

/** An index as the database describes it. */
export interface IndexFacts {
  readonly name: string
  readonly isUnique: boolean
  /** False while PostgreSQL builds it, and after a build that failed. */
  readonly isValid: boolean
  readonly isPartial: boolean
  /** False for a kind that cannot find a value, such as a full-text index. */
  readonly findsValues: boolean
  readonly parts: readonly IndexPartFacts[]
}

/** A table as the database describes it. */
export interface TableFacts {
  readonly kind: 'missing' | 'table' | 'partitioned' | 'view'
  readonly columns: readonly ColumnFacts[]
  readonly indexes: readonly IndexFacts[]
  /** Each column of each CHECK constraint. */
  readonly checks: readonly { readonly name: string; readonly column: string }[]
  /** Whether something besides a default, such as a trigger, may fill a column that an insert leaves out. */
  readonly mayFillColumns: boolean
  /** Whether it has triggers, beside those of `sqlEvents` under their usual names. */
  readonly hasTriggers?: boolean
  /** MySQL only: the table's engine, where that cannot undo a write. */
  readonly engineWithoutTransactions?: string | undefined
  readonly server: ServerFacts
}

/** What differs between servers of one dialect. */
export interface ServerFacts {
  readonly isMariaDb: boolean
  /** Whether `insert` and `delete` can give their rows. */
  readonly hasReturning: boolean
  /** Whether `timestamp` columns of MySQL are read and written in another zone than UTC. */
  readonly usesLocalTime: boolean
}

/** Reads a database's description of itself. None of it waits for a lock on a table. */
export interface Catalog {
  hasSchema(ask: Ask, name: string): Promise<boolean>
  describe(ask: Ask, place: TablePlace): Promise<TableFacts>
}

/** The facts of a server that has no variants. */
export const plainServer: ServerFacts = { isMariaDb: false, hasReturning: true, usesLocalTime: false }

/** The facts of a table that is not there. */
export function missingTable(server: ServerFacts): TableFacts {
  return { kind: 'missing', columns: [], indexes: [], checks: [], mayFillColumns: false, server }
}

/** Gathers a catalog's rows, one for each part of an index and in the parts' order, into indexes. */
export function indexesFrom(rows: readonly (Omit<IndexFacts, 'parts'> & IndexPartFacts)[]): IndexFacts[] {
  const indexes = new Map<string, IndexFacts>()
  for (const { name, isUnique, isValid, isPartial, findsValues, ...part } of rows) {
    const parts = [...(indexes.get(name)?.parts ?? []), part]
    indexes.set(name, { name, isUnique, isValid, isPartial, findsValues, parts })
  }
  return [...indexes.values()]
}
