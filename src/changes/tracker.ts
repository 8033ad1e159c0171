import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import type { ChangeLog } from './log'

/** What a durable listener is told. Rows are as the store reads them, with their hidden fields. `reset` stands for a truncate. */
export type StoredChange<Row = Fields, Id = unknown> =
  | { readonly op: 'create'; readonly id: Id; readonly before: undefined; readonly after: Row }
  | { readonly op: 'change'; readonly id: Id; readonly before: Row; readonly after: Row }
  | { readonly op: 'remove'; readonly id: Id; readonly before: Row; readonly after: undefined }
  | { readonly op: 'reset'; readonly id: undefined; readonly before: undefined; readonly after: undefined }

/** A change as a tracker reports it. Where a value is in doubt, leave out both rows: all readers of the table then read again. */
export interface TrackedChange {
  /** What happened. With `reset`, any record may have changed. */
  readonly op: StoredChange['op']
  /** The record's id. */
  readonly id?: unknown
  /** The record as it was, in the service's own field names and types. */
  readonly before?: Fields | undefined
  /** The record as it is now. */
  readonly after?: Fields | undefined
}

/** What a `ChangeTracker` is given at start, to report changes to the app. */
export interface ChangeSink {
  /** One path for each service object of the app. */
  readonly paths: readonly string[]
  /** Whether anything depends on the service's rows just now. If not, a `reset` costs nothing and does as well as the rows. */
  isWatched(path: string): boolean
  /** Reports committed changes to a service's table, in order. This instance's own are recognised, and not acted on twice. */
  report(path: string, changes: readonly TrackedChange[]): void
}

/** A listener that `service.onChange` added, as its tracker runs it. */
export interface DurableListener {
  /** Begins to deliver, once the services are set up. */
  start(): Promise<void>
  /** Ends the delivery, before the services' `teardown`. It is called even if `start` never was. */
  stop(): Promise<void>
}

/** Learns of changes from a database itself, whoever wrote them. */
export interface ChangeTracker {
  /** Carries the app's events, unless a plugin has called `setChangeLog`. */
  readonly defaultLog?: ChangeLog
  /** Begins to report, before the change log starts. It gives the paths whose tables it tracks. */
  start(sink: ChangeSink): Promise<readonly string[]>
  /** Resolves once all that was committed before the call has been reported, or the database is found to be away. It never rejects. */
  catchUp(): Promise<void>
  /** Adds a durable listener to a tracked service. A new name gets all that is committed from now on. */
  listen(path: string, name: string, listener: (change: StoredChange) => unknown): DurableListener
  /** Runs after the change log has closed, also when the start has failed. */
  close(): Awaitable<void>
}
