import { subscribe } from 'node:diagnostics_channel'
import type { MigratableStore } from '../stores/sql/sql-service'
import type { MigrateCommand } from '../stores/sql/table'
import { loadApp } from './load-app'
import { UsageError } from './own-package'

/** Makes the changes to SQL tables that a start of the entry's app would make. Gives their SQL. */
export async function migrate(entry: string, isDryRun: boolean): Promise<string> {
  // Two stores on one table would each plan the same statement.
  const statements = new Set<string>()
  const print = (_facts: object, message: string): void => console.error(message)
  const command: MigrateCommand = {
    isDryRun,
    log: { info: print, warn: print },
    onStatement: (statement) => statements.add(statement),
  }
  const stores: MigratableStore[] = []
  // By the channel's name, since the entry may use another copy of Alula than this one.
  subscribe('alula.sql.store', (message) => {
    const store = message as MigratableStore
    store.obey(command)
    stores.push(store)
  })

  const { apps } = await loadApp(entry)
  // This builds the services that were mounted as classes, those of nested apps too.
  for (const app of apps) {
    app.describe()
  }
  const mounted = stores.filter((store) => store.isMounted())
  if (mounted.length === 0) {
    throw new UsageError(`${entry} mounts no SqlService, or uses a version of Alula from before alula migrate.`)
  }
  for (const store of mounted) {
    await store.prepare()
  }
  return statements.size === 0 ? '-- Nothing to change.\n' : [...statements].map((text) => `${text};\n`).join('')
}
