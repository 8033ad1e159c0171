import type { Fields } from '../values/records'

/** One record was created, changed or removed. */
export interface RecordChange {
  /** The table or collection. For a service that has none, the path where it was first mounted. */
  readonly source: string
  /** What happened to the record. */
  readonly op: 'create' | 'change' | 'remove'
  /** The record's id. */
  readonly id: unknown
  /** The record as it was. A hand-written service does not know it, and another instance sends no nested values. */
  readonly before: Fields | undefined
  /** The record as it is now, with the same exceptions. */
  readonly after: Fields | undefined
}

/** Any record of the source may have changed. */
export interface SourceReset {
  /** The table or collection. */
  readonly source: string
  /** Tells it from the change of one record. */
  readonly op: 'reset'
}

/** Something that a committed write did. */
export type Change = RecordChange | SourceReset

/** The change of one record as its writer knows it. */
export interface RecordWrite extends Omit<RecordChange, 'source'> {
  /**
   * True only where this instance's own store captured `before` and `after`, so that they are the complete stored rows in
   * that store's types.
   */
  readonly isWhole?: boolean
  /** For such a write, the moment before its statement was sent. */
  readonly startedAt?: number
}

/** A change as its writer knows it. The source's name is added once it is known which app it is for. */
export type Write = RecordWrite | Omit<SourceReset, 'source'>

/** A write as followers get it. */
export function changeOf(source: string, write: Write): Change {
  if (write.op === 'reset') {
    return { source, op: write.op }
  }
  const { op, id, before, after } = write
  return { source, op, id, before, after }
}

/** The writes to report where the rows are not known. */
export const anythingChanged: readonly Write[] = [{ op: 'reset' }]
