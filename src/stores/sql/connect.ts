import type { Kysely } from 'kysely'
import { checkNames } from '../../errors/names'
import { dialectOn, registerDriver, type ConnectOptions, type Driver } from './drivers/driver'
import { mysql } from './drivers/mysql'
import { postgres } from './drivers/postgres'
import { sqlite } from './drivers/sqlite'
import { kysely, type Database } from './kysely'
import { mistakes } from './mistakes'
import { holdsConnection } from './transactions'

/** The longest time that a timer can count. */
const largestOption = 2 ** 31 - 1

const urls = new WeakMap<object, string>()

/** @internal A value that is the same for each connection that `connect` made to one URL. */
export function databaseOf(db: object): unknown {
  return urls.get(db) ?? db
}

/**
 * Opens a database by its URL: `sqlite:FILE`, `postgres://…` or `mysql://…`. Idle connections do not keep the process
 * alive; `db.destroy()` closes them.
 *
 * @example
 * const db = connect('postgres://localhost/todos', { timeout: 10_000, pool: 20 })
 */
export function connect<Tables = unknown>(url: string, options: ConnectOptions = {}): Kysely<Tables> {
  checkNames(Object.keys(options), ['timeout', 'pool', 'prepare'], 'connect()')
  for (const name of ['timeout', 'pool'] as const) {
    const value = options[name]
    if (value !== undefined && !(Number.isInteger(value) && value > 0 && value <= largestOption)) {
      throw mistakes.badConnectOption(name, value)
    }
  }
  const driver = open(url, options, () => holdsConnection(db))
  const db: Database = new kysely.Kysely({ dialect: dialectOn(driver) })
  registerDriver(db, driver)
  if (!url.includes(':memory:')) {
    urls.set(db, url)
  }
  return db as Kysely<Tables>
}

function open(url: string, options: ConnectOptions, isHeldByCaller: () => boolean): Driver {
  if (/^sqlite:./.test(url)) {
    return sqlite(url.replace(/^sqlite:(\/\/)?/, ''), options, isHeldByCaller)
  }
  if (/^postgres(ql)?:\/\//.test(url)) {
    return postgres(url, options)
  }
  if (/^(mysql|mariadb):\/\//.test(url)) {
    return mysql(url, options)
  }
  throw mistakes.badDatabaseUrl()
}
