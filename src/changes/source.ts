import type { QuerySchema } from '../query/types'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import { anythingChanged, type Change, type Write } from './change'
import { FilterIndex } from './filter-index'

/** Where a store keeps its records. Stores with the same database and name stand on one source. */
export interface SourceAddress {
  /** Any value that is the same for each connection to one database. */
  readonly database: unknown
  readonly name: string
  /** Whether a read gives every stored field, and not only those that the store's model has. */
  readonly givesAllFields: boolean
  /** The name under which the database keeps a field. */
  columnOf(field: string): string
}

/** One read that is being watched. */
export interface Watch {
  readonly reader: { readonly isVerdict?: boolean; onChange(writes?: readonly Write[], view?: SourceView): void }
}

/** Counts an app's writes, so that a reader can tell whether one came while it was reading. */
export interface WriteClock {
  now: number
}

/** Gets each committed change of a source. While a promise that it gives is pending, publishers wait. */
export type Follower = (change: Change) => Awaitable<void>

/** A table or a collection, however many stores and mounts of an app stand on it. */
export class Source {
  readonly name: string
  readonly views: SourceView[] = []
  readonly clock: WriteClock
  lastWriteAt = 0
  lastWriteOutsideJudgingAt = 0

  constructor(name: string, clock: WriteClock) {
    this.name = name
    this.clock = clock
  }
}

/** A source as one service object sees it. Two stores on one table may have different fields, or other names for them. */
export class SourceView {
  readonly source: Source
  readonly address: SourceAddress | undefined
  /** The schema at each path where the service is mounted. */
  readonly schemas = new Map<string, QuerySchema>()
  readonly watches = new FilterIndex<Watch>()
  readonly followers: Follower[] = []

  constructor(source: Source, address: SourceAddress | undefined) {
    this.source = source
    this.address = address
    source.views.push(this)
  }

  /** This view's name for another view's field, if it has a field on the same column. */
  fieldFor(field: string, other: SourceView): string | undefined {
    if (other === this) {
      return field
    }
    const column = other.address?.columnOf(field)
    return [...this.#fieldTypes().keys(), field].find((own) => this.address?.columnOf(own) === column)
  }

  /** Another view's writes in this view's field names. Fields that the writer does not have are left out. */
  translate(writes: readonly Write[], writer: SourceView): readonly Write[] {
    if (writer === this) {
      return writes
    }
    const shared = this.#fieldsSharedWith(writer)
    return shared.has(this.idField) ? writes.map((write) => renamed(write, shared)) : anythingChanged
  }

  /** The readers that some writes concern. The writes have been translated already. */
  readersOf(writes: readonly Write[], writer: SourceView): Set<Watch['reader']> {
    const readers = new Set<Watch['reader']>()
    for (const write of this.watches.size > 0 ? writes : []) {
      const rows = write.op === 'reset' ? [] : [write.before, write.after].filter((row) => row !== undefined)
      if (rows.length === 0) {
        return new Set([...this.watches.entries.keys()].map(({ reader }) => reader))
      }
      for (const row of rows) {
        this.watches.matching(row).forEach(({ reader }) => readers.add(reader))
      }
    }
    if (writer !== this) {
      // A filter on a field that the writer does not have may match any of its rows.
      const shared = this.#fieldsSharedWith(writer)
      for (const [{ reader }, filter] of this.watches.entries) {
        if (!filter.fields().every((field) => shared.has(field))) {
          readers.add(reader)
        }
      }
    }
    return readers
  }

  /** Whether any reader or follower would learn of a write. */
  get isWatched(): boolean {
    return this.followers.length > 0 || this.watches.size > 0
  }

  get idField(): string {
    const [schema] = this.schemas.values()
    return schema?.idField ?? 'id'
  }

  /** Each field that is declared at any path, with its type as text that can be compared. */
  #fieldTypes(): Map<string, string> {
    const types = new Map([[this.idField, 'string']])
    for (const { fields } of this.schemas.values()) {
      fields.forEach(({ kind, format }, name) => types.set(name, format ?? kind))
    }
    return types
  }

  /** For each of this view's fields that the writer has too, in the same type, the writer's name for it. */
  #fieldsSharedWith(writer: SourceView): Map<string, string> {
    const theirTypes = writer.#fieldTypes()
    const shared = new Map<string, string>()
    for (const [field, type] of this.#fieldTypes()) {
      const theirs = writer.fieldFor(field, this)
      if (theirs !== undefined && theirTypes.get(theirs) === type) {
        shared.set(field, theirs)
      }
    }
    return shared
  }
}

function renamed(write: Write, names: ReadonlyMap<string, string>): Write {
  if (write.op === 'reset') {
    return write
  }
  const rename = (row: Fields | undefined): Fields | undefined =>
    row && Object.fromEntries([...names].flatMap(([own, theirs]) => (theirs in row ? [[own, row[theirs]]] : [])))
  return { op: write.op, id: write.id, before: rename(write.before), after: rename(write.after) }
}
