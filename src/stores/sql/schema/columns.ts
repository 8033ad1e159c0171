import { isDeepStrictEqual } from 'node:util'
import type { FieldKind } from '../../../query/types'
import type { Fields } from '../../../values/records'
import type { Layout, StoreLog } from '../../storage'
import { firstVersion } from '../../versions'
import type { Codec, ColumnTypes, FieldType } from '../codecs/codec'
import type { Dialect } from '../dialects'
import { mistakes } from '../mistakes'
import type { TableOptions } from '../table'
import type { ColumnFacts, TableFacts, TablePlace } from './facts'

/** All that a table's plan is worked out from. */
export interface TableContext {
  readonly dialect: Dialect
  readonly types: ColumnTypes
  readonly options: TableOptions
  readonly layout: Layout
  readonly log: StoreLog
  readonly place: TablePlace
  /** The table's name as SQL. */
  readonly table: string
  readonly facts: TableFacts
}

/** A field, and the column that the model wants for it. */
export interface WantedColumn {
  readonly field: string
  readonly name: string
  readonly kind: FieldKind
  readonly type: FieldType
  readonly itemKind: FieldKind | undefined
  readonly isKey: boolean
  readonly isUnique: boolean
  /** Whether the model gives new records a value. */
  readonly isDefaulted: boolean
  /** That value, where all records may share it. */
  readonly sharedDefault: unknown
}

/** A field with the column that serves it, or that will once it is made. */
export interface PairedColumn extends WantedColumn {
  readonly quoted: string
  readonly facts: ColumnFacts
  readonly codec: Codec
  readonly isNullable: boolean
  /** What makes the column, where it is missing. */
  readonly definition: string | undefined
}

/** The columns that a model wants, the key's first. */
export function wantedColumns({ table, columns }: TableOptions, layout: Layout): WantedColumn[] {
  const { model, idField, fields } = layout
  if (!model) {
    throw mistakes.tableWithoutModel(table)
  }
  const [defaults, again] = [new model.type(), new model.type()] as [Fields, Fields]
  return [...new Set([idField, ...fields.keys()])].map((field) => {
    const { kind = 'string', format, unique = false } = fields.get(field) ?? {}
    const isKey = field === idField
    const isUnique = isKey || unique
    const isVersion = field === layout.versionField
    const value = isVersion ? firstVersion : (defaults[field] ?? undefined)
    return {
      field,
      name: columnNameOf(field, columns),
      kind,
      type: format ?? kind,
      itemKind: model.fields.get(field)?.list?.kind,
      isKey,
      isUnique,
      isDefaulted: value !== undefined,
      // A default that differs for each record, such as a random token, must not be shared.
      sharedDefault: isVersion || (!isUnique && isDeepStrictEqual(value, again[field])) ? value : undefined,
    }
  })
}

/** A field's name as the option `columns: 'snake_case'` spells it. */
export function snakeCase(field: string): string {
  return field.replace(/(?<=[a-z\d])[A-Z]/g, '_$&').toLowerCase()
}

/** The table's column of a name. Only PostgreSQL minds letter case. */
export function findColumn({ facts, dialect }: TableContext, name: string): ColumnFacts | undefined {
  return dialect.name === 'postgres'
    ? facts.columns.find((column) => column.name === name)
    : facts.columns.find((column) => column.name.toLowerCase() === name.toLowerCase())
}

/** Pairs a field with its column. Gives `undefined` where the table's column cannot serve the field. */
export function pairColumn(context: TableContext, wanted: WantedColumn): PairedColumn | undefined {
  const existing = findColumn(context, wanted.name)
  const { name, isKey, isUnique, type, sharedDefault } = wanted
  const made = context.types.columnFor(type, isUnique, context.facts.server)
  const facts = existing ?? { ...made, name, isNullable: !isKey, hasDefault: false, isGenerated: false }
  const codec = codecOf(context, wanted, facts)
  if (!codec) {
    return undefined
  }
  const quoted = context.dialect.quote(name)
  const isNullable = !isKey && (facts.isNullable || codec.makesNulls === true)
  const paired = { ...wanted, quoted, facts, codec, isNullable }
  if (existing) {
    return { ...paired, definition: undefined }
  }
  if (isKey) {
    const key = context.layout.countsIds ? context.types.countedKey : `${made.sql} not null primary key`
    return { ...paired, definition: `${quoted} ${key}` }
  }
  // Columns allow null, so that one can be added to a table with rows. The model is what requires a value.
  // As the column's default, the model's reaches those rows with no rewrite, and the rows that an older release adds.
  if (sharedDefault === undefined || context.facts.kind === 'missing') {
    return { ...paired, definition: `${quoted} ${made.sql}` }
  }
  return { ...paired, definition: `${quoted} ${made.sql} default ${literalOf(context, codec.encode(sharedDefault))}` }
}

/** The codec for a field on a column, if there is one. */
export function codecOf(context: TableContext, wanted: WantedColumn, column: ColumnFacts): Codec | undefined {
  const { field, type, itemKind } = wanted
  const { table } = context.options
  let hasWarned = false
  const misread = (what: string): void => {
    if (!hasWarned) {
      hasWarned = true
      context.log.warn({ table, column: column.name }, `The column '${column.name}' of '${table}' holds ${what}.`)
    }
  }
  return context.types.codecFor({ field, type, itemKind, column, server: context.facts.server, misread })
}

/** DDL takes no parameters. */
function literalOf({ types, dialect, facts }: TableContext, encoded: unknown): string {
  if (typeof encoded === 'bigint' || typeof encoded === 'boolean' || Number.isFinite(encoded)) {
    return String(encoded)
  }
  const literal = types.textLiteral(String(encoded))
  // MySQL takes a default for a long text only as an expression.
  return dialect.name === 'mysql' && !facts.server.isMariaDb ? `(${literal})` : literal
}

/** The name of a field's column, going by the `columns` option. */
export function columnNameOf(
  field: string,
  columns: 'snake_case' | Readonly<Record<string, string>> | undefined,
): string {
  return columns === 'snake_case' ? snakeCase(field) : (columns?.[field] ?? field)
}
