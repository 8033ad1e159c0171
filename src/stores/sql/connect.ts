import type { Kysely } from 'kysely'
import { checkNames } from '../../errors/names'
import { mysql, postgres, sqlite, type Opened } from './drivers'
import { kysely, type Database } from './kysely'
import { mistakes } from './mistakes'
import { shortcuts } from './statement'

/**
 * Opens a database by its URL: `sqlite:FILE`, `postgres://…` or `mysql://…`. Idle connections do not keep the process
 * alive; `db.destroy()` closes them. Give `prepare: false` behind a PostgreSQL pooler that has no prepared statements.
 */
export function connect<Tables = unknown>(url: string, options: { prepare?: boolean } = {}): Kysely<Tables> {
  checkNames(Object.keys(options), ['prepare'], 'connect()')
  const { dialect, shortcut } = open(url, options.prepare !== false, () => db)
  const db: Database = new kysely.Kysely({ dialect })
  if (shortcut) {
    shortcuts.set(db, shortcut)
  }
  return db as Kysely<Tables>
}

function open(url: string, prepares: boolean, db: () => Database): Opened {
  if (/^sqlite:./.test(url)) {
    return sqlite(url.replace(/^sqlite:(\/\/)?/, ''), db)
  }
  if (/^postgres(ql)?:\/\//.test(url)) {
    return postgres(url, prepares)
  }
  if (/^(mysql|mariadb):\/\//.test(url)) {
    return mysql(url)
  }
  throw mistakes.badDatabaseUrl()
}
