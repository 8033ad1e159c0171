import { isDeepStrictEqual } from 'node:util'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import type { Fields } from '../../values/records'
import type { Layout, Storage } from '../storage'
import { orderOf, whereOf } from './conditions'
import { dialectOf, type Dialect } from './dialects'
import { translated } from './failures'
import { sql, type Database, type Sql } from './kysely'
import { mistakes } from './mistakes'
import { prepareTable, type Column, type Table, type TableOptions } from './table'
import { atomically, inTransaction, onDatabase } from './transactions'

/** Records in one SQL table. */
export class SqlStorage implements Storage {
  readonly #db: Database
  readonly #options: TableOptions
  readonly #layout: Layout
  readonly #dialect: Dialect
  readonly #name: Sql
  #table: Table | undefined

  constructor(db: Database, options: TableOptions, layout: Layout) {
    this.#db = db
    this.#options = options
    this.#layout = layout
    this.#dialect = dialectOf(db)
    this.#name = sql.id(options.table)
  }

  async prepare(): Promise<void> {
    this.#table ??= await this.#prepare()
  }

  select({ where, sort, limit, skip }: ParsedQuery): Promise<Fields[]> {
    const window =
      limit === undefined && skip === 0
        ? sql``
        : sql`limit ${sql.lit(limit ?? Number.MAX_SAFE_INTEGER)} offset ${sql.lit(skip)}`
    return this.#use(onDatabase, (db, table) =>
      this.#find(db, table, where, sql`order by ${orderOf(sort, table, this.#dialect, this.#idField)} ${window}`),
    )
  }

  count(where: Condition): Promise<number> {
    return this.#use(onDatabase, async (db, table) => {
      const [row] = await run(
        db,
        sql`select count(*) as total from ${this.#name} where ${whereOf(where, table, this.#dialect)}`,
      )
      return Number(row!.total)
    })
  }

  insert(records: Fields[]): Promise<Fields[]> {
    const chosen =
      this.#layout.countsIds && this.#dialect.name === 'postgres'
        ? records.flatMap((record) => (record[this.#idField] as number | bigint | undefined) ?? [])
        : []
    const isOneStatement =
      records.length === 1 && chosen.length === 0 && this.#dialect.name !== 'mysql' && !inTransaction()
    return this.#use(isOneStatement ? onDatabase : atomically, async (db, table) => {
      if (chosen.length > 0)
        await this.#countPast(
          db,
          table,
          chosen.reduce((most, id) => (id > most ? id : most)),
        )
      const stored: Fields[] = []
      for (const record of records) stored.push(await this.#insertOne(db, table, record))
      return stored
    })
  }

  replace(where: Condition, change: (stored: Fields) => Fields): Promise<Fields[]> {
    return this.#use(atomically, async (db, table) => {
      const results: Fields[] = []
      for (const stored of await this.#lock(db, table, where)) {
        const record = change(stored)
        const fields = Object.keys({ ...stored, ...record }).filter(
          (field) => !isDeepStrictEqual(stored[field], record[field]),
        )
        const values = this.#columnsFor(table, fields).map(
          (column) => sql`${sql.id(column.name)} = ${valueFor(column, record)}`,
        )
        const id = stored[this.#idField]
        const update = (): Sql =>
          sql`update ${this.#name} set ${sql.join(values)} where ${whereOf(this.#withId(id), table, this.#dialect)}`
        results.push(values.length === 0 ? stored : await this.#write(db, table, update(), id))
      }
      return results
    })
  }

  delete(where: Condition): Promise<Fields[]> {
    return this.#use(atomically, async (db, table) => {
      const records = await this.#lock(db, table, where)
      for (let from = 0; from < records.length; from += 1000) {
        const values = records.slice(from, from + 1000).map((record) => record[this.#idField] as Scalar)
        await run(
          db,
          sql`delete from ${this.#name} where ${whereOf({ op: 'in', field: this.#idField, values }, table, this.#dialect)}`,
        )
      }
      return records
    })
  }

  get #idField(): string {
    return this.#layout.schema.idField
  }

  #prepare(): Promise<Table> {
    return prepareTable(this.#db, this.#options, this.#layout, (table) => (this.#table = table))
  }

  async #use<Result>(how: typeof onDatabase, work: (db: Database, table: Table) => Promise<Result>): Promise<Result> {
    let table = this.#table
    try {
      const ready = (table ??= await this.#prepare())
      return await how(this.#db, (db) => work(db.withoutPlugins(), ready))
    } catch (error) {
      throw translated(error, (name) => table?.fieldsByName.get(name))
    }
  }

  async #find(db: Database, table: Table, where: Condition, tail: Sql): Promise<Fields[]> {
    const rows = await run(
      db,
      sql`select ${selectionOf(table)} from ${this.#name} where ${whereOf(where, table, this.#dialect)} ${tail}`,
    )
    return rows.map((row) => recordFrom(row, table))
  }

  /** Locked in id order, so that two bulk writes cannot hold each other up for good. */
  #lock(db: Database, table: Table, where: Condition): Promise<Fields[]> {
    const order = orderOf([{ field: this.#idField, direction: 1 }], table, this.#dialect, this.#idField)
    return this.#find(
      db,
      table,
      where,
      sql`order by ${order} ${sql.raw(this.#dialect.name === 'sqlite' ? '' : 'for update')}`,
    )
  }

  #insertOne(db: Database, table: Table, record: Fields): Promise<Fields> {
    const columns = this.#columnsFor(table, Object.keys(record))
    const values =
      columns.length > 0
        ? sql`(${sql.join(columns.map(({ name }) => sql.id(name)))}) values (${sql.join(columns.map((column) => valueFor(column, record)))})`
        : sql.raw(this.#dialect.name === 'mysql' ? '() values ()' : 'default values')
    return this.#write(db, table, sql`insert into ${this.#name} ${values}`, record[this.#idField])
  }

  /** Runs a statement that writes one row, and gives the row as it is then stored. */
  async #write(db: Database, table: Table, statement: Sql, id: unknown): Promise<Fields> {
    if (this.#dialect.name !== 'mysql')
      return recordFrom((await run(db, sql`${statement} returning ${selectionOf(table)}`))[0]!, table)
    const { insertId } = await statement.execute(db)
    // Given an id of 0, MySQL counts one up instead.
    return (await this.#lock(db, table, this.#withId(this.#layout.countsIds && insertId && !id ? insertId : id)))[0]!
  }

  /** PostgreSQL's counter does not notice a chosen id. The lock keeps other inserts from drawing one meanwhile. */
  async #countPast(db: Database, table: Table, id: number | bigint): Promise<void> {
    const counter = sql`pg_get_serial_sequence(quote_ident(${this.#options.table}), ${table.columns.get(this.#idField)!.name})`
    await run(db, sql`lock table ${this.#name} in share row exclusive mode`)
    await run(
      db,
      sql`select setval(${counter}, ${id}::bigint) where ${id}::bigint > coalesce(pg_sequence_last_value(${counter}::regclass), 0)`,
    )
  }

  #withId(id: unknown): Condition {
    return { op: 'eq', field: this.#idField, value: id as Scalar }
  }

  #columnsFor(table: Table, fields: string[]): Column[] {
    return fields.map((field) => {
      const column = table.columns.get(field)
      if (!column) throw mistakes.fieldWithoutColumn(this.#options.table, field)
      return column
    })
  }
}

async function run(db: Database, statement: Sql): Promise<Fields[]> {
  return (await statement.execute(db)).rows as Fields[]
}

function selectionOf({ columns }: Table): Sql {
  return sql.join([...columns.values()].map(({ select, ref, name }) => sql`${select(ref)} as ${sql.id(name)}`))
}

function valueFor({ field, encode }: Column, record: Fields): unknown {
  return record[field] === undefined ? null : encode(record[field])
}

function recordFrom(row: Fields, { columns }: Table): Fields {
  const record: Fields = {}
  for (const { field, name, decode } of columns.values()) if (row[name] !== null) record[field] = decode(row[name])
  return record
}
