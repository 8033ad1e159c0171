import { andThen, type Awaitable } from '../../values/awaitable'
import { isList, type Fields } from '../../values/records'
import { idsUsedUp } from '../counted-ids'
import type { Dialect } from './dialects'
import { lockRecords, queryRecords, recordFrom, valueFor, withIds, type TableAccess } from './rows'
import { sizeOfValues, Values } from './statement'
import type { Table } from './table'

const rowsPerStatement = 1000
/** SQLite takes 32,766, and PostgreSQL twice that. */
const valuesPerStatement = 30_000
/** Escaped and in UTF-8, this stays within MariaDB's default `max_allowed_packet`. */
const bytesPerStatement = 2 ** 21

/** A new row's encoded values, in the order of the table's columns. For `undefined` a column gets its default. */
export type NewRow = readonly unknown[]

/** Encodes records, and groups them, in their order, into the rows of one `insert` each. */
export function insertBatches(records: readonly Fields[], table: Table, dialect: Dialect): NewRow[][] {
  const rows = records.map((record) => newRowOf(record, table))
  if (rows.length === 1) {
    return [rows]
  }
  const rowsThatFit = Math.min(rowsPerStatement, Math.floor(valuesPerStatement / table.columns.size))
  // Without RETURNING, only a row that is inserted alone can be found again by its counted id.
  const maxRows = table.hasReturning ? rowsThatFit : 1
  // SQLite has no DEFAULT among values, so the rows of one statement must leave out the same columns with a default.
  const mustAgree = [...table.columns.values()].flatMap(({ hasDefault }, index) =>
    hasDefault && dialect.name === 'sqlite' ? [index] : [],
  )

  const batches: NewRow[][] = []
  let batch: NewRow[] = []
  let bytes = 0
  for (const row of rows) {
    const size = sizeOfValues(row)
    const [first] = batch
    const fits =
      first !== undefined &&
      batch.length < maxRows &&
      bytes + size <= bytesPerStatement &&
      mustAgree.every((index) => (first[index] === undefined) === (row[index] === undefined))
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

function newRowOf(record: Fields, table: Table): NewRow {
  const row: unknown[] = []
  for (const column of table.columns.values()) {
    row.push(record[column.field] !== undefined || column.needsNull ? valueFor(column, record) : undefined)
  }
  return row
}

/** Inserts one batch, and gives its records as stored. `countsNumbers` is for counted ids that are read as numbers. */
export function insertRows(access: TableAccess, rows: NewRow[], countsNumbers: boolean): Awaitable<Fields[]> {
  const { table, dialect } = access
  const values = new Values(dialect)
  values.isPlannedOnce = rows.length === 1
  const insert = insertOf(rows, table, dialect, values)
  if (!table.hasReturning) {
    const chosenId = rows[0]?.[[...table.columns.values()].indexOf(table.key)]
    return andThen(access.run(insert, values), ({ insertId }) => {
      if (countsNumbers && !Number.isSafeInteger(Number(insertId ?? 0))) {
        throw idsUsedUp(table.key.field)
      }
      // Given an id of 0, MySQL counts one up instead. mysql2 reads the counted id as signed, though it never is.
      const id = insertId && !chosenId ? String(BigInt.asUintN(64, insertId)) : chosenId
      return lockRecords(access, withIds(table, [table.key.decode(id)]))
    })
  }
  if (!countsNumbers) {
    return queryRecords(access, table.texts.returning(insert), values)
  }
  const exactId = `cast(${table.key.ref} as ${dialect.name === 'mysql' ? 'char' : 'text'}) as alula_id`
  return andThen(access.run(`${insert} returning ${table.selection}, ${exactId}`, values), (stored) => {
    const ids = stored.rows.map((row) => (isList(row) ? row.at(-1) : row.alula_id) as string | null)
    const areExact = ids.every((id) => Number.isSafeInteger(Number(id)))
    return areExact ? stored.rows.map((row) => recordFrom(row, table)) : takeBack(access, ids)
  })
}

function insertOf(rows: NewRow[], table: Table, dialect: Dialect, values: Values): string {
  const names: string[] = []
  const used: [index: number, leftOut: string][] = []
  const isEmpty = rows.every((row) => row.every((value) => value === undefined))
  let index = 0
  for (const column of table.columns.values()) {
    // A statement must name at least one column.
    if (isEmpty ? column === table.key : rows.some((row) => row[index] !== undefined)) {
      // SQLite and MySQL count up an id that is null.
      const takesNull = dialect.name === 'sqlite' || (dialect.name === 'mysql' && column === table.key)
      names.push(column.quoted)
      used.push([index, takesNull ? 'null' : 'default'])
    }
    index++
  }
  const tuples = rows.map((row) => {
    const places = used.map(([at, leftOut]) => (row[at] === undefined ? leftOut : values.bind(row[at])))
    return `(${places.join()})`
  })
  return `insert into ${table.name} (${names.join()}) values ${tuples.join()}`
}

/** A counter that another program has set past 2⁵³ gives ids that no call could name, so their rows must not stay. */
async function takeBack({ table, dialect, run }: TableAccess, ids: (string | null)[]): Promise<never> {
  const values = new Values(dialect)
  const places = ids.filter((id) => id !== null).map((id) => values.bind(BigInt(id)))
  await run(`delete from ${table.name} where ${table.key.ref} in (${places.join()})`, values)
  throw idsUsedUp(table.key.field)
}
