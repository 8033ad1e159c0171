import { mistakes } from '../mistakes'
import { rowReaderOf } from '../row-reader'
import { StatementTexts } from '../statement-texts'
import type { Column, Index, Table } from '../table'
import { rowsBeforeOf } from '../updates'
import { checkNames, checkUnusedColumns, missingColumnFault, wrongTypeFault } from './checks'
import { findColumn, pairColumn, wantedColumns, type PairedColumn, type TableContext } from './columns'
import { planIndexes, type IndexDefinition } from './indexes'

/** One step of a migration. A step that is cut short is planned again by the next start. */
export interface Change {
  /** What it does, in words that follow "to". */
  readonly purpose: string
  readonly statements: readonly string[]
  /** Set where the step builds an index on a table that may be in use. */
  readonly index?: {
    readonly isUnique: boolean
    /** Removes what a failed build leaves behind. */
    readonly cleanUp: string | undefined
  }
}

/** What a table needs in order to fit its model. */
export interface Plan {
  readonly context: TableContext
  /** The table as statements can use it, once no column is missing. */
  readonly table: Table
  readonly changes: readonly Change[]
  readonly warnings: readonly string[]
}

/** Works out the changes for a table. It throws where the table cannot be served, so before anything is altered. */
export function planTable(context: TableContext): Plan {
  const { facts, options } = context
  const mayAlter = options.migrate !== false && facts.kind !== 'view'
  const wanted = wantedColumns(options, context.layout)
  checkNames(context, wanted)

  const faults: string[] = []
  const columns: PairedColumn[] = []
  for (const one of wanted) {
    const existing = findColumn(context, one.name)
    const paired = pairColumn(context, one)
    if (existing && !paired) {
      faults.push(wrongTypeFault(context, one, existing))
    } else if (!existing && (!mayAlter || (one.isKey && facts.kind !== 'missing'))) {
      faults.push(missingColumnFault(context, one, wanted))
    } else if (paired) {
      columns.push(paired)
    }
  }
  const [key] = columns
  if (faults.length > 0 || !key) {
    throw mistakes.tableMismatch(options.table, faults)
  }
  const warnings = checkUnusedColumns(context, wanted)
  if (facts.kind === 'missing' && context.place.name.includes('.') && context.place.schema === undefined) {
    const [schema] = options.table.split('.')
    warnings.push(`There is no schema '${schema}', so a table with the whole name '${options.table}' is made.`)
  }
  if (facts.engineWithoutTransactions) {
    warnings.push(
      `The table '${options.table}' uses the engine ${facts.engineWithoutTransactions}, which cannot undo a write, ` +
        `so bulk writes and transactions are not atomic on it. Run: alter table ${context.table} engine = InnoDB`,
    )
  }
  if (facts.kind === 'view') {
    return { context, table: tableOf(context, columns, key, []), changes: [], warnings }
  }

  const indexes = planIndexes(context, columns, key)
  // PostgreSQL cannot index a partitioned table without stopping its writes.
  const mayIndex = mayAlter && facts.kind !== 'partitioned'
  const lacking = indexes.missingUnique.filter(({ columns }) => !mayIndex || columns.join() === key.name)
  if (lacking.length > 0) {
    const cures = lacking.map((index) => `add a ${describe(index)} (${indexStatements(context, index).join('; ')})`)
    throw mistakes.tableMismatch(options.table, cures)
  }
  for (const index of mayIndex ? [] : indexes.missing) {
    const cure = indexStatements(context, index).join('; ')
    warnings.push(
      `The table '${options.table}' lacks an ${describe(index)}, so some queries read all of it. Run: ${cure}`,
    )
  }
  const toBuild = mayIndex ? [...indexes.missingUnique, ...indexes.missing, ...indexes.falling] : []
  const table = tableOf(context, columns, key, indexes.usable)
  return { context, table, changes: changesOf(context, columns, toBuild), warnings }
}

function changesOf(
  context: TableContext,
  columns: readonly PairedColumn[],
  indexes: readonly IndexDefinition[],
): Change[] {
  const { table, facts } = context
  if (facts.kind === 'missing') {
    const create = `create table ${table} (${columns.map(({ definition }) => definition).join(', ')})`
    const statements = [create, ...indexes.flatMap((index) => indexStatements(context, index))]
    return [{ purpose: 'make the table', statements }]
  }
  const additions = columns
    .filter(({ definition }) => definition !== undefined)
    .map(({ name, definition }) => ({
      purpose: `add the column '${name}'`,
      statements: [`alter table ${table} add column ${definition}`],
    }))
  const builds = indexes.map((index) => ({
    purpose: `build the ${describe(index)} (${index.name})`,
    statements: indexStatements(context, index),
    index: { isUnique: index.isUnique, cleanUp: dropInvalid(context, index) },
  }))
  return [...additions, ...builds]
}

function describe({ isUnique, columns }: IndexDefinition): string {
  return `${isUnique ? 'unique ' : ''}index on ${columns.map((name) => `'${name}'`).join(', ')}`
}

