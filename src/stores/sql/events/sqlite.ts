import { sqliteTypes } from '../codecs/sqlite'
import { sql, type Database, type Sql } from '../kysely'
import type { IndexFacts, TableFacts, TablePlace } from '../schema/facts'
import {
  bookmarkOf,
  digestOf,
  isSameEntry,
  LogTables,
  type Bookmark,
  type ChangeNews,
  type EventBatch,
  type Integer,
  type Placement,
  type Summary,
  type TriggerSpec,
  type TriggerState,
} from './log-tables'
import { memberStart, type RecordedColumn } from './recorded-rows'

const literal = (text: string): string => sqliteTypes.textLiteral(text)

/** The log on SQLite. It has one writer at a time, so triggers number their changes as they write them. */
export class SqliteLog extends LogTables {
  protected readonly clock = "cast((julianday('now') - 2440587.5) * 86400000 as integer)"

  async locate(connection: Database): Promise<boolean> {
    const found = await this.ask(
      sql`select 1 from sqlite_master where name = ${`${this.prefix}_log_format`}`,
      connection,
    )
    return found.length > 0
  }

  /** A trigger cannot write to another file. */
  canRecord({ schema = 'main' }: TablePlace, { kind }: TableFacts): boolean {
    return kind !== 'view' && schema === 'main'
  }

  /** The transaction has the whole file already. */
  lockSchema(): Promise<void> {
    return Promise.resolve()
  }

  async lastChange(): Promise<Bookmark> {
    const [last] = await this.ask<{ number: Integer; logged_at: Integer }>(
      sql`select number, logged_at from ${this.table('changes')} order by number desc limit 1`,
    )
    return bookmarkOf(last)
  }

  async changesAfter(from: Bookmark): Promise<ChangeNews> {
    const last = await this.lastChange()
    if (isSameEntry(last, from)) {
      return { last }
    }
    const summaries = await this.ask<Summary>(sql`
      select source, count(*) filter (where number > ${from.number}) as count,
        sum(${this.bytesOf('old_row')} + ${this.bytesOf('new_row')}) filter (where number > ${from.number}) as bytes,
        max(logged_at) filter (where number = ${from.number}) as marked_at
      from ${this.table('changes')} where number between ${from.number} and ${last.number} group by source`)
    return { last, summaries }
  }

  async appendEvents({ writer, firstSerial, texts, epoch }: EventBatch): Promise<Placement> {
    const events = this.table('events')
    const { insertId } = await sql`
      insert into ${events} (logged_at, epoch, writer, serial, entry)
      select ${this.now}, coalesce(${epoch ?? null}, (select epoch from ${events} order by number desc limit 1)),
        ${writer}, ${firstSerial} + key, value
      from json_each(${JSON.stringify(texts)})`.execute(this.db.withoutPlugins())
    const lastNumber = Number(insertId)
    const [before, last] = await this.ask<{ number: Integer; logged_at: Integer; epoch: Integer }>(sql`
      select number, logged_at, epoch from ${events}
      where number in (${lastNumber - texts.length}, ${lastNumber}) order by number`)
    return { after: bookmarkOf(before), loggedAt: bookmarkOf(last).loggedAt, epoch: Number(last?.epoch) }
  }

  bytesOf(column: string): Sql {
    return sql.raw(`coalesce(length(cast(${column} as blob)), 0)`)
  }

