import type { Condition, ParsedQuery } from '../../query/types'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import type { Fields } from '../../values/records'
import { checkChosenId, idRangeOf } from '../counted-ids'
import { soughtId, type IntegerRange, type Layout, type RecordChange, type Storage } from '../storage'
import { databaseOf } from './connect'
import { deleteOne, deleteRecords } from './deletes'
import { dialectOf, type Dialect } from './dialects'
import { directRunnerOf, driverOf } from './drivers/driver'
import { translated } from './failures'
import { writeIfPresent, writeOrUnlock } from './gap-locks'
import { insertBatches, insertRows, type NewRow } from './inserts'
import { canJoin, setTableOf } from './joins'
import type { Database } from './kysely'
import { mistakes } from './mistakes'
import { countRecords, countRecordsBy, queryRecords, type TableAccess, type TableWork } from './rows'
import { statementFor } from './select'
import { selectPerKey } from './select-per-key'
import { countPast } from './sequence'
import { runnerOn, Values, type Run } from './statement'
import { prepareTable, type Column, type Table, type TableOptions } from './table'
import { atomically, inTransaction, onDatabase, runInTransaction } from './transactions'
import { canUpdateUnread, replaceRecords, updateOne, updateOneWithBefore } from './updates'

/** Until a MySQL table has been looked at, its key may turn out to be signed or unsigned. */
const anyMysqlInteger: IntegerRange = { min: -(2n ** 63n), max: 2n ** 64n - 1n }

/** Records in one SQL table. */
export class SqlStorage implements Storage {
  readonly supportsHas = true
  readonly locksRows = true
  readonly #db: Database
  readonly #options: TableOptions
  readonly #layout: Layout
  readonly #dialect: Dialect
  readonly #runDirectly: Run | undefined
  #table: Table | undefined

  constructor(db: Database, options: TableOptions, layout: Layout) {
    this.#db = db
    this.#options = options
    this.#layout = layout
    this.#dialect = dialectOf(db)
    this.#runDirectly = directRunnerOf(db)
  }

  get sharesReads(): boolean {
    return this.#runDirectly !== undefined
  }

  get writesArePlain(): boolean {
    return this.#table?.hasSideEffects === false
  }

  get database(): unknown {
    return this.#db
  }

  get idRange(): IntegerRange | undefined {
    return !this.#table && this.#dialect.name === 'mysql' ? anyMysqlInteger : this.#table?.key.range
  }

  async prepare(): Promise<void> {
    this.#table ??= await this.#prepare()
  }

  /** The table, once it fits the model. */
  preparedTable(): Promise<Table> {
    return this.#withTable((table) => table)
  }

  select(query: ParsedQuery, maxBytes?: number): Promise<Fields[]> {
    const select: TableWork<Fields[]> = (access) => {
      const values = new Values(this.#dialect)
      values.maxBytes = maxBytes
      values.isForRelation = query.isForRelation === true
      const { table, dialect } = access
      const text = query.perKey
        ? selectPerKey(query, query.perKey, table, dialect, values)
        : statementFor(query, table, dialect, values)
      return queryRecords(access, text, values)
    }
    // A deadlock ends MySQL's whole transaction, and it takes a savepoint to notice that.
    const needsSavepoint = query.lock !== undefined && this.#dialect.name === 'mysql'
    return this.#withTable((table) => (needsSavepoint ? this.#atomically(table, select) : this.#read(table, select)))
  }

  count(where: Condition): Promise<number> {
    return this.#withTable((table) => this.#read(table, (access) => countRecords(access, where)))
  }

  countBy(field: string, where: Condition, most: number): Promise<Map<string, number>> {
    return this.#withTable((table) => this.#read(table, (access) => countRecordsBy(access, field, where, most)))
  }

  joins(ownField: string, other: Storage, field: string): boolean {
    const isSameDatabase = other instanceof SqlStorage && databaseOf(other.#db) === databaseOf(this.#db)
    return isSameDatabase && canJoin(this, ownField, other, field)
  }

  inTransaction<Result>(work: () => Promise<Result>): Promise<Result> {
    return runInTransaction(work)
  }

  insert(records: Fields[]): Promise<Fields[]> {
    return this.#withTable((table) => {
      const { countsIds, idField } = this.#layout
      for (const record of records) {
        for (const field in record) {
          this.#columnOf(table, field)
        }
      }
      const batches = insertBatches(records, table, this.#dialect)
      const largestId = countsIds ? largestChosenId(records, idField) : undefined
      const hasRoom = largestId === undefined ? undefined : this.#makeRoomFor(largestId, table)
      return andThen(hasRoom, () => this.#insert(table, batches))
    })
  }

  async replace(where: Condition, change: (stored: Fields) => Fields): Promise<Fields[]> {
    const changes = await this.#withTable((table) => this.#replace(table, where, change))
    return changes.map(({ after }) => after)
  }

  assign(where: Condition, values: Fields, wantsBefore: boolean): Promise<RecordChange[]> {
    return this.#withTable((table) => {
      if (this.#idIn(where) !== undefined && canUpdateUnread(values, table, this.#dialect)) {
        const update = wantsBefore ? updateOneWithBefore : updateOne
        return this.#writeOnce(table, (access) => update(access, where, values))
      }
      return this.#replace(table, where, (stored) => ({ ...stored, ...values }))
    })
  }

