import type { ChangeFeed } from '../changes/feed'
import type { Awaitable } from '../values/awaitable'

/** The rows that one piece of work read from services. They are watched until the first change, or until `close`. */
export interface WatchedReads {
  /** Runs the work, outside any transaction, and notes what it reads. Call it once. */
  record<Result>(work: () => Awaitable<Result>): Awaitable<Result>
  /** Call it each time that the work's result is used. A live list or an access rule that uses it then follows these rows too. */
  reuse(): void
  /** Stops watching, and frees the memory that this takes. */
  close(): void
}

/** Calls `onChange` at most once: when a committed write touches what the recorded work read. */
export function watchReads(changes: ChangeFeed, onChange: () => void): WatchedReads {
  const reads = changes.readSet({
    onChange() {
      reads.close()
      onChange()
    },
  })
  return {
    record: (work) => reads.record(work),
    reuse: () => reads.addToCurrent(),
    close: () => reads.close(),
  }
}
