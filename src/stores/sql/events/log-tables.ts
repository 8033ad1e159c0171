import { hash } from 'node:crypto'
import { dialectOf } from '../dialects'
import { sql, type Database, type Sql } from '../kysely'
import type { TableFacts, TablePlace } from '../schema/facts'
import type { ChangeRow, RecordedColumn } from './recorded-rows'

/** The version of the log's tables and functions, and of the rows in them. */
export const formatVersion = 1

/** A driver gives a 64-bit integer as a number, a bigint or text. */
export type Integer = number | bigint | string

/** One entry of the log. The time tells it from another that got the same number after a failover or a restore. */
export interface Bookmark {
  readonly number: number
  readonly loggedAt: number
}

/** What the triggers of one table are to record. */
export interface TriggerSpec {
  readonly source: string
  readonly place: TablePlace
  readonly facts: TableFacts
  readonly columns: readonly RecordedColumn[]
}

/** A table's triggers as they are, beside what they should be. */
export interface TriggerState {
  /** Whether every trigger is there, and records at least the wanted columns. */
  readonly isSufficient: boolean
  /** What makes them record just those columns. Empty where they do. */
  readonly statements: readonly string[]
}

/** Entries that one instance appends together. */
export interface EventBatch {
  readonly writer: string
  readonly firstSerial: number
  readonly texts: readonly string[]
  /** Begins a new epoch. */
  readonly epoch?: number
}

/** Where a batch of events was put. */
export interface Placement {
  /** The entry before the batch's first. */
  readonly after: Bookmark
  readonly loggedAt: number
  readonly epoch: number
}

/** With more of one table's changes than this at once, it is cheaper to read that table's lists again. */
export const mostReported = { rows: 1000, bytes: 4 * 1024 * 1024 }

/** One table's share of the changes after a bookmark. */
export interface Summary {
  readonly source: string
  readonly count: Integer
  readonly bytes: Integer | null
  /** When the change at the bookmark was logged, if it is this table's. */
  readonly marked_at: Integer | null
}

/** A change, and the table that it is of. */
export type SourcedChange = ChangeRow & { readonly source: string }

/** What follows a bookmark in the table of changes. */
export interface ChangeNews {
  readonly last: Bookmark
  /** Absent where the bookmark is still on the last change. */
  readonly summaries?: readonly Summary[] | undefined
  /** The changes of the tables that were asked for. Where they are absent, they must be read by themselves. */
  readonly rows?: readonly SourcedChange[] | undefined
}

/** The log's tables in one database. Subclasses hold what differs between PostgreSQL and SQLite. */
export abstract class LogTables {
  readonly db: Database
  readonly prefix: string
  protected schema: string | undefined
  readonly #bare: Database

  /** The database's clock, in milliseconds since 1970, as SQL. All instances go by it. */
  protected abstract readonly clock: string

  constructor(db: Database, prefix: string) {
    this.db = db
    this.prefix = prefix
    // A plugin might rename the rows' keys.
    this.#bare = db.withoutPlugins()
  }

  get now(): Sql {
    return sql.raw(this.clock)
  }

  /** Finds out where the tables are or will be, and says whether they exist. */
  abstract locate(connection: Database): Promise<boolean>
  /** Whether triggers on a table can write to the log. */
  abstract canRecord(place: TablePlace, facts: TableFacts): boolean
  abstract triggersFor(connection: Database, spec: TriggerSpec): Promise<TriggerState>
  /** Keeps other instances from altering the log until the transaction ends, and makes waits for locks short. */
  abstract lockSchema(connection: Database): Promise<void>
  /** The last change, once all that were committed before the call have their numbers. */
  abstract lastChange(): Promise<Bookmark>
  /** The same, with what has come since a bookmark. `sources` are the tables whose rows are wanted. */
  abstract changesAfter(from: Bookmark, sources: readonly string[]): Promise<ChangeNews>
  abstract appendEvents(batch: EventBatch): Promise<Placement>
  /** The size of a text column, as SQL. */
  abstract bytesOf(column: string): Sql

  /** The statements that make the tables. Changes and events each begin with one entry, and the last is never trimmed. */
  createStatements(): string[] {
    const key = dialectOf(this.db).name === 'sqlite' ? 'integer primary key' : 'bigint primary key'
    const create = (table: string, columns: string): string => `create table ${this.nameOf(table)} (${columns})`
    return [
      create('format', 'version integer primary key'),
      create(
        'changes',
        `number ${key}, logged_at bigint not null, source text not null, op text not null, old_row text, new_row text`,
      ),
      create(
        'events',
        `number ${key}, logged_at bigint not null, epoch bigint not null, writer text not null, serial bigint not null, entry text not null`,
      ),
      create('instances', 'name text primary key, expires_at bigint not null'),
      create(
        'models',
        'source text, digest text, columns text not null, expires_at bigint not null, primary key (source, digest)',
      ),
      create(
        'listeners',
        'source text, name text, model text not null, delivered bigint not null, holder text, held_until bigint not null, primary key (source, name)',
      ),
      `insert into ${this.nameOf('format')} values (${formatVersion})`,
      `insert into ${this.nameOf('changes')} values (1, ${this.clock}, '', 'reset', null, null)`,
      `insert into ${this.nameOf('events')} values (1, ${this.clock}, ${this.clock}, '', 0, '')`,
    ]
  }

  /** One of the log's tables, for a query. */
  table(name: 'format' | 'changes' | 'events' | 'instances' | 'models' | 'listeners'): Sql {
    return sql.raw(this.nameOf(name))
  }

  /** Runs a query, and gives its rows. */
  async ask<Row>(query: Sql, connection?: Database): Promise<Row[]> {
    const { rows } = await query.execute(connection?.withoutPlugins() ?? this.#bare)
    return rows as Row[]
  }

  /** The name of one of the log's tables or functions, as SQL. */
  protected nameOf(part: string): string {
    return this.qualified({ schema: this.schema, name: `${this.prefix}_log_${part}` })
  }

  protected qualified({ schema, name }: TablePlace): string {
    const dialect = dialectOf(this.db)
    return schema === undefined ? dialect.quote(name) : `${dialect.quote(schema)}.${dialect.quote(name)}`
  }
}

/** The bookmark of a row of the log. */
export function bookmarkOf(row: { number: Integer; logged_at: Integer } | undefined): Bookmark {
  if (!row) {
    throw new Error('The log lacks an entry that Alula keeps. Was a table of the log emptied by hand?')
  }
  return { number: Number(row.number), loggedAt: Number(row.logged_at) }
}

/** Whether two bookmarks are on the very same entry. */
export function isSameEntry(first: Bookmark, second: Bookmark): boolean {
  return first.number === second.number && first.loggedAt === second.loggedAt
}

/** A short text that stands for a value in a name or a comment. */
export function digestOf(value: unknown): string {
  return hash('sha1', JSON.stringify(value)).slice(0, 12)
}
