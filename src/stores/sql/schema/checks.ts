// What stops a start, or earns a warning, before anything is altered.
import type { FieldType } from '../codecs/codec'
import { countsSeconds } from '../codecs/sqlite'
import { mistakes } from '../mistakes'
import { codecOf, findColumn, snakeCase, type TableContext, type WantedColumn } from './columns'
import type { ColumnFacts } from './facts'

/** How each type is declared, the likeliest first. */
const declarations: [FieldType, string][] = [
  ['string', 'String'],
  ['number', 'Number'],
  ['date', 'Date'],
  ['boolean', 'Boolean'],
  ['json', 'Object'],
]

/** Refuses a name that the database would cut short or refuse. */
export function checkNames({ dialect, options }: TableContext, wanted: readonly WantedColumn[]): void {
  for (const { field, name } of wanted) {
    if (dialect.name === 'postgres' && Buffer.byteLength(name) > 63) {
      throw mistakes.columnNameTooLong(options.table, field, '63 bytes')
    }
    if (dialect.name === 'mysql' && name.length > 64) {
      throw mistakes.columnNameTooLong(options.table, field, '64 characters')
    }
  }
}

/** The cure for a column whose type cannot serve its field. */
export function wrongTypeFault(context: TableContext, wanted: WantedColumn, column: ColumnFacts): string {
  const { field, type, isUnique } = wanted
  if (type === 'date' && countsSeconds(column)) {
    const quoted = context.dialect.quote(column.name)
    const update = `update ${context.table} set ${quoted} = ${quoted} * 1000`
    return `turn the seconds in '${column.name}' into milliseconds (${update}), or declare the field '${field}' as a Number`
  }
  if (type === 'date' && column.type === 'timestamp') {
    return `set the server's time_zone to '+00:00', so that the timestamp column '${column.name}' is read as UTC`
  }
  const made = context.types.columnFor(type, isUnique, context.facts.server).sql
  const fitting = declarations.find(([other]) => codecOf(context, { ...wanted, type: other }, column))
  const otherwise = fitting
    ? `declare the field as @Field({ type: ${fitting[1]} }) ${field}`
    : `take the field '${field}' out of the model`
  return `change the column '${column.name}' from ${column.type} to ${made}, or ${otherwise}`
}

/** The cure for a column that is missing and will not be made. */
export function missingColumnFault(context: TableContext, wanted: WantedColumn, all: readonly WantedColumn[]): string {
  const { field, name, type, isKey, isUnique } = wanted
  const add = `add the column '${name}' (${context.types.columnFor(type, isUnique, context.facts.server).sql})`
  const lookalike = unusedColumns(context, all).find((column) => looksLike(column, wanted))
  if (lookalike) {
    return `${add}, or give SqlService the option ${columnsOption(field, lookalike)}`
  }
  return isKey && context.facts.kind !== 'missing' ? `${add}, or name the key's field with the option id` : add
}

/**
 * Looks at the columns that the model lacks. One that needs a value makes every create fail, which stops the start
 * where creates are offered. Gives the warnings for lesser cases.
 */
export function checkUnusedColumns(context: TableContext, wanted: readonly WantedColumn[]): string[] {
  const { facts, options } = context
  const missing = wanted.filter(({ name }) => !findColumn(context, name))
  const warnings: string[] = []
  const cures: string[] = []
  for (const column of facts.kind === 'view' ? [] : unusedColumns(context, wanted)) {
    const field = missing.find((one) => looksLike(column, one))?.field
    const needsValue = !column.isNullable && !column.hasDefault && !facts.mayFillColumns
    if (needsValue && options.offersCreate?.()) {
      const cure = field
        ? `give SqlService the option ${columnsOption(field, column)}`
        : 'add a field for it (the option columns names its column) or give it a default'
      cures.push(`for '${column.name}', ${cure}`)
    } else if (field) {
      warnings.push(
        `The table '${options.table}' gets a new column for the field '${field}', beside its column '${column.name}'. ` +
          `If they are one, drop the new column and give SqlService the option ${columnsOption(field, column)}.`,
      )
    }
  }
  if (cures.length > 0) {
    throw mistakes.columnWithoutField(options.table, cures)
  }
  return warnings
}

function unusedColumns(context: TableContext, wanted: readonly WantedColumn[]): ColumnFacts[] {
  const used = new Set(wanted.map(({ name }) => findColumn(context, name)))
  return context.facts.columns.filter((column) => !used.has(column))
}

function looksLike(column: ColumnFacts, { field }: WantedColumn): boolean {
  const letters = (name: string): string => name.replace(/[_\s-]/g, '').toLowerCase()
  return letters(column.name) === letters(field)
}

function columnsOption(field: string, { name }: ColumnFacts): string {
  const named = `columns: { ${field}: '${name}' }`
  return snakeCase(field) === name ? `columns: 'snake_case' or ${named}` : named
}
