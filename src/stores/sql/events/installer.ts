import { sleep } from '../../../values/real-timers'
import type { StoreLog } from '../../storage'
import { postgresTypes } from '../codecs/postgres'
import { sqliteTypes } from '../codecs/sqlite'
import { dialectOf } from '../dialects'
import { sql, type Database } from '../kysely'
import { isLockTimeout } from '../schema/alter'
import { describeTable, patienceMs } from '../schema/migrate'
import type { MigrateCommand } from '../table'
import { atomically } from '../transactions'
import { formatVersion, type Integer, type LogTables, type TriggerState } from './log-tables'
import { mistakes } from './mistakes'
import { possibleColumns } from './recorded-rows'
import type { TrackedTable } from './tracked-tables'

const longestPauseMs = 1000

/** One change to the schema. It is planned afresh for each try, since another instance may have made it. */
interface Step {
  /** What it does, in words that follow "to". */
  readonly purpose: string
  readonly isAllowed: boolean
  plan(connection: Database): Promise<TriggerState>
}

/** What an installer needs to know. */
export interface InstallSettings {
  readonly log: StoreLog
  /** How long a model's columns are still recorded after its last instance was heard of. */
  readonly graceMs: number
  /** Set by `alula migrate`, which also installs what `migrate: false` keeps a start from installing. */
  readonly command?: MigrateCommand | undefined
}

/** Makes the log's tables, and keeps each table's triggers recording the columns of every model that is in use. */
export class Installer {
  readonly #tables: LogTables
  readonly #tracked: readonly TrackedTable[]
  readonly #settings: InstallSettings
  /** False only in a dry run. */
  #hasLog = false

  constructor(tables: LogTables, tracked: readonly TrackedTable[], settings: InstallSettings) {
    this.#tables = tables
    this.#tracked = tracked
    this.#settings = settings
  }

  async install(): Promise<void> {
    const tables = this.#tables
    await this.#carryOut(patienceMs, {
      purpose: "make the log's tables",
      isAllowed: this.#tracked.length === 0 || this.#tracked.some(({ mayAlter }) => mayAlter),
      async plan(connection) {
        const exists = await tables.locate(connection)
        return { isSufficient: exists, statements: exists ? [] : tables.createStatements() }
      },
    })
    this.#hasLog = await tables.locate(tables.db)
    if (this.#hasLog) {
      await this.#checkFormat()
    }
    await this.updateTriggers(patienceMs)
  }

  /** Says that this instance's models are in use, and mends any triggers that differ from what all models need. */
  async updateTriggers(waitMs: number): Promise<void> {
    if (!this.#settings.command?.isDryRun) {
      await this.#renewModels()
    }
    for (const table of this.#tracked) {
      await this.#carryOut(waitMs, {
        purpose: `record the changes of '${table.name}'`,
        isAllowed: table.mayAlter,
        plan: (connection) => this.#planTriggers(connection, table),
      })
    }
  }

  async #checkFormat(): Promise<void> {
    const tables = this.#tables
    const [format] = await tables.ask<{ version: Integer }>(sql`select version from ${tables.table('format')}`)
    if (Number(format?.version) !== formatVersion) {
      throw mistakes.laterLogFormat(`${tables.prefix}_log_format`, Number(format?.version))
    }
  }

  /** A durable listener keeps its model in use, so that it finds all its columns when it comes back. */
  async #renewModels(): Promise<void> {
    const tables = this.#tables
    const models = tables.table('models')
    for (const { source, digest, keys } of this.#tracked.flatMap(({ stores }) => stores)) {
      await tables.ask(sql`
        insert into ${models} values (${source}, ${digest}, ${JSON.stringify(keys)}, ${tables.now} + ${this.#settings.graceMs})
        on conflict (source, digest) do update set expires_at = excluded.expires_at`)
    }
    await tables.ask(sql`
      delete from ${models} where expires_at < ${tables.now}
        and (source, digest) not in (select source, model from ${tables.table('listeners')})`)
  }

  async #planTriggers(connection: Database, { source, name, stores, mayAlter }: TrackedTable): Promise<TriggerState> {
    const tables = this.#tables
    const { command } = this.#settings
    const { place, facts } = await describeTable(connection, name)
    const wanted = new Set(stores.flatMap(({ keys }) => keys))
    // An instance that only checks the triggers asks for no more than its own columns.
    if (this.#hasLog && (mayAlter || command)) {
      const query = sql`select columns from ${tables.table('models')} where source = ${source}`
      for (const model of await tables.ask<{ columns: string }>(query, connection)) {
        for (const key of JSON.parse(model.columns) as string[]) {
          wanted.add(key)
        }
      }
    }
    const possible = possibleColumns(facts, dialectOf(connection).name === 'sqlite' ? sqliteTypes : postgresTypes)
    // A dry run has not added the model's new columns to the table.
    const planned = command?.isDryRun ? stores.flatMap(({ decoder }) => decoder.columns) : []
    const byKey = new Map([...possible, ...planned].map((column) => [column.key, column]))
    const columns = [...wanted].sort().flatMap((key) => byKey.get(key) ?? [])
    // The table has been dropped since the start.
    if (columns.length === 0) {
      return { isSufficient: true, statements: [] }
    }
    return tables.triggersFor(connection, { source, place, facts, columns })
  }

  /** Tries a step with short waits for its locks, until `waitMs` have passed. With nothing to change it takes no lock. */
  async #carryOut(waitMs: number, step: Step): Promise<void> {
    const { command, log } = this.#settings
    const { isSufficient, statements } = await step.plan(this.#tables.db)
    const isAllowed = step.isAllowed || command !== undefined
    if (!isAllowed && !isSufficient) {
      throw mistakes.logNotInstalled(step.purpose, statements)
    }
    if (!isAllowed || statements.length === 0) {
      return
    }
    if (command?.isDryRun) {
      return statements.forEach((statement) => command.onStatement(statement))
    }

    log.info({}, `Altering the database to ${step.purpose}`)
    const deadline = Date.now() + waitMs
    for (let pauseMs = 25; ; pauseMs = Math.min(pauseMs * 2, longestPauseMs)) {
      try {
        const done = await this.#attempt(step)
        return done.forEach((statement) => command?.onStatement(statement))
      } catch (error) {
        if (!isLockTimeout(error) || Date.now() > deadline) {
          const failure = mistakes.logInstallFailed(step.purpose, (error as Error).message, statements)
          throw Object.assign(failure, { cause: error })
        }
      }
      // At random, so that instances which got in each other's way do not do so again.
      await sleep(pauseMs * (0.5 + Math.random()))
    }
  }

  #attempt(step: Step): Promise<readonly string[]> {
    return atomically(this.#tables.db, async (connection) => {
      await this.#tables.lockSchema(connection)
      const { statements } = await step.plan(connection)
      for (const statement of statements) {
        await this.#tables.ask(sql.raw(statement), connection)
      }
      return statements
    })
  }
}
