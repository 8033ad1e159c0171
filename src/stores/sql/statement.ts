import type { CompiledQuery } from 'kysely'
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

/** How a store wants a statement run. Only the drivers of `connect` look at it. */
export interface RunOptions {
  /** Whether one plan suits the statement whatever its values, as with a key. See `fixed-plans.ts`. */
  readonly isPlannedOnce: boolean
  /** The driver stops reading, and throws `ResultTooLarge`, when the answer grows past this. */
  readonly maxBytes: number | undefined
  /** Whether it reads for a relation, and so may get a connection sooner. See `drivers/wait-queue.ts`. */
  readonly isForRelation?: boolean
}

/** One statement's values. Its text is plain, since building and compiling a query tree costs more than SQLite's own work. */
export class Values implements RunOptions {
  readonly list: unknown[] = []
  isPlannedOnce = false
  isForRelation = false
  maxBytes: number | undefined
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

/** A statement as it reaches a driver, from a store or from any other user of the Kysely. */
export interface Statement extends Pick<CompiledQuery, 'sql' | 'parameters'> {
  /** Present on the statements of stores and of their transactions. These have a timeout, and get their rows as lists. */
  readonly store?: RunOptions
  /** Whether it is sure to be outside a transaction, and so can be sent again after it was refused. */
  readonly isAlone?: boolean
}

/** Runs a store's statement. */
export type Run = (text: string, values: Values) => Awaitable<Outcome>

/** Runs a store's statements on a Kysely, past its plugins. */
export function runnerOn(db: Database): Run {
  const bare = db.withoutPlugins()
  return (text, values) => {
    const query: CompiledQuery & Statement = { ...kysely.CompiledQuery.raw(text, values.list), store: values }
    return bare.executeQuery<Row>(query)
  }
}

/** About how many bytes a row holds: the length of each text, and 8 for any other value. */
export function sizeOfValues(values: Iterable<unknown>): number {
  let size = 0
  for (const value of values) {
    size += typeof value === 'string' || value instanceof Uint8Array ? value.length : 8
  }
  return size
}
