import { taken } from '../../errors/taken'
import { canonicalDecimal } from '../../query/decimals'
import { toJson } from '../../values/json'
import type { Fields } from '../../values/records'
import type { Layout } from '../storage'

/** The values of one unique field, or of one unique set of fields, that rows in memory have taken. */
export class UniqueIndex {
  readonly #fields: readonly string[]
  readonly #layout: Layout
  /** The key of the row that holds each combination of values. */
  readonly #holders = new Map<string, string>()

  constructor(fields: readonly string[], layout: Layout) {
    this.#fields = fields
    this.#layout = layout
  }

  /** Throws a 409 where these rows, given by their keys, would clash with each other or with a row that stays. */
  check(rows: ReadonlyMap<string, Fields>): void {
    const seen = new Set<string>()
    for (const row of rows.values()) {
      const values = this.#valuesOf(row)
      if (values === undefined) {
        continue
      }
      const holder = this.#holders.get(values)
      if (seen.has(values) || (holder !== undefined && !rows.has(holder))) {
        throw taken(this.#fields)
      }
      seen.add(values)
    }
  }

  add(key: string, row: Fields): void {
    const values = this.#valuesOf(row)
    if (values !== undefined) {
      this.#holders.set(values, key)
    }
  }

  remove(row: Fields): void {
    const values = this.#valuesOf(row)
    if (values !== undefined) {
      this.#holders.delete(values)
    }
  }

  /** A row's values as one text, or `undefined` where it lacks one and so clashes with nothing. */
  #valuesOf(row: Fields): string | undefined {
    const values = this.#fields.map((field) =>
      this.#layout.fields.get(field)?.format === 'decimal' ? canonicalDecimal(row[field]) : row[field],
    )
    return values.includes(undefined) ? undefined : toJson(values)
  }
}
