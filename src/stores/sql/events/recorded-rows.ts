// A trigger records a row as a JSON object. Each value is what a store's own SELECT would give, so its codec decodes it.
import { hash } from 'node:crypto'
import type { TrackedChange } from '../../../changes/tracker'
import type { Fields } from '../../../values/records'
import type { Codec, ColumnTypes, FieldType } from '../codecs/codec'
import type { TableFacts } from '../schema/facts'
import type { Column, Table } from '../table'

/** A column in the form that some model reads it in. Two models may read one column in two forms. */
export interface RecordedColumn {
  /** The column's name, and a digest of the form. */
  readonly key: string
  readonly name: string
  readonly select: Codec['select']
}

/** A row of the table of changes. SQLite's `conflict` tells of a row that `OR REPLACE` may have removed with no trigger. */
export interface ChangeRow {
  readonly op: TrackedChange['op'] | 'conflict'
  readonly old_row: string | null
  readonly new_row: string | null
}

const fieldTypes: FieldType[] = ['string', 'day', 'decimal', 'integer', 'number', 'bigint', 'boolean', 'date', 'json']

/** How a column is recorded. */
export function recordedColumn(name: string, select: Codec['select']): RecordedColumn {
  return { key: `${name}:${hash('sha1', select('column')).slice(0, 4)}`, name, select }
}

/** Every form in which a model could read the table's columns. Other instances name theirs by key, and never send SQL. */
export function possibleColumns({ columns, server }: TableFacts, types: ColumnTypes): RecordedColumn[] {
  const targets = fieldTypes.flatMap((type) => [undefined, 'string' as const].map((itemKind) => ({ type, itemKind })))
  return columns.flatMap((column) =>
    targets.flatMap((target) => {
      const codec = types.codecFor({ ...target, field: column.name, column, server, misread: () => {} })
      return codec ? recordedColumn(column.name, codec.select) : []
    }),
  )
}

/** The start of a column's member in the JSON object. */
export function memberStart({ key }: RecordedColumn): string {
  return `${JSON.stringify(key)}:`
}

interface DecodedRow {
  readonly record: Fields
  /** False where the row was recorded without one of the model's columns, or with a value that JSON cannot hold. */
  readonly isComplete: boolean
}

/** Reads recorded rows as one store's records. */
export class RowDecoder {
  readonly columns: readonly (RecordedColumn & Pick<Column, 'field' | 'decode'>)[]
  readonly #idField: string
  readonly #resultOf: (row: Fields) => Fields

  constructor(table: Table, facts: TableFacts, resultOf: (row: Fields) => Fields) {
    this.#resultOf = resultOf
    // On SQLite a model may spell a column in another letter case than the table does.
    const spellings = facts.columns.map(({ name }) => name)
    const storedName = (name: string): string =>
      spellings.includes(name) ? name : (spellings.find((one) => one.toLowerCase() === name.toLowerCase()) ?? name)
    this.columns = [...table.columns.values()].map(({ name, select, field, decode }) => ({
      ...recordedColumn(storedName(name), select),
      field,
      decode,
    }))
    this.#idField = table.key.field
  }

  /** The changes for lists and rules. A filter would misjudge a row that lacks a value, so such a row is left out. */
  forReaders(row: ChangeRow): TrackedChange[] {
    const { op, old_row } = row
    const change: ChangeRow = op === 'conflict' ? { op: 'change', old_row, new_row: old_row } : row
    return this.#changesIn(change, ({ record, isComplete }) => (isComplete ? record : undefined))
  }

  /** The changes for a durable listener, which gets whatever values were recorded, in the form that a read gives. */
  forListener(row: ChangeRow): TrackedChange[] {
    return row.op === 'conflict' ? [] : this.#changesIn(row, ({ record }) => this.#resultOf(record))
  }

  #changesIn(row: ChangeRow, shown: (row: DecodedRow) => Fields | undefined): TrackedChange[] {
    const [before, after] = [this.#decode(row.old_row), this.#decode(row.new_row)]
    const [oldId, newId] = [before?.record[this.#idField], after?.record[this.#idField]]
    const removal = before && { op: 'remove' as const, id: oldId, before: shown(before), after: undefined }
    const creation = after && { op: 'create' as const, id: newId, before: undefined, after: shown(after) }
    // A record whose id was changed is another record.
    const changes = [removal, creation].filter((change) => change !== undefined)
    if (changes.length === 0 || changes.some(({ id }) => id === undefined)) {
      return [{ op: 'reset', id: undefined, before: undefined, after: undefined }]
    }
    if (!removal || !creation || oldId !== newId) {
      return changes
    }
    const hasBoth = removal.before !== undefined && creation.after !== undefined
    return [
      hasBoth
        ? { op: 'change', id: newId, before: removal.before, after: creation.after }
        : { op: 'change', id: newId },
    ]
  }

  #decode(json: string | null): DecodedRow | undefined {
    if (json === null) {
      return undefined
    }
    const values = JSON.parse(json) as Fields
    const record: Fields = {}
    let isComplete = true
    for (const { key, field, decode } of this.columns) {
      const stored = values[key]
      if (stored === null) {
        continue
      }
      if (stored === undefined || typeof stored === 'object') {
        isComplete = false
        continue
      }
      const value = decode(stored)
      if (value !== undefined) {
        record[field] = value
      }
    }
    return { record, isComplete }
  }
}
