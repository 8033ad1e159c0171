import type { FieldFormat, FieldKind, Scalar } from '../../../query/types'
import type { IntegerRange } from '../../storage'
import type { Bind } from '../dialects'
import type { ColumnFacts, ServerFacts } from '../schema/facts'

/** What a field holds: its kind, or for text its format. */
export type FieldType = FieldKind | FieldFormat

/** Makes SQL from a column's reference. */
type Expression = (column: string) => string

/**
 * How one field's values go into one column, come out of it and are compared there, whatever the driver's own
 * conversions are set to. Filters and sorts go by `exact`. The members after it only let an index do the work.
 */
export interface Codec {
  readonly select: Expression
  readonly encode: (value: unknown) => unknown
  /** Gives `undefined` for a stored value that cannot be read. */
  readonly decode: (value: unknown) => unknown
  /** Whether a value that is read and written back leaves the column as it was. */
  readonly roundTrips: boolean
  /** What an integer column holds. */
  readonly range?: IntegerRange | undefined

  /** An expression that compares and sorts just as the decoded values do. */
  readonly exact: Expression
  /** A value of a query, ready to be compared with `exact`. */
  readonly operand: (value: Scalar) => unknown
  /** The type that PostgreSQL must take operands for, where the column's own might not hold them. */
  readonly operandType?: (operands: readonly unknown[]) => string
  /** Whether any row could equal a value. MariaDB rounds a value to look it up in an index, and trusts what it finds. */
  readonly canHold?: (value: Scalar) => boolean
  /** Whether `exact` may be null where the column is not. */
  readonly makesNulls?: boolean
  /** SQLite only: whether `exact` is too slow to be worked out for each of a query's many tests. */
  readonly isCostly?: boolean

  /**
   * What an index must hold to give the order of `exact`:
   * - `column`: the column as it is;
   * - `coarse`: the column, which tells apart some values that are decoded alike, so ties need a sort of their own;
   * - `expression`: `exact` itself;
   * - `none`: no index can, until the SQL of `retype` is run.
   */
  readonly order: 'column' | 'coarse' | 'expression' | 'none'
  /** Where `exact` is only the column in a collation: that collation. */
  readonly collation?: string
  readonly retype?: (table: string, column: string) => string
  readonly lookup?: Lookup | undefined
  readonly margin?: Margin
  /** For a boolean in a column of numbers: the tests for false and for true. */
  readonly booleanTests?: (column: string) => readonly [string, string]
}

/** Finds a value by the column's own comparison, which its ordinary index serves. */
export interface Lookup {
  /** An operand in the column's own type, or `undefined` where the database might refuse it. */
  readonly value: (operand: string) => string | undefined
  /** Whether no row can hold an operand that `value` gives nothing for. Otherwise `exact` alone looks for it. */
  readonly isComplete?: boolean
  /** Whether the comparison finds nothing more than `exact` would. */
  readonly isExact: boolean
  /** What to compare. Default: the column. */
  readonly subject?: Expression
  /** A test that at least all texts with this prefix pass. */
  readonly prefix?: (column: string, prefix: string, bind: Bind) => string | undefined
}

/** Bounds for all the stored values that are decoded as one. `value` gives its SQL, and is called for each use. */
export interface Margin {
  readonly below: (value: () => string) => string
  readonly above: (value: () => string) => string
}

/** What a codec is chosen by. */
export interface FieldOnColumn {
  readonly field: string
  readonly type: FieldType
  /** For a list, the kind of its items. */
  readonly itemKind: FieldKind | undefined
  readonly column: ColumnFacts
  readonly server: ServerFacts
  /** Reports a stored value that the field cannot show as it is. The words follow "holds". */
  readonly misread: (what: string) => void
}

/** One database's column types. */
export interface ColumnTypes {
  /** The codec for a field on a column, or `undefined` where the column cannot serve the field. */
  codecFor(target: FieldOnColumn): Codec | undefined
  /** The column to make for a field: its type as SQL, and how the database will describe it. */
  columnFor(type: FieldType, isUnique: boolean, server: ServerFacts): NewColumn
  /** The definition of a key that counts up. */
  readonly countedKey: string
  /** An encoded text as a constant, for a column's default. */
  textLiteral(text: string): string
}

/** A column that is yet to be made. */
export type NewColumn = { readonly sql: string } & Omit<
  ColumnFacts,
  'name' | 'isNullable' | 'hasDefault' | 'isGenerated'
>

/** Gives its argument back. */
export const same = <Value>(value: Value): Value => value

/** A codec for a column that is selected and compared as it is, but for what `parts` says. */
export function codec(parts: Partial<Codec> & Pick<Codec, 'decode'>): Codec {
  const { encode = same } = parts
  return { select: same, encode, roundTrips: true, exact: same, operand: encode, order: 'column', ...parts }
}
