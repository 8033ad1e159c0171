import { randomBytes } from 'node:crypto'
import { MapService, type StoreOptions } from 'alula'
import { MongoService } from 'alula/mongo'
import { connect, SqlService } from 'alula/sql'
import type { Kysely } from 'kysely'
import { MongoClient } from 'mongodb'
import { mingoCollection } from './mingo'
import { needs } from './needs'

const uniqueName = () => `t_${randomBytes(6).toString('hex')}`

export interface TestDatabase {
  url: string
  db: Kysely<any>
  /** A name for a table that is dropped after the suite. */
  table: () => string
}

/** Declares a suite for each SQL database that is at hand. */
export function onEveryDatabase(title: string, suite: (database: TestDatabase) => void) {
  const run = (url: string) => () => {
    const db = connect<any>(url)
    const tables: string[] = []
    afterAll(async () => {
      for (const table of tables) {
        await db.schema.dropTable(table).ifExists().execute()
      }
      await db.destroy()
    })
    suite({ url, db, table: () => tables[tables.push(uniqueName()) - 1]! })
  }
  describe(`${title} on SQLite`, run('sqlite::memory:'))
  needs('POSTGRES_URL')(`${title} on PostgreSQL`, run(process.env.POSTGRES_URL!))
  needs('MYSQL_URL')(`${title} on MariaDB`, run(process.env.MYSQL_URL!))
}

/** Declares a suite for each store. */
export function onEveryStore(title: string, suite: (make: (options: StoreOptions) => any) => void) {
  describe(`${title} on MapService`, () => suite((options) => new MapService(options)))
  onEveryDatabase(title, ({ db, table }) => suite((options) => new SqlService({ db, table: table(), ...options })))
  describe(`${title} on a mingo collection`, () =>
    suite((options) => new MongoService(mingoCollection('items'), options)))
  // CI has no MongoDB server, so this one suite may always skip.
  if (!process.env.MONGODB_URL) {
    return void process.stderr.write(`Skipped "${title} on MongoDB": it needs MONGODB_URL.\n`)
  }
  describe(`${title} on MongoDB`, () => {
    const client = new MongoClient(process.env.MONGODB_URL!)
    const db = client.db(uniqueName())
    afterAll(() => db.dropDatabase().finally(() => client.close()))
    suite((options) => new MongoService(db.collection(uniqueName()), options))
  })
}
