import type { RowLock } from '../../query/types'
import { sql, type Database } from './kysely'
import { mistakes } from './mistakes'
import { toGlob, toLike, toRegex } from './patterns'

/** Keeps a value for a statement, and gives its placeholder. */
export type Bind = (value: unknown) => string

/** How statements are written for one of the three databases. */
export interface Dialect {
  readonly name: 'sqlite' | 'postgres' | 'mysql'
  readonly begin: string
  /** What ends a `select` that locks its rows. */
  readonly locks: Readonly<Record<RowLock, string>>
  /** A table's or a column's name, as SQL. */
  quote(name: string): string
  /** Tests text against a `$like` or `$ilike` pattern. */
  like(text: string, pattern: string, anyCase: boolean, bind: Bind): string
  /** Tests whether an expression is in a list of any length. `type` is what PostgreSQL casts each value to. */
  isAmong(expression: string, list: readonly unknown[], bind: Bind, type?: string): string
}

const quotingWith = (mark: string) => (name: string) => mark + name.replaceAll(mark, mark + mark) + mark

/** Up to here a list is quicker as placeholders than as one JSON value. */
const mostPlaceholders = 16

const sqlite: Dialect = {
  name: 'sqlite',
  // A deferred transaction that reads first cannot wait for another process's write.
  begin: 'begin immediate',
  // A transaction holds the whole database.
  locks: { exclusive: '', shared: '' },
  quote: quotingWith('"'),
  like: (text, pattern, anyCase, bind) => `${text} glob ${bind(toGlob(pattern, anyCase))}`,
  isAmong(expression, list, bind) {
    if (list.length <= mostPlaceholders) {
      return `${expression} in (${list.map((value) => bind(value)).join()})`
    }
    const items = list.map((value) => (typeof value === 'bigint' ? String(value) : JSON.stringify(value)))
    return `${expression} in (select value from json_each(${bind(`[${items.join()}]`)}))`
  },
}

const postgres: Dialect = {
  name: 'postgres',
  begin: 'begin',
  locks: { exclusive: ' for update', shared: ' for key share' },
  quote: quotingWith('"'),
  like: (text, pattern, anyCase, bind) =>
    anyCase ? `${text} ~ ${bind(toRegex(pattern))}` : `${text} like ${bind(toLike(pattern))} escape '!'`,
  isAmong: (expression, list, bind, type) => `${expression} = any(${bind(list)}${type ? `::${type}[]` : ''})`,
}

const mysql: Dialect = {
  name: 'mysql',
  begin: 'begin',
  locks: { exclusive: ' for update', shared: ' lock in share mode' },
  quote: quotingWith('`'),
  like(text, pattern, anyCase, bind) {
    const characters = `convert(${text} using utf8mb4) collate utf8mb4_bin`
    return anyCase
      ? `lower(${characters}) like ${bind(toLike(pattern.toLowerCase()))} escape '!'`
      : `${characters} like ${bind(toLike(pattern))} escape '!'`
  },
  // mysql2 writes an array into the statement as a list.
  isAmong: (expression, list, bind) => `${expression} in (${bind(list)})`,
}

/** How each dialect writes a name and a value. Class names would not do, since a minifier changes them. */
const dialectsBySample = new Map([
  ['"a" ?', sqlite],
  ['"a" $1', postgres],
  ['`a` ?', mysql],
])
const dialectsByAdapter = new WeakMap<object, Dialect>()

/** The dialect of a Kysely, which may come from another copy of the library. */
export function dialectOf(db: Database): Dialect {
  const { adapter } = db.getExecutor()
  const known = dialectsByAdapter.get(adapter)
  if (known) {
    return known
  }
  const dialect = dialectsBySample.get(sql`${sql.id('a')} ${1}`.compile(db.withoutPlugins()).sql)
  if (!dialect) {
    throw mistakes.unknownDialect(adapter.constructor.name)
  }
  dialectsByAdapter.set(adapter, dialect)
  return dialect
}
