import { isDeepStrictEqual } from 'node:util'
import { isDate } from 'node:util/types'
import type { Condition, Scalar } from '../../query/types'
import { idKey } from '../../service/ids'
import { andThen, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { isList, type Fields } from '../../values/records'
import type { RecordChange } from '../storage'
import { whereOf } from './conditions'
import type { Dialect } from './dialects'
import { idBatches, lockRecords, queryRecords, recordFrom, valueFor, withIds, type TableAccess } from './rows'
import { sizeOfValues, Values, type Row } from './statement'
import type { Column, Table } from './table'

/** The rows of one statement. They all change in the same columns. */
interface UpdateBatch {
  readonly columns: Column[]
  /** The records as they are to be. */
  readonly records: Fields[]
  /** The columns in which the records do not all get the same value. */
  readonly varying: Set<Column>
  bytes: number
}

/** A database tries the branches of a `case` one by one for each row, so a statement cannot have many. */
const branchesPerStatement = 500
const bytesPerStatement = 2 ** 21

/**
 * Replaces each matching record with what `change` makes of it. Only changed columns are written, and rows that change in
 * the same columns share statements. Must run in a transaction.
 */
export async function replaceRecords(
  access: TableAccess,
  where: Condition,
  change: (stored: Fields) => Fields,
  columnOf: (field: string) => Column,
): Promise<RecordChange[]> {
  const { table } = access
  const locked = await lockRecords(access, where)

  const batches: UpdateBatch[] = []
  const lastBatchByFields = new Map<string, UpdateBatch>()
  const changedIds = new Set<string>()
  for (const stored of locked) {
    const record = change(stored)
    // An `update` clears the fields that it leaves out, but a computed column cannot be cleared.
    const isLeftToDatabase = (field: string): boolean =>
      (record[field] ?? null) === null && table.columns.get(field)?.isGenerated === true
    const fields = Object.keys({ ...stored, ...record }).filter(
      (field) => differ(stored, record, field) && !isLeftToDatabase(field),
    )
    if (fields.length === 0) {
      continue
    }
    changedIds.add(idKey(stored[table.key.field]))
    const key = JSON.stringify(fields.sort())
    const last = lastBatchByFields.get(key)
    const keyed = { ...record, [table.key.field]: stored[table.key.field] }
    if (!last || !joinBatch(last, keyed)) {
      const batch = { columns: fields.map(columnOf), records: [keyed], varying: new Set<Column>(), bytes: 0 }
      batches.push(batch)
      lastBatchByFields.set(key, batch)
    }
  }

  const written = new Map<string, Fields>()
  for (const batch of batches) {
    for (const ids of idBatches(batch.records, table)) {
      for (const record of await updateRows(access, batch, withIds(table, ids))) {
        written.set(idKey(record[table.key.field]), record)
      }
    }
  }
  return locked.flatMap((before) => {
    const id = idKey(before[table.key.field])
    const after = changedIds.has(id) ? written.get(id) : before
    // A trigger or a row policy can keep a row from being written.
    return after ? [{ before, after }] : []
  })
}

function differ(first: Fields, second: Fields, field: string): boolean {
  return !isDeepStrictEqual(first[field] ?? null, second[field] ?? null)
}

/** Adds a record to a batch, unless the statement would get too large. Any number of rows may share the same values. */
function joinBatch(batch: UpdateBatch, record: Fields): boolean {
  const [first = record] = batch.records
  const varying = batch.columns.filter((column) => batch.varying.has(column) || differ(first, record, column.field))
  const count = batch.records.length + 1
  const sizeIn = (one: Fields, columns: Column[]): number =>
    sizeOfValues(columns.map((column) => valueFor(column, one)))
  const newlyVarying = varying.filter((column) => !batch.varying.has(column))
  const bytes = batch.bytes + sizeIn(record, varying) + sizeIn(first, newlyVarying) * batch.records.length
  if (count * varying.length > branchesPerStatement || bytes > bytesPerStatement) {
    return false
  }
  batch.records.push(record)
  batch.bytes = bytes
  newlyVarying.forEach((column) => batch.varying.add(column))
  return true
}

async function updateRows(access: TableAccess, batch: UpdateBatch, where: Condition): Promise<Fields[]> {
  const { table, dialect, run } = access
  const values = new Values(dialect)
  const valueOf = (column: Column): string => {
    if (!batch.varying.has(column)) {
      return values.bind(valueFor(column, batch.records[0] ?? {}))
    }
    const branches = batch.records.map((record) => {
      const isRecord = whereOf(withIds(table, [record[table.key.field]]), table, dialect, values)
      return `when ${isRecord} then ${values.bind(valueFor(column, record))}`
    })
    // The last branch tells PostgreSQL the type of the others.
    return `case ${branches.join(' ')} else ${column.ref} end`
  }
  const settings = batch.columns.map((column) => `${column.quoted} = ${valueOf(column)}`)
  const update = `update ${table.name} set ${settings.join()} where ${whereOf(where, table, dialect, values)}`
  if (dialect.name !== 'mysql') {
    return queryRecords(access, table.texts.returning(update), values)
  }
  await run(update, values)
  return lockRecords(access, where)
}

/**
 * Whether `updateOne` can write these values. Clients send back what they read, and without a read it is not known which
 * values changed, so each must be harmless to write again.
 */
export function canUpdateUnread(given: Fields, table: Table, dialect: Dialect): boolean {
  const isHarmless = ([field, value]: [string, unknown]): boolean => {
    const column = table.columns.get(field)
    if (!column || column.isGenerated) {
      return false
    }
    if (column.roundTrips || isComparable(column, value)) {
      return true
    }
    // The one thing that JSON loses on the way is the last digits of a long number.
    return column.kind === 'json' && !/[\d.]{16}|\de[+-]/.test(toJson(value))
  }
  const entries = Object.entries(given)
  // MySQL and MariaDB have no UPDATE … RETURNING.
  return dialect.name !== 'mysql' && entries.length > 0 && entries.every(isHarmless)
}

/** Whether a filter can ask if the column is read as this value. */
function isComparable({ kind }: Column, value: unknown): boolean {
  switch (kind) {
    case 'date':
      return value === null || isDate(value)
    case 'integer':
    case 'number':
      return value === null || Number.isFinite(value)
    case 'json':
      return value === null
    default:
      return value === null || typeof value === kind
  }
}

/** Writes values to the one record that a condition on its id finds. */
export function updateOne(access: TableAccess, where: Condition, given: Fields): Awaitable<RecordChange[]> {
  const { table, dialect } = access
  const values = new Values(dialect)
  values.isPlannedOnce = true
  const text = table.texts.returning(
    `${updateOf(given, access, values)} where ${whereOf(where, table, dialect, values)}`,
  )
  return andThen(queryRecords(access, text, values), (records) =>
    records.map((after) => ({ before: undefined, after })),
  )
}

/** The same, in one statement that also gives the record as it was. */
export function updateOneWithBefore(access: TableAccess, where: Condition, given: Fields): Awaitable<RecordChange[]> {
  const { table, dialect, run } = access
  const values = new Values(dialect)
  values.isPlannedOnce = true
  const { columns, selected, returned } = table.rowsBefore
  const before = `select ${selected} from ${table.name} where ${whereOf(where, table, dialect, values)}`
  const update = updateOf(given, access, values)
  const returning = `returning ${table.selection}, ${returned}`
  // On PostgreSQL, the lock makes `before` the very row that the update replaces, even where another write came first.
  // On SQLite, the WHERE makes it fill `alula_before` ahead of the write.
  const text =
    dialect.name === 'postgres'
      ? `${update} from (${before} for update) alula_before where ${table.key.ref} = alula_key ${returning}`
      : `with alula_before as materialized (${before}) ${update} where ${table.key.ref} = (select alula_key from alula_before) ${returning}`
  return andThen(run(text, values), ({ rows }) =>
    rows.map((row) => ({ before: recordFrom(rowBefore(row, columns), table), after: recordFrom(row, table) })),
  )
}

/** The parts of `updateOneWithBefore`'s statement that give the row as it was. They are the same for every write to a table. */
export function rowsBeforeOf(columns: readonly Column[], key: Column, dialect: Dialect): Table['rowsBefore'] {
  const selected = columns.map(({ select, ref }, index) => `${select(ref)} as alula_${index}`)
  // SQLite's RETURNING cannot name a joined table.
  const returned = columns.map((_column, index) =>
    dialect.name === 'sqlite' ? `(select alula_${index} from alula_before) as alula_${index}` : `alula_${index}`,
  )
  return { columns, selected: `${key.ref} as alula_key, ${selected.join()}`, returned: returned.join() }
}

/** An `update` up to its `where`. */
function updateOf(given: Fields, access: TableAccess, values: Values): string {
  const { name, columns } = access.table
  const settings = [...columns.values()]
    .filter(({ field }) => Object.hasOwn(given, field))
    .map((column) => `${column.quoted} = ${newValueOf(column, given, access, values)}`)
  return `update ${name} set ${settings.join()}`
}

/** A column that holds more than is read from it, such as microseconds, stays as it is where it reads as the new value. */
function newValueOf(column: Column, given: Fields, { table, dialect }: TableAccess, values: Values): string {
  const value = given[column.field]
  if (column.roundTrips || !isComparable(column, value)) {
    return values.bind(valueFor(column, given))
  }
  const isUnchanged = whereOf({ op: 'eq', field: column.field, value: value as Scalar }, table, dialect, values)
  return `case when ${isUnchanged} then ${column.ref} else ${values.bind(valueFor(column, given))} end`
}

function rowBefore(row: Row, columns: readonly Column[]): unknown[] {
  return isList(row) ? row.slice(columns.length) : columns.map((_, index) => row[`alula_${index}`])
}
