import { isList, type Fields } from '../../values/records'
import { idsUsedUp } from '../counted-ids'
import type { Dialect } from './dialects'
import { hasReturning, lockRecords, recordFrom, valueFor, withIds, type TableAccess } from './rows'
import { sizeOfValues, Values, type Row } from './statement'
import type { Column, Table } from './table'

const rowsPerStatement = 1000
/** SQLite takes 32,766, and PostgreSQL twice that. */
const valuesPerStatement = 30_000
/** Escaped and in UTF-8, this stays within MariaDB's default `max_allowed_packet`. */
const bytesPerStatement = 2 ** 21

/** A new row: its encoded values, by column. A column that is left out gets its default. */
type NewRow = ReadonlyMap<Column, unknown>

/** Encodes records, and groups them, in their order, into the rows of one `insert` each. */
export function insertBatches(records: readonly Fields[], table: Table, dialect: Dialect): NewRow[][] {
  const columns = [...table.columns.values()]
  const rowsThatFit = Math.min(rowsPerStatement, Math.floor(valuesPerStatement / columns.length))
  // Without RETURNING, only a row that is inserted alone can be found again by its counted id.
  const maxRows = hasReturning(table, dialect) ? rowsThatFit : 1
  // SQLite has no DEFAULT among values, so the rows of one statement must leave out the same columns with a default.
  const mustAgree = dialect.name === 'sqlite' ? columns.filter(({ hasDefault }) => hasDefault) : []

  const batches: NewRow[][] = []
  let batch: NewRow[] = []
  let bytes = 0
  for (const record of records) {
    const given = columns.filter((column) => record[column.field] !== undefined || column.needsNull)
    const row = new Map(given.map((column) => [column, valueFor(column, record)]))
    const size = sizeOfValues(row.values())
    const [first] = batch
    const fits =
      first !== undefined &&
      batch.length < maxRows &&
      bytes + size <= bytesPerStatement &&
      mustAgree.every((column) => first.has(column) === row.has(column))
    if (!fits) {
      batch = []
      bytes = 0
      batches.push(batch)
    }
    batch.push(row)
    bytes += size
  }
  return batches
}

/** Inserts one batch, and gives its records as they are stored. `countsNumbers` is for ids that must stay exact as numbers. */
export async function insertRows(access: TableAccess, rows: NewRow[], countsNumbers: boolean): Promise<Fields[]> {
  const { table, dialect, run } = access
  const values = new Values(dialect)
  values.isPlannedOnce = rows.length === 1
  const insert = insertOf(rows, table, dialect, values)

  if (!hasReturning(table, dialect)) {
    const { insertId } = await run(insert, values)
    if (countsNumbers && !Number.isSafeInteger(Number(insertId ?? 0))) {
      throw idsUsedUp(table.key.field)
    }
    // Given an id of 0, MySQL counts one up instead.
    const chosen = rows[0]?.get(table.key)
    const id = insertId && !chosen ? String(insertId) : chosen
    return lockRecords(access, withIds(table, [table.key.decode(id)]))
  }

  const exactId = `cast(${table.key.ref} as ${dialect.name === 'mysql' ? 'char' : 'text'}) as alula_id`
  const stored = await run(`${insert} returning ${table.selection}${countsNumbers ? `, ${exactId}` : ''}`, values)
  if (countsNumbers) {
    await refuseInexactIds(access, stored.rows)
  }
  return stored.rows.map((row) => recordFrom(row, table))
}

function insertOf(rows: NewRow[], table: Table, dialect: Dialect, values: Values): string {
  const used = [...table.columns.values()].filter((column) => rows.some((row) => row.has(column)))
  const columns = used.length > 0 ? used : [table.key]
  // SQLite and MySQL count up an id that is null.
  const leftOut = (column: Column): string =>
    dialect.name === 'sqlite' || (dialect.name === 'mysql' && column === table.key) ? 'null' : 'default'
  const tuples = rows.map((row) => {
    const places = columns.map((column) => (row.has(column) ? values.bind(row.get(column)) : leftOut(column)))
    return `(${places.join()})`
  })
  return `insert into ${table.name} (${columns.map(({ quoted }) => quoted).join()}) values ${tuples.join()}`
}

/** A counter that another program has set past 2⁵³ gives ids that no call could name, so their rows are taken back. */
async function refuseInexactIds({ table, dialect, run }: TableAccess, rows: Row[]): Promise<void> {
  const ids = rows.map((row) => (isList(row) ? row.at(-1) : row.alula_id) as string | null)
  if (ids.every((id) => Number.isSafeInteger(Number(id)))) {
    return
  }
  const values = new Values(dialect)
  const places = ids.map((id) => values.bind(BigInt(id ?? 0)))
  await run(`delete from ${table.name} where ${table.key.ref} in (${places.join()})`, values)
  throw idsUsedUp(table.key.field)
}
