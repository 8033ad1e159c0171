import type { App } from '../../../app/app'
import { checkNames } from '../../../errors/names'
import { definePlugin } from '../../../plugin'
import { dialectOf } from '../dialects'
import type { Database } from '../kysely'
import { storesMade, type MigratableStore, type SqlOptions } from '../sql-service'
import type { MigrateCommand } from '../table'
import { mistakes } from './mistakes'
import { PostgresLog } from './postgres'
import { SqliteLog } from './sqlite'
import { TriggerTracker } from './tracker'

/** What `sqlEvents` takes. */
export interface SqlEventsOptions {
  /** The database, as its stores were given it. PostgreSQL 13 or later, or SQLite. */
  db: SqlOptions['db']
  /** Starts the name of each table and trigger, so that several apps can share one database. Default: `'alula'`. */
  prefix?: string
  /** How long an instance may be silent before others count it as lost and take over its listeners, in milliseconds. Default: 5,000. */
  instanceTimeout?: number
}

/**
 * Records each change to the tables of `db` by triggers, whoever makes it. Live lists then follow every write, several
 * instances act as one with no Redis, and `service.onChange` loses no change.
 *
 * @example
 * app.configure(sqlEvents({ db }))
 */
export function sqlEvents(options: SqlEventsOptions): (app: App) => void {
  const { prefix = 'alula', instanceTimeout = 5000 } = options
  const db = options.db as Database | undefined
  checkNames(Object.keys(options), ['db', 'prefix', 'instanceTimeout'], 'sqlEvents()')
  const isTimeout = Number.isInteger(instanceTimeout) && instanceTimeout >= 100 && instanceTimeout <= 3_600_000
  if (typeof db?.getExecutor !== 'function' || !/^[a-z_][a-z\d_]{0,29}$/.test(prefix) || !isTimeout) {
    throw mistakes.badSqlEventsOptions()
  }
  const dialect = dialectOf(db).name
  if (dialect === 'mysql') {
    throw mistakes.noTriggerSupport()
  }

  return definePlugin('sqlEvents', (host) => {
    const tables = dialect === 'postgres' ? new PostgresLog(db, prefix) : new SqliteLog(db, prefix)
    const tracker = new TriggerTracker(host, tables, instanceTimeout)
    host.setChangeTracker(tracker)
    host.addCheck('sqlEvents', () => tracker.check())
    offerToMigrate(tracker)
  })
}

/** `alula migrate` takes the log for one more store. */
function offerToMigrate(tracker: TriggerTracker): void {
  let command: MigrateCommand | undefined
  storesMade.publish({
    obey(given) {
      command = given
    },
    isMounted: () => true,
    prepare: () => (command ? tracker.migrate(command) : Promise.resolve()),
  } satisfies MigratableStore)
}
