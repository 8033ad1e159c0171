import { checkNames } from '../../../errors/names'
import { definePlugin, type MethodInfo, type ServiceInfo } from '../../../plugin'
import { trimSlashes } from '../../../values/paths'
import type { Database } from '../kysely'
import { SqlService, storesMade, storeTable, type MigratableStore, type SqlOptions } from '../sql-service'
import type { TableOptions } from '../table'
import { KeptAnswers } from './kept-answers'
import { KeyTable } from './key-table'
import { mistakes } from './mistakes'

/** What `idempotency` takes. */
export interface IdempotencyOptions {
  /** The very object that the stores were given, so that a key commits with their writes. */
  db: SqlOptions['db']
  /** The table of keys. Default: `'alula_idempotency'`. */
  table?: string
  /** Whether a missing table is made at start. Default: `true`. */
  migrate?: boolean
  /** How many seconds a key is kept. Default: a day. */
  expiresIn?: number
  /** The largest answer that is kept. The repeat of a call with a larger one is a 410. Default: 256 KiB. */
  maxAnswerBytes?: number
  /** The paths of further services, all of whose writes are on `db`. */
  include?: readonly string[]
  /** The paths of services to leave out, such as one that also writes elsewhere. */
  exclude?: readonly string[]
}

const optionNames = ['db', 'table', 'migrate', 'expiresIn', 'maxAnswerBytes', 'include', 'exclude']

/**
 * Makes a write with an `Idempotency-Key` happen once, however often it is sent. Alula's client then sends the writes
 * that this covers again after a break.
 *
 * @example
 * const db = connect('postgres://localhost/bank')
 * createApp().configure(idempotency({ db })).use('/accounts', new Accounts({ db, table: 'accounts' }))
 */
export function idempotency(options: IdempotencyOptions): ReturnType<typeof definePlugin> {
  checkNames(Object.keys(options), optionNames, 'idempotency()')
  const { table = 'alula_idempotency', migrate, expiresIn = 86_400, maxAnswerBytes = 256 * 1024 } = options
  const db = options.db as Database | undefined
  if (!db) {
    throw mistakes.badIdempotencyOption('db', 'is missing. Give it what connect() gave')
  }
  for (const [name, value] of Object.entries({ expiresIn, maxAnswerBytes })) {
    if (!Number.isFinite(value) || value <= 0) {
      throw mistakes.badIdempotencyOption(name, 'must be a number above 0')
    }
  }
  const include = (options.include ?? []).map(trimSlashes)
  const exclude = (options.exclude ?? []).map(trimSlashes)

  return definePlugin('idempotency', (host) => {
    const tableOptions: TableOptions = { table, migrate }
    const keys = new KeyTable(db, tableOptions, host.app.log)
    const answers = new KeptAnswers(db, keys, { expiresInMs: expiresIn * 1000, maxAnswerBytes }, host.app.log)
    const loginPath = (): string | undefined => host.app.get<{ path: string } | undefined>('alula/auth')?.path

    host.setIdempotencyStore({
      covers(method, service, services) {
        if (exclude.includes(service.path) || service.path === loginPath()) {
          return false
        }
        return include.includes(service.path) || writesOn(db, method, service, services)
      },
      runOnce: (call, run) => answers.runOnce(call, run),
    })
    host.onStart(async () => {
      exclude.forEach((path) => host.describe(path))
      for (const { path, isStore, instance } of include.map((path) => host.describe(path))) {
        if (path === loginPath() || (isStore && databaseOf(instance) !== db)) {
          throw mistakes.badIdempotencyOption('include', `has '${path}', whose writes are not on db. Take it out`)
        }
      }
      await keys.prepare()
      answers.startSweeping()
    })
    host.onClose(() => answers.stopSweeping())
    storesMade.publish({
      obey(command) {
        tableOptions.command = command
      },
      isMounted: () => true,
      prepare: () => keys.prepare(),
    } satisfies MigratableStore)
  })
}

function databaseOf(service: object): object | undefined {
  return service instanceof SqlService ? service[storeTable].db : undefined
}

/** A transaction is on whichever database its method uses. That is known only where the app's stores have just one. */
function writesOn(db: Database, method: MethodInfo, service: ServiceInfo, services: readonly ServiceInfo[]): boolean {
  if (service.isStore) {
    return databaseOf(service.instance) === db
  }
  return method.isTransactional && services.every(({ instance }) => (databaseOf(instance) ?? db) === db)
}
