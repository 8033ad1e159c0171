import { isDeepStrictEqual } from 'node:util'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import { andThen, type Awaitable } from '../../values/awaitable'
import { isList, type Fields } from '../../values/records'
import { soughtId, type Layout, type Storage } from '../storage'
import { orderOf, whereOf } from './conditions'
import { dialectOf, type Dialect } from './dialects'
import { translated } from './failures'
import type { Database } from './kysely'
import { mistakes } from './mistakes'
import { runnerOn, shortcuts, Values, type Row, type Run } from './statement'
import { prepareTable, type Column, type Table, type TableOptions } from './table'
import { atomically, inTransaction, onDatabase } from './transactions'

/** Records in one SQL table. */
export class SqlStorage implements Storage {
  readonly #db: Database
  readonly #options: TableOptions
  readonly #layout: Layout
  readonly #idField: string
  readonly #dialect: Dialect
  readonly #name: string
  readonly #shortcut: Run | undefined
  #table: Table | undefined

  constructor(db: Database, options: TableOptions, layout: Layout) {
    this.#db = db
    this.#options = options
    this.#layout = layout
    this.#idField = layout.idField
    this.#dialect = dialectOf(db)
    this.#name = this.#dialect.quote(options.table)
    this.#shortcut = shortcuts.get(db)
  }

  async prepare(): Promise<void> {
    this.#table ??= await this.#prepare()
  }

