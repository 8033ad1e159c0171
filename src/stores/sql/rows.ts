import type { Condition, Scalar } from '../../query/types'
import { andThen, type Awaitable } from '../../values/awaitable'
import { isList, type Fields } from '../../values/records'
import { columnOf, orderOf, whereOf } from './conditions'
import type { Dialect } from './dialects'
import { isOnlyByListOf } from './fixed-plans'
import { Values, type Row, type Run } from './statement'
import type { Column, Table } from './table'

/** Even with the longest ids, a statement then stays within MariaDB's default `max_allowed_packet`. */
const idsPerStatement = 5000

/** A table, and the connection on which to reach it. */
export interface TableAccess {
  readonly table: Table
  readonly dialect: Dialect
  readonly run: Run
}

/** Statements on a table. */
export type TableWork<Result> = (access: TableAccess) => Awaitable<Result>

/** A record's value as its column takes it. */
export function valueFor({ field, encode }: Column, record: Fields): unknown {
  const value = record[field]
  return value === undefined || value === null ? null : encode(value)
}

/** Reads a row that begins with the table's `selection`. */
export function recordFrom(row: Row, { columns, readRow }: Table): Fields {
  return readRow(isList(row) ? row : Array.from(columns.values(), ({ name }) => row[name]))
}

/** Runs a statement that gives the table's `selection`. */
export function queryRecords({ table, run }: TableAccess, text: string, values: Values): Awaitable<Fields[]> {
  return andThen(run(text, values), ({ rows }) => rows.map((row) => recordFrom(row, table)))
}

/** How many records match. */
export async function countRecords({ table, dialect, run }: TableAccess, where: Condition): Promise<number> {
  const values = new Values(dialect)
  const text = `select count(*) from ${table.name} where ${whereOf(where, table, dialect, values)}`
  const { rows } = await run(text, values)
  return Number(Object.values(rows[0] ?? [])[0])
}

/** How many matching records have each value of a field, by the value's text. */
export async function countRecordsBy(
  { table, dialect, run }: TableAccess,
  field: string,
  where: Condition,
  most: number,
): Promise<Map<string, number>> {
  const { ref, select, exact, decode } = columnOf(table, field)
  const values = new Values(dialect)
  values.isForRelation = true
  values.isPlannedOnce = isOnlyByListOf(field, where, table)
  const condition = `${whereOf(where, table, dialect, values)} and ${ref} is not null`
  // By the exact form too, or a collation that ignores letter case would make one group of two keys.
  const groups = exact(ref) === ref ? ref : `${ref},${exact(ref)}`
  const text = `select ${select(ref)} as alula_key, count(*) as alula_count from ${table.name} where ${condition} group by ${groups} limit ${most}`
  const counts = new Map<string, number>()
  for (const row of (await run(text, values)).rows) {
    const [stored, count] = isList(row) ? row : [row.alula_key, row.alula_count]
    const key = String(decode(stored))
    counts.set(key, (counts.get(key) ?? 0) + Number(count))
  }
  return counts
}

/** The condition for the records with these ids. */
export function withIds({ key }: Table, ids: readonly unknown[]): Condition {
  return ids.length === 1
    ? { op: 'eq', field: key.field, value: ids[0] as Scalar }
    : { op: 'in', field: key.field, values: ids as Scalar[] }
}

/** Reads records and locks them, in the order of their ids, so that two bulk writes cannot deadlock. */
export function lockRecords(access: TableAccess, where: Condition): Awaitable<Fields[]> {
  const { table, dialect } = access
  const values = new Values(dialect)
  const condition = whereOf(where, table, dialect, values)
  const order = orderOf([{ field: table.key.field, direction: 1 }], table, dialect)
  const text = table.texts.selectWhere(`${condition} order by ${order}${dialect.locks.exclusive}`)
  return queryRecords(access, text, values)
}

/** The ids of records, in lists that are short enough for one statement each. */
export function idBatches(records: readonly Fields[], { key }: Table): unknown[][] {
  const batches: unknown[][] = []
  for (let from = 0; from < records.length; from += idsPerStatement) {
    batches.push(records.slice(from, from + idsPerStatement).map((record) => record[key.field]))
  }
  return batches
}
