import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { TypedService, type AppOptions, type FieldOptions } from 'alula'
import { definePlugin, type Change } from 'alula/plugin'
import { connect, sqlEvents, SqlService, type SqlEventsOptions, type SqlOptions } from 'alula/sql'
import { modelOf, run } from '../stores/schemas/support'
import { needs } from '../support/needs'
import { scratchFolder } from '../support/processes'
import { atEnd, loggedApp } from '../support/serve'

export type Dialect = 'sqlite' | 'postgres'
export type Fields = Record<string, FieldOptions>

export const cardFields: Fields = { id: { type: String }, team: { type: String }, rank: { type: 'integer' } }

/** The manual's own statement for removing the log from PostgreSQL. */
export function removalSql(prefix: string) {
  const [, statement] = /```sql\n(do \$\$.*?)```/s.exec(readFileSync('docs/sql-events.md', 'utf8'))!
  return statement!.replaceAll('alula_log_', `${prefix}_log_`)
}

interface InstanceOptions {
  url?: string
  fields?: Fields
  store?: Partial<SqlOptions>
  log?: Partial<SqlEventsOptions>
  app?: AppOptions
  /** A plugin to configure ahead of sqlEvents. */
  first?: ((app: any) => void) | undefined
}

/** A table's name and a log of the test's own, and a connection that stands for another program. */
export function sandbox(dialect: Dialect) {
  const url = dialect === 'sqlite' ? `sqlite:${join(scratchFolder(), 'app.sqlite')}` : process.env.POSTGRES_URL!
  const prefix = `t_${randomBytes(6).toString('hex')}`
  const table = `${prefix}_cards`
  const db = connect<any>(url)
  atEnd(async () => {
    if (dialect === 'postgres') {
      await run(db, removalSql(prefix), `drop table if exists ${table}, ${prefix}_members cascade`)
    }
    await db.destroy()
  })

  /** An app with the table at `/cards`, which is not started yet. */
  function instance(options: InstanceOptions = {}) {
    const own = connect<any>(options.url ?? url)
    atEnd(() => own.destroy())
    const { app, logs } = loggedApp(options.app)
    const store = (fields: Fields, more: Partial<SqlOptions> = {}) =>
      new TypedService<any, any>(modelOf(fields), new SqlService({ db: own, table, multi: true, ...more }))
    options.first?.(app)
    app.configure(sqlEvents({ db: own, prefix, ...options.log }))
    app.use('/cards', store(options.fields ?? cardFields, options.store))

    /** Collects what followers of a service are told. */
    function follow(path = 'cards') {
      const changes: Change[] = []
      app.configure(
        definePlugin('follower', (host) => {
          host.follow(path, (change) => void changes.push(change))
          // A start begins with a reset.
          host.onStart(() => void changes.splice(0))
        }),
      )
      return changes
    }
    return { app, logs, db: own, store, follow, cards: app.service('cards') as any }
  }

  const count = async (name: string) => Number((await run(db, `select count(*) as n from ${prefix}_log_${name}`))[0].n)
  return { url, prefix, table, db, instance, count, outside: (...statements: string[]) => run(db, ...statements) }
}

/** Declares a suite for SQLite and one for PostgreSQL. */
export function onBoth(title: string, suite: (dialect: Dialect) => void) {
  describe(`${title} on SQLite`, () => suite('sqlite'))
  needs('POSTGRES_URL')(`${title} on PostgreSQL`, () => suite('postgres'))
}

/** A live list of cards, once it has its first rows. */
export async function liveList(client: any, query: object = {}, path = 'cards') {
  const list = client.service(path).live({ query })
  await new Promise<void>((resolve) => list.subscribe(() => list.getStatus() === 'live' && resolve()))
  return { list, ids: () => list.getSnapshot().map(({ id }: any) => id) }
}