  delete(where: Condition): Promise<Fields[]> {
    return this.#withTable((table) => {
      if (this.#idIn(where) !== undefined && table.hasReturning) {
        return this.#writeOnce(
          table,
          this.#sparingGaps(where, (access) => deleteOne(access, where)),
        )
      }
      return this.#atomically(
        table,
        this.#sparingGaps(where, (access) => deleteRecords(access, where)),
      )
    })
  }

  #insert(table: Table, batches: NewRow[][]): Awaitable<Fields[]> {
    const countsNumbers = this.#layout.countsIds && table.key.kind === 'integer'
    const [first] = batches
    if (first && batches.length === 1 && table.hasReturning) {
      return this.#writeOnce(table, (access) => insertRows(access, first, countsNumbers))
    }
    return this.#atomically(table, async (access) => {
      const stored: Fields[] = []
      for (const rows of batches) {
        stored.push(...(await insertRows(access, rows, countsNumbers)))
      }
      return stored
    })
  }

  #replace(table: Table, where: Condition, change: (stored: Fields) => Fields): Promise<RecordChange[]> {
    const columnOf = (field: string): Column => this.#columnOf(table, field)
    return this.#atomically(
      table,
      this.#sparingGaps(where, (access) => replaceRecords(access, where, change, columnOf)),
    )
  }

  /** Keeps a write by id from locking a gap of a MySQL table until its transaction ends. */
  #sparingGaps<Item>(where: Condition, write: TableWork<Item[]>): TableWork<Item[]> {
    const id = this.#idIn(where)
    if (this.#dialect.name !== 'mysql' || id === undefined || !inTransaction()) {
      return write
    }
    const runOutsidePool = driverOf(this.#db)?.runOutsidePool
    if (!runOutsidePool) {
      return (access) => writeOrUnlock(access, write)
    }
    return (access) => writeIfPresent(access, this.#accessTo(access.table, runOutsidePool), id, write)
  }

  /** Sees to it that the counter can and will go on after a chosen id. */
  async #makeRoomFor(id: number | bigint, table: Table): Promise<void> {
    // The store has checked this too, but on its first call it does so before the column's range is known.
    checkChosenId(id, table.key.field, idRangeOf(this.#layout, table.key.range))
    // A generated key is about to refuse the id.
    if (this.#dialect.name === 'postgres' && id > 0 && !table.key.isGenerated) {
      const isInTransaction = inTransaction()
      await this.#writeOnce(table, (access) => countPast(access, id, isInTransaction))
    }
  }

  #prepare(): Promise<Table> {
    return prepareTable(this.#db, this.#options, this.#layout, (table) => {
      this.#table = table
      setTableOf(this, table)
    })
  }

  /** Prepares the table on first use, and turns the driver's errors into ones for clients. */
  #withTable<Result>(work: (table: Table) => Awaitable<Result>): Promise<Result> {
    const table = this.#table
    if (!table) {
      return this.#prepare().then((prepared) => onTable(prepared, work), rejectTranslated)
    }
    return onTable(table, work)
  }

  #read<Result>(table: Table, work: TableWork<Result>): Awaitable<Result> {
    if (this.#runDirectly && !inTransaction()) {
      return work(this.#accessTo(table, this.#runDirectly))
    }
    return onDatabase(this.#db, async (connection) => work(this.#accessTo(table, runnerOn(connection))))
  }

  /** One statement is atomic by itself. In a transaction it gets a savepoint, so that its failure can be caught. */
  #writeOnce<Result>(table: Table, work: TableWork<Result>): Awaitable<Result> {
    return inTransaction() ? this.#atomically(table, work) : this.#read(table, work)
  }

  #atomically<Result>(table: Table, work: TableWork<Result>): Promise<Result> {
    const onConnection = async (connection: Database): Promise<Result> =>
      work(this.#accessTo(table, runnerOn(connection)))
    return atomically(this.#db, onConnection, { isTimed: true })
  }

  #accessTo(table: Table, run: Run): TableAccess {
    const { prefix } = table
    return { table, dialect: this.#dialect, run: prefix === '' ? run : (text, values) => run(prefix + text, values) }
  }

  #idIn(where: Condition): unknown {
    return soughtId(where, this.#layout.idField)
  }

  #columnOf(table: Table, field: string): Column {
    const column = table.columns.get(field)
    if (!column) {
      throw mistakes.fieldWithoutColumn(this.#options.table, field)
    }
    return column
  }
}

/** It is no `async` function, since that would cost each statement two more promises. */
function onTable<Result>(table: Table, work: (table: Table) => Awaitable<Result>): Promise<Result> {
  const fail = (error: unknown): Promise<never> => rejectTranslated(error, table)
  return Promise.resolve(attempt(() => work(table), fail))
}

function rejectTranslated(error: unknown, table?: Table): Promise<never> {
  return Promise.reject(translated(error, table) as Error)
}

function largestChosenId(records: readonly Fields[], idField: string): number | bigint | undefined {
  let largest: number | bigint | undefined
  for (const record of records) {
    const id = record[idField] as number | bigint | undefined
    if (id !== undefined && (largest === undefined || id > largest)) {
      largest = id
    }
  }
  return largest
}
