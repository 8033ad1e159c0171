import type { Awaitable } from '../values/awaitable'

/** A place in a log. Within an epoch, entries are numbered one by one. A new epoch means that entries were lost. */
export interface LogPosition {
  /** Names one unbroken run of entries. */
  readonly epoch: number
  /** The entry's number within it. */
  readonly number: number
}

/** What an instance appends: the text of a change or an event, or word that some of those were lost. */
export type LogEntry = { readonly kind: 'text'; readonly text: string } | { readonly kind: 'gap' }

/**
 * Who wrote an entry that a log has read: this instance, another one, or any instance before this one started.
 * A `repeat` was read before, at an earlier position.
 */
export type LogOrigin = 'self' | 'other' | 'history' | 'repeat'

/** Takes each entry that a log reads, in the log's order. */
export type LogReceiver = (position: LogPosition, entry: LogEntry, origin: LogOrigin) => void

/** Carries changes and events between the instances of an app, and puts them in one order. */
export interface ChangeLog {
  /** False while this instance's clients have been sent entries that have no position in the log yet, as in an outage. */
  readonly isInOrder: boolean
  /** Connects, and hands `receive` every entry from then on, this instance's own included. */
  start(receive: LogReceiver): Awaitable<void>
  /**
   * Appends an entry, and never throws. It calls `placed` once: after `receive` has had the entry, or with `undefined`
   * if the log is out of reach, so that this instance's own clients need not wait.
   */
  append(entry: LogEntry, placed?: (position: LogPosition | undefined) => void): void
  /** Sends what is left, and disconnects. It runs after the services' teardowns, which may still write. */
  close(): Awaitable<void>
}

/** The entry which says that others were lost. */
export const gap: LogEntry = { kind: 'gap' }

/** A position as clients spell it. */
export function cursorOf({ epoch, number }: LogPosition): string {
  return `${epoch}-${number}`
}

/** The position that a cursor names, if it is one. */
export function positionOf(cursor: unknown): LogPosition | undefined {
  const match = typeof cursor === 'string' ? /^(\d{1,15})-(\d{1,15})$/.exec(cursor) : null
  return match ? { epoch: Number(match[1]), number: Number(match[2]) } : undefined
}
