import { Field } from '../../../model/field'
import { modelPlanOf } from '../../../model/plan'
import type { Condition } from '../../../query/types'
import type { Fields } from '../../../values/records'
import { layoutOf } from '../../layout'
import type { StoreLog } from '../../storage'
import { columnOf, whereOf } from '../conditions'
import { dialectOf, type Dialect } from '../dialects'
import { translated } from '../failures'
import type { Database } from '../kysely'
import { lockRecords, queryRecords, valueFor, withIds, type TableAccess } from '../rows'
import { runnerOn, Values } from '../statement'
import { prepareTable, type Table, type TableOptions } from '../table'
import { onDatabase } from '../transactions'

/** One row of the table. It is a stored format. */
export class KeyRow {
  /** The digest of the caller and the key. */
  id!: string
  /** The version of this row's format. Only a row that the present transaction has just added has none. */
  @Field({ type: 'integer' }) format?: number
  /** The digest of the call. */
  @Field({ type: String }) digest?: string
  /** Absent where the answer was a stream, or too large. */
  @Field({ type: String }) answer?: string
  /** In milliseconds since 1970. */
  @Field({ type: 'integer', index: true }) expires?: number
}

/** The statements on the table of keys. They keep no state in a session, so they work behind a pooler. */
export class KeyTable {
  readonly #db: Database
  readonly #dialect: Dialect
  readonly #options: TableOptions
  readonly #log: StoreLog
  #table: Table | undefined

  constructor(db: Database, options: TableOptions, log: StoreLog) {
    this.#db = db
    this.#dialect = dialectOf(db)
    this.#options = options
    this.#log = log
  }

  /** Makes the table, or checks it. */
  async prepare(): Promise<void> {
    const layout = layoutOf(modelPlanOf(KeyRow, 'id'), 'id', false, this.#log)
    this.#table = await prepareTable(this.#db, this.#options, layout, () => {})
  }

  /** Locks a key's row for the present transaction, and adds it if there is none. It waits while another holds it. */
  lock(id: string): Promise<KeyRow> {
    return this.#run(async (access) => {
      const { table, dialect, run } = access
      const values = new Values(dialect)
      const key = table.key.quoted
      const insert = `insert into ${table.name} (${key}) values (${values.bind(id)})`
      // The update changes nothing, but it takes the lock.
      if (dialect.name === 'mysql') {
        await run(`${insert} on duplicate key update ${key} = ${key}`, values)
        return { id, ...(await lockRecords(access, withIds(table, [id])))[0] }
      }
      values.isPlannedOnce = true
      const upsert = `${insert} on conflict (${key}) do update set ${key} = excluded.${key} returning ${table.selection}`
      return { id, ...(await queryRecords(access, upsert, values))[0] }
    })
  }

  /** Fills in a row that the present transaction has locked. */
  async write(row: KeyRow): Promise<void> {
    await this.#run(async ({ table, dialect, run }) => {
      const values = new Values(dialect)
      values.isPlannedOnce = true
      const columns = [...table.columns.values()].filter((column) => column !== table.key)
      const settings = columns.map((column) => `${column.quoted} = ${values.bind(valueFor(column, { ...row }))}`)
      const where = whereOf(withIds(table, [row.id]), table, dialect, values)
      await run(`update ${table.name} set ${settings.join()} where ${where}`, values)
    })
  }

  /** Removes up to `count` rows that have expired, and says how many it found. */
  removeExpired(now: number, count: number): Promise<number> {
    return this.#run(async ({ table, dialect, run }) => {
      const isExpired: Condition = { op: 'lte', field: 'expires', value: now }
      const toFind = new Values(dialect)
      const found = `${whereOf(isExpired, table, dialect, toFind)} order by ${columnOf(table, 'expires').ref} limit ${count}`
      const { rows } = await run(`select ${table.key.ref} from ${table.name} where ${found}`, toFind)
      if (rows.length > 0) {
        // By id, so that MySQL locks no range. A key may have been taken again since, so the time is tested once more.
        const ids = rows.map((row) => Object.values(row as Fields)[0])
        const toRemove = new Values(dialect)
        const where = whereOf({ op: 'and', conditions: [withIds(table, ids), isExpired] }, table, dialect, toRemove)
        await run(`delete from ${table.name} where ${where}`, toRemove)
      }
      return rows.length
    })
  }

  async #run<Result>(work: (access: TableAccess) => Promise<Result>): Promise<Result> {
    const table = this.#table
    if (!table) {
      throw new Error('The table of idempotency keys is not prepared')
    }
    try {
      return await onDatabase(this.#db, (connection) =>
        work({ table, dialect: this.#dialect, run: runnerOn(connection) }),
      )
    } catch (error) {
      throw translated(error, table)
    }
  }
}