  async triggersFor(connection: Database, spec: TriggerSpec): Promise<TriggerState> {
    const { source, place, columns, facts } = spec
    const uniques = facts.indexes.filter(
      ({ isUnique, parts }) => isUnique && parts.every(({ column }) => column !== null),
    )
    const stamp = `/* columns ${digestOf([columns.map(({ key }) => key), uniques.map(({ parts }) => parts)])} */`
    const triggers = Object.entries(this.#definitionsOf(spec, uniques, stamp)).map(([suffix, definition]) => ({
      name: `${this.prefix}_log_${source}_${suffix}`,
      definition,
    }))
    const found = await this.ask<{ name: string; sql: string }>(
      sql`select name, sql from sqlite_master where type = 'trigger' and tbl_name = ${place.name} collate nocase`,
      connection,
    )
    const texts = triggers.map(({ name }) => found.find((one) => one.name === name)?.sql)
    if (texts.every((text) => text?.includes(stamp))) {
      return { isSufficient: true, statements: [] }
    }

    const statements = triggers.flatMap(({ name, definition }) => [
      `drop trigger if exists ${this.#quote(name)}`,
      `create trigger ${this.#quote(name)} ${definition}`,
    ])
    if (texts.includes(undefined)) {
      statements.push(this.#logging(source, 'reset', 'null', 'null'))
    }
    const starts = columns.map((column) => literal(memberStart(column)))
    return { isSufficient: texts.every((text) => starts.every((start) => text?.includes(start))), statements }
  }

  /** Each trigger, by the end of its name. `OR REPLACE` fires no delete trigger, so two of them note the rows in its way. */
  #definitionsOf(
    { source, place, columns }: TriggerSpec,
    uniques: IndexFacts[],
    stamp: string,
  ): Record<string, string> {
    const table = this.#quote(place.name)
    const object = (row: string): string =>
      `'{' || ${columns.map((one) => this.#member(one, row)).join(" || ',' || ")} || '}'`
    const trigger = (when: string, statement: string): string => `${when} on ${table} begin ${stamp} ${statement}; end`

    const partsOf = ({ parts }: IndexFacts): { column: string; collation: string }[] =>
      parts.map(({ column, collation }) => ({
        column: this.#quote(column ?? ''),
        collation: this.#quote(collation ?? 'binary'),
      }))
    const compared = (index: IndexFacts, operator: string, row: string): string =>
      partsOf(index)
        .map(({ column, collation }) => `other.${column} ${operator} ${row}.${column} collate ${collation}`)
        .join(' and ')
    const noteConflicts = (conditions: string[]): string =>
      `${this.#logging(source, 'conflict', object('other'), 'null')} from ${table} other where ${conditions.map((one) => `(${one})`).join(' or ')}`
    const uniqueColumns = new Set(uniques.flatMap(partsOf).map(({ column }) => column))

    return {
      insert: trigger('after insert', this.#logging(source, 'create', 'null', object('new'))),
      update: trigger('after update', this.#logging(source, 'change', object('old'), object('new'))),
      delete: trigger('after delete', this.#logging(source, 'remove', object('old'), 'null')),
      ...(uniques.length > 0 && {
        insert_conflict: trigger('before insert', noteConflicts(uniques.map((index) => compared(index, '=', 'new')))),
        update_conflict: trigger(
          `before update of ${[...uniqueColumns].join(', ')}`,
          noteConflicts(
            uniques.map((index) => `${compared(index, '=', 'new')} and not (${compared(index, 'is', 'old')})`),
          ),
        ),
      }),
    }
  }

  #logging(source: string, op: string, oldRow: string, newRow: string): string {
    return `insert into ${this.nameOf('changes')} (logged_at, source, op, old_row, new_row) select ${this.clock}, ${literal(source)}, '${op}', ${oldRow}, ${newRow}`
  }

  /** SQLite's JSON functions round a real and refuse a blob. `quote` keeps every digit, and `{}` stands for a blob. */
  #member(column: RecordedColumn, row: string): string {
    const value = column.select(`${row}.${this.#quote(column.name)}`)
    const json = `case typeof(${value}) when 'text' then json_quote(${value} || '') when 'null' then 'null' when 'blob' then '{}' else replace(quote(${value}), 'Inf', '9e999') end`
    return `(${literal(memberStart(column))} || ${json})`
  }

  #quote(name: string): string {
    return this.qualified({ schema: undefined, name })
  }
}
