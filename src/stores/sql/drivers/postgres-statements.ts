import { hash } from 'node:crypto'
import type * as Pg from 'pg'
import { maxPreparedLength, maxPreparedStatements } from './driver'

type Parser = (text: string) => unknown
type Done = (error: (Error & { code?: string }) | null, result: { rows: unknown[][] }) => void

/** A statement that one connection has prepared, or is about to. */
export interface Prepared {
  /** A hash of the text, so that it means the same to every client of a pooler. */
  readonly name: string
  readonly text: string
  /** What reads each column of its rows. Absent until the statement has run once without a fault. */
  parsers: Parser[] | undefined
  /** Whether a migration has made it useless. */
  isOutdated: boolean
}

/** The prepared statements of one connection. Past their limit, each new one replaces the oldest. */
export class PreparedStatements {
  readonly #client: Pg.Client
  readonly #toParameter: (value: unknown) => string | Buffer | null
  readonly #byText = new Map<string, Prepared>()
  /** The names that the server is yet to be told to forget. */
  readonly #toClose: string[] = []

  constructor(client: Pg.Client, pg: typeof Pg) {
    this.#client = client
    this.#toParameter = (pg as unknown as PgWithUtils).utils.prepareValue
  }

  /** The statement with this text, unless it cannot be kept. */
  find(text: string): Prepared | undefined {
    if (text.length > maxPreparedLength) {
      return undefined
    }
    const statement = this.#byText.get(text) ?? this.#add(text)
    return statement.isOutdated ? undefined : statement
  }

  /**
   * Runs a statement that `find` gave. Its rows come as lists. Behind a pooler, another client may have prepared the
   * statement again after a migration, so its columns are described on every run.
   */
  run(statement: Prepared, parameters: readonly unknown[], isBehindPooler: boolean, done: Done): void {
    const values = parameters.map((value) => this.#toParameter(value))
    const query = new PreparedQuery(this.#client, statement, values, this.#toClose.splice(0), isBehindPooler)
    // The callback goes through pg, so that a tracer which wraps `query` sees the end too.
    const client = this.#client as unknown as { query(query: Pg.Submittable, done: Done): void }
    client.query(query, done)
  }

  #add(text: string): Prepared {
    const [oldest] = this.#byText.values()
    if (oldest && this.#byText.size === maxPreparedStatements) {
      this.#byText.delete(oldest.text)
      this.#toClose.push(oldest.name)
    }
    const statement = { name: `alula_${hash('sha1', text)}`, text, parsers: undefined, isOutdated: false }
    this.#byText.set(text, statement)
    return statement
  }
}

interface PgWithUtils {
  readonly utils: { readonly prepareValue: (value: unknown) => string | Buffer | null }
}

/**
 * One run of a prepared statement, as a custom query of pg. Its own query has the server describe the columns on every
 * run, and reading that description costs more than reading a row.
 */
class PreparedQuery implements Pg.Submittable {
  /** Set by pg. */
  callback!: Done
  readonly text: string
  readonly values: (string | Buffer | null)[]
  readonly #client: Pg.Client
  readonly #statement: Prepared
  readonly #toClose: readonly string[]
  readonly #alwaysDescribes: boolean
  readonly #rows: unknown[][] = []
  #parsers: Parser[]
  #parserFailure: Error | undefined

  constructor(
    client: Pg.Client,
    statement: Prepared,
    values: PreparedQuery['values'],
    toClose: readonly string[],
    alwaysDescribes: boolean,
  ) {
    this.text = statement.text
    this.values = values
    this.#client = client
    this.#statement = statement
    this.#toClose = toClose
    this.#alwaysDescribes = alwaysDescribes
    this.#parsers = statement.parsers ?? []
  }

  submit(connection: Pg.Connection): void {
    const { name, text, parsers } = this.#statement
    connection.stream.cork()
    for (const unused of this.#toClose) {
      connection.close({ type: 'S', name: unused }, true)
    }
    if (!parsers) {
      // An earlier run may have prepared it and then failed. Closing a name that is not there is no fault.
      connection.close({ type: 'S', name }, true)
      connection.parse({ name, text, types: [] }, true)
    }
    connection.bind({ statement: name, values: this.values }, true)
    if (!parsers || this.#alwaysDescribes) {
      connection.describe({ type: 'P' }, true)
    }
    connection.execute(null, true)
    connection.sync()
    connection.stream.uncork()
  }

  handleRowDescription({ fields }: { fields: Pg.FieldDef[] }): void {
    this.#parsers = fields.map(({ dataTypeID }) => this.#client.getTypeParser(dataTypeID, 'text') as Parser)
  }

  handleDataRow({ fields }: { fields: unknown[] }): void {
    try {
      for (let at = 0; at < fields.length; at++) {
        const text = fields[at] as string | null
        fields[at] = text === null ? null : this.#parsers[at]?.(text)
      }
      this.#rows.push(fields)
    } catch (error) {
      // A user may have set a parser that throws, and pg calls this from a socket's event.
      this.#parserFailure = error as Error
    }
  }

  /** pg calls this too. The answer is whole only once the server is ready again, since the commit may still fail. */
  handleCommandComplete(): void {}

  handleError(error: Error): void {
    this.callback(error, { rows: [] })
  }

  handleReadyForQuery(): void {
    this.#statement.parsers = this.#parsers
    this.callback(this.#parserFailure ?? null, { rows: this.#rows })
  }
}
