import { TextCache } from './text-cache'

const mostTexts = 64
const longestKey = 1024

/**
 * Builds the statements that give a table's columns, and keeps the usual ones. A driver finds a prepared statement by its
 * text, and the columns can take thousands of characters. A string that is kept need not be joined and hashed again.
 */
export class StatementTexts {
  readonly #table: string
  readonly #selection: string
  readonly #selects = new TextCache<string>(mostTexts, longestKey)
  readonly #writes = new TextCache<string>(mostTexts, longestKey)

  constructor(table: string, selection: string) {
    this.#table = table
    this.#selection = selection
  }

  /** The `select` of all columns. `rest` is all that follows `where`. */
  selectWhere(rest: string): string {
    return (
      this.#selects.get(rest) ?? this.#selects.keep(rest, `select ${this.#selection} from ${this.#table} where ${rest}`)
    )
  }

  /** An `insert`, `update` or `delete` that gives all columns of its rows. */
  returning(write: string): string {
    return this.#writes.get(write) ?? this.#writes.keep(write, `${write} returning ${this.#selection}`)
  }
}
