import type { Awaitable } from '../../values/awaitable'
import type { Fields } from '../../values/records'
import type { Dialect } from './dialects'
import { kysely, type Database } from './kysely'

/** A row by its columns' names, or as a list in their order. */
export type Row = Fields | unknown[]

/** What a statement gives. */
export interface Outcome {
  readonly rows: Row[]
  readonly insertId?: bigint | undefined
}

/** One statement's values. Its text is plain, since building and compiling a query tree costs more than SQLite's own work. */
export class Values {
  readonly list: unknown[] = []
  /** Whether one plan suits the statement whatever its values, as with a key. */
  isPlannedOnce = false
  readonly #isNumbered: boolean

  constructor({ name }: Dialect) {
    this.#isNumbered = name === 'postgres'
  }

  /** Keeps a value, and gives its placeholder. Call it in the order of the text. */
  readonly bind = (value: unknown): string => {
    const count = this.list.push(value)
    return this.#isNumbered ? `$${count}` : '?'
  }
}

/** Runs a statement. */
export type Run = (text: string, values: Values) => Awaitable<Outcome>

/** For a database that `connect` opened: runs a statement outside any transaction, straight on the driver. */
export const shortcuts = new WeakMap<Database, Run>()

/** Runs statements on a Kysely, past its plugins. */
export function runnerOn(db: Database): Run {
  const bare = db.withoutPlugins()
  return (text, { list }) => bare.executeQuery<Fields>(kysely.CompiledQuery.raw(text, list))
}