/** MySQL builds an index beside reads and writes by itself. PostgreSQL must be told to. */
function indexStatements(context: TableContext, index: IndexDefinition): string[] {
  const { dialect, place, table, facts } = context
  const create = index.isUnique ? 'create unique index' : 'create index'
  const name = dialect.quote(index.name)
  if (dialect.name === 'sqlite') {
    return [`${create} ${inSchema(context, name)} on ${dialect.quote(place.name)} (${index.sql})`]
  }
  const concurrently = dialect.name === 'postgres' && facts.kind === 'table' ? ' concurrently' : ''
  const wasCutShort = facts.indexes.some(({ name, isValid }) => name === index.name && !isValid)
  const drop = wasCutShort && dropInvalid(context, index)
  return [...(drop ? [drop] : []), `${create}${concurrently} ${name} on ${table} (${index.sql})`]
}

/** Only PostgreSQL keeps an index whose build failed. */
function dropInvalid(context: TableContext, { name }: IndexDefinition): string | undefined {
  return context.dialect.name === 'postgres'
    ? `drop index concurrently if exists ${inSchema(context, context.dialect.quote(name))}`
    : undefined
}

function inSchema({ dialect, place }: TableContext, quoted: string): string {
  return place.schema === undefined ? quoted : `${dialect.quote(place.schema)}.${quoted}`
}

function tableOf(
  context: TableContext,
  paired: readonly PairedColumn[],
  key: PairedColumn,
  indexes: readonly Index[],
): Table {
  const { facts } = context
  const keyColumn = columnOf(context, key, indexes)
  const columns = paired.map((column) => (column === key ? keyColumn : columnOf(context, column, indexes)))
  const fieldsByColumn = new Map(paired.map(({ facts, field }) => [facts.name, field]))

  const fieldsByIndex = new Map<string, string[]>()
  const indexed = facts.indexes.flatMap(({ name, parts }) => parts.map(({ column }) => ({ name, column })))
  for (const { name, column } of [...indexed, ...facts.checks]) {
    const field = fieldsByColumn.get(column ?? '')
    if (field !== undefined) {
      fieldsByIndex.set(name, [...new Set([...(fieldsByIndex.get(name) ?? []), field])])
    }
  }
  const fieldsByName = new Map(fieldsByColumn)
  for (const [name, [field, ...others]] of fieldsByIndex) {
    if (field !== undefined && others.length === 0) {
      fieldsByName.set(name, field)
    }
  }

  const { hasReturning, usesLocalTime } = facts.server
  const needsUtc = usesLocalTime && columns.some(({ type }) => type === 'timestamp')
  const selection = columns.map(({ select, ref, quoted }) => `${select(ref)} as ${quoted}`).join()
  return {
    name: context.table,
    prefix: needsUtc ? "set statement time_zone = '+00:00' for " : '',
    hasReturning,
    hasSideEffects: facts.kind === 'view' || facts.hasTriggers === true,
    columns: new Map(columns.map((column) => [column.field, column])),
    key: keyColumn,
    selection,
    texts: new StatementTexts(context.table, selection),
    readRow: rowReaderOf(columns),
    rowsBefore: rowsBeforeOf(columns, keyColumn, context.dialect),
    indexes,
    fieldsByName,
    fieldsByIndex,
  }
}

function columnOf(context: TableContext, column: PairedColumn, indexes: readonly Index[]): Column {
  const { field, name, kind, quoted, facts, codec, isNullable, isDefaulted } = column
  const parts = indexes.flatMap((index) => index.parts.filter((part) => part.field === field))
  // With only an index on `exact`, the column's own comparison would pass it by.
  const hasOnlyExactIndexes = codec.order === 'expression' && parts.length > 0 && parts.every((part) => part.isOrdered)
  // The model has given its default already, so a field that is still missing was set to null.
  const needsNull = isDefaulted && facts.isNullable && facts.hasDefault && !facts.isGenerated && !column.isKey
  return {
    ...codec,
    lookup: hasOnlyExactIndexes ? undefined : codec.lookup,
    field,
    name,
    kind,
    quoted,
    ref: `${context.dialect.quote(context.place.name)}.${quoted}`,
    type: facts.type,
    storedCollation: facts.collation,
    isNullable,
    hasDefault: facts.hasDefault,
    isGenerated: facts.isGenerated,
    needsNull,
    warnOfScan: parts.length > 0 ? scanWarner(context, column) : undefined,
  }
}

/** Most such columns are only ever looked up by value, so the warning waits for a query that it concerns. */
function scanWarner(
  { log, table, options }: TableContext,
  { name, quoted, codec }: PairedColumn,
): Column['warnOfScan'] {
  const sql = codec.retype?.(table, quoted)
  if (codec.order !== 'none' || sql === undefined) {
    return undefined
  }
  let hasWarned = false
  return () => {
    if (!hasWarned) {
      hasWarned = true
      const problem = `No index can keep the column '${name}' of '${options.table}' in the order of queries, so a sort or a range on it reads every row`
      log.warn({ table: options.table, column: name, sql }, `${problem}. If its values allow, run: ${sql}`)
    }
  }
}