  select({ where, sort, limit, skip }: ParsedQuery): Promise<Fields[]> {
    const window = limit === undefined && skip === 0 ? '' : ` limit ${limit ?? Number.MAX_SAFE_INTEGER} offset ${skip}`
    return this.#use(onDatabase, (run, table) =>
      this.#find(run, table, where, orderOf(sort, table, this.#dialect, this.#idField) + window),
    )
  }

  count(where: Condition): Promise<number> {
    return this.#use(onDatabase, async (run, table) => {
      const values = new Values(this.#dialect)
      const { rows } = await run(
        `select count(*) from ${this.#name} where ${whereOf(where, table, this.#dialect, values)}`,
        values,
      )
      return Number(Object.values(rows[0]!)[0])
    })
  }

  insert(records: Fields[]): Promise<Fields[]> {
    const chosen =
      this.#layout.countsIds && this.#dialect.name === 'postgres'
        ? records.flatMap((record) => (record[this.#idField] as number | bigint | undefined) ?? [])
        : []
    if (records.length === 1 && chosen.length === 0 && this.#dialect.name !== 'mysql' && !inTransaction()) {
      return this.#use(onDatabase, (run, table) => this.#insertOne(run, table, records[0]!))
    }
    return this.#use(atomically, async (run, table) => {
      if (chosen.length > 0) {
        await this.#countPast(
          run,
          table,
          chosen.reduce((most, id) => (id > most ? id : most)),
        )
      }
      const stored: Fields[] = []
      for (const record of records) {
        stored.push(...(await this.#insertOne(run, table, record)))
      }
      return stored
    })
  }

  replace(where: Condition, change: (stored: Fields) => Fields): Promise<Fields[]> {
    return this.#use(atomically, async (run, table) => {
      const results: Fields[] = []
      for (const stored of await this.#lock(run, table, where)) {
        const record = change(stored)
        const fields = Object.keys({ ...stored, ...record }).filter(
          (field) => !isDeepStrictEqual(stored[field], record[field]),
        )
        const values = new Values(this.#dialect)
        const settings = this.#columnsFor(table, fields).map(
          (column) => `${column.quoted} = ${values.bind(valueFor(column, record))}`,
        )
        const id = stored[this.#idField]
        const update = `update ${this.#name} set ${settings.join()} where ${whereOf(this.#withId(id), table, this.#dialect, values)}`
        results.push(...(fields.length === 0 ? [stored] : await this.#write(run, table, update, values, id)))
      }
      return results
    })
  }

  delete(where: Condition): Promise<Fields[]> {
    return this.#use(atomically, async (run, table) => {
      const records = await this.#lock(run, table, where)
      for (let from = 0; from < records.length; from += 1000) {
        const ids = records.slice(from, from + 1000).map((record) => record[this.#idField] as Scalar)
        const values = new Values(this.#dialect)
        const among = whereOf({ op: 'in', field: this.#idField, values: ids }, table, this.#dialect, values)
        await run(`delete from ${this.#name} where ${among}`, values)
      }
      return records
    })
  }

  #prepare(): Promise<Table> {
    return prepareTable(this.#db, this.#options, this.#layout, (table) => (this.#table = table))
  }

  async #use<Result>(how: typeof onDatabase, work: (run: Run, table: Table) => Awaitable<Result>): Promise<Result> {
    let table = this.#table
    try {
      const ready = (table ??= await this.#prepare())
      if (this.#shortcut && how === onDatabase && !inTransaction()) {
        return await work(this.#shortcut, ready)
      }
      return await how(this.#db, async (db) => work(runnerOn(db), ready))
    } catch (error) {
      throw translated(error, (name) => table?.fieldsByName.get(name))
    }
  }

  #find(run: Run, table: Table, where: Condition, order: string): Awaitable<Fields[]> {
    const values = new Values(this.#dialect)
    values.isPlannedOnce = soughtId(where, this.#idField) !== undefined
    const text = `select ${table.selection} from ${this.#name} where ${whereOf(where, table, this.#dialect, values)} order by ${order}`
    return andThen(run(text, values), ({ rows }) => recordsFrom(rows, table))
  }

  /** Locked in id order, so that two bulk writes cannot hold each other up for good. */
  #lock(run: Run, table: Table, where: Condition): Awaitable<Fields[]> {
    const order = orderOf([{ field: this.#idField, direction: 1 }], table, this.#dialect, this.#idField)
    return this.#find(run, table, where, this.#dialect.name === 'sqlite' ? order : `${order} for update`)
  }

  #insertOne(run: Run, table: Table, record: Fields): Awaitable<Fields[]> {
    const columns = this.#columnsFor(table, Object.keys(record))
    const values = new Values(this.#dialect)
    const places = columns.map((column) => values.bind(valueFor(column, record)))
    const given =
      columns.length > 0 || this.#dialect.name === 'mysql'
        ? `(${columns.map(({ quoted }) => quoted).join()}) values (${places.join()})`
        : 'default values'
    values.isPlannedOnce = true
    return this.#write(run, table, `insert into ${this.#name} ${given}`, values, record[this.#idField])
  }

  /** Runs a statement that writes one row, and gives the row as it is then stored. */
  #write(run: Run, table: Table, text: string, values: Values, id: unknown): Awaitable<Fields[]> {
    if (this.#dialect.name !== 'mysql') {
      return andThen(run(`${text} returning ${table.selection}`, values), ({ rows }) => recordsFrom(rows, table))
    }
    // Given an id of 0, MySQL counts one up instead.
    return andThen(run(text, values), ({ insertId }) =>
      this.#lock(run, table, this.#withId(this.#layout.countsIds && insertId && !id ? insertId : id)),
    )
  }

  /** PostgreSQL's counter does not notice a chosen id. The lock keeps other inserts from drawing one meanwhile. */
  async #countPast(run: Run, table: Table, id: number | bigint): Promise<void> {
    await run(`lock table ${this.#name} in share row exclusive mode`, new Values(this.#dialect))
    const values = new Values(this.#dialect)
    const counter = `pg_get_serial_sequence(${values.bind(this.#name)}, ${values.bind(table.columns.get(this.#idField)!.name)})`
    const chosen = `${values.bind(id)}::bigint`
    await run(
      `select setval(${counter}, ${chosen}) where ${chosen} > coalesce(pg_sequence_last_value(${counter}::regclass), 0)`,
      values,
    )
  }

  #withId(id: unknown): Condition {
    return { op: 'eq', field: this.#idField, value: id as Scalar }
  }

  #columnsFor(table: Table, fields: string[]): Column[] {
    return fields.map((field) => {
      const column = table.columns.get(field)
      if (!column) {
        throw mistakes.fieldWithoutColumn(this.#options.table, field)
      }
      return column
    })
  }
}

function valueFor({ field, encode }: Column, record: Fields): unknown {
  return record[field] === undefined ? null : encode(record[field])
}

function recordsFrom(rows: Row[], { columns }: Table): Fields[] {
  return rows.map((row) => {
    const record: Fields = {}
    let at = 0
    for (const { field, name, decode } of columns.values()) {
      const value = isList(row) ? row[at++] : row[name]
      if (value !== null) {
        record[field] = decode(value)
      }
    }
    return record
  })
}
