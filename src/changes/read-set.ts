import { AsyncLocalStorage } from 'node:async_hooks'
import { withoutHasTests } from '../query/has'
import { withoutJoins } from '../query/joins'
import type { Condition, QuerySchema } from '../query/types'
import { isPromise, type Awaitable } from '../values/awaitable'
import type { Write } from './change'
import { isInTransaction, outsideTransaction } from './commit'
import { everyRow, rowFilterOf, type RowFilter } from './row-filter'
import type { Sharer } from './sharing'
import type { SourceView, Watch, WriteClock } from './source'

/** It costs nothing until the first piece of work is recorded. */
const recordings = new AsyncLocalStorage<ReadSet | undefined>()

/** The read set that the running code records into, if any. */
export function currentReadSet(): ReadSet | undefined {
  return recordings.getStore()
}

/** Whether the running code is judging a socket, or was started by code that was. */
export function isJudging(): boolean {
  return recordings.getStore()?.isVerdict === true
}

/** Whoever does a piece of work, and wants to know when it should be done again. */
export interface Reader {
  /** Marks the judging of a socket. Its writes concern no other such reader, or guards that write would never rest. */
  readonly isVerdict?: boolean
  /** Called each time that a committed write touches what was read. `writes` are those of one commit to `view`, where they are known. */
  onChange(writes?: readonly Write[], view?: SourceView): void
  /** Set where its reads of stores are shared with other readers. */
  readonly sharer?: Sharer
  /** May refuse to keep one more read's condition, for the memory that it takes. */
  admits?(where: Condition | undefined): boolean
}

/** What one run of a piece of work read from stores. Those rows are watched until the set is closed. */
export class ReadSet {
  readonly #clock: WriteClock
  readonly #reader: Reader
  readonly #startedAt: number
  readonly #watches: [SourceView, Watch][] = []
  #state: 'recording' | 'watching' | 'closed' = 'recording'

  constructor(clock: WriteClock, reader: Reader) {
    this.#clock = clock
    this.#reader = reader
    this.#startedAt = clock.now
  }

  get isVerdict(): boolean {
    return this.#reader.isVerdict === true
  }

  get sharer(): Sharer | undefined {
    return this.#state === 'recording' ? this.#reader.sharer : undefined
  }

  watches(view: SourceView): boolean {
    return this.#watches.some(([watched]) => watched === view)
  }

  /** Whether a write is to a row that it watches, or may be. */
  isTouchedBy(write: Write, view: SourceView): boolean {
    const rows = write.op === 'reset' ? [] : [write.before, write.after].filter((row) => row !== undefined)
    return this.#watches.some(
      ([watched, watch]) =>
        watched === view && (rows.length === 0 || rows.some((row) => view.watches.matches(watch, row))),
    )
  }

  /** Whether it watches nothing. */
  get isEmpty(): boolean {
    return this.#watches.length === 0
  }

  /** Runs the work, outside any transaction, and records its reads until it ends. */
  record<Result>(work: () => Awaitable<Result>): Awaitable<Result> {
    const result = outsideTransaction(() => recordings.run(this, work))
    if (isPromise(result)) {
      return result.finally(() => this.#stopRecording())
    }
    this.#stopRecording()
    return result
  }

  /** Notes a read that is about to be made. */
  add(view: SourceView, where: Condition | undefined, schema: QuerySchema | undefined): void {
    // Work that a hook left behind may read after the end. A store may be mounted in other apps too.
    if (this.#state !== 'recording' || view.source.clock !== this.#clock || this.#reader.admits?.(where) === false) {
      return
    }
    // A transaction may read from a snapshot that is older than this watch.
    // A change may come without its lists, so any row may be one that `$has` finds.
    this.#watch(
      view,
      where && schema ? rowFilterOf(withoutHasTests(withoutJoins(where)), schema) : everyRow,
      isInTransaction(),
    )
  }

  /** Watches all of a source that the work should have read but did not, as when a hook answered from a cache. */
  assumeRead(view: SourceView): void {
    if (this.#state !== 'closed' && !this.watches(view)) {
      this.#watch(view, everyRow, true)
    }
  }

  /** Makes the work that is being recorded now depend on these reads too, since it uses what they gave. */
  addToCurrent(): void {
    const current = currentReadSet()
    if (!current || current === this || current.#state !== 'recording' || current.#clock !== this.#clock) {
      return
    }
    if (this.#state === 'closed') {
      // What was read is no longer known, and may have changed already.
      current.#reader.onChange()
    }
    for (const [view, watch] of this.#watches) {
      if (current.#reader.admits?.(undefined) !== false) {
        current.#watch(view, view.watches.entries.get(watch) ?? everyRow, false)
      }
    }
  }

  close(): void {
    this.#state = 'closed'
    for (const [view, watch] of this.#watches.splice(0)) {
      view.watches.delete(watch)
    }
  }

  #watch(view: SourceView, filter: RowFilter, mayHaveMissedWrites: boolean): void {
    const watch = { reader: this.#reader }
    view.watches.set(watch, filter)
    this.#watches.push([view, watch])
    const lastWriteAt = this.isVerdict ? view.source.lastWriteOutsideJudgingAt : view.source.lastWriteAt
    if (mayHaveMissedWrites && lastWriteAt > this.#startedAt) {
      this.#reader.onChange()
    }
  }

  #stopRecording(): void {
    if (this.#state === 'recording') {
      this.#state = 'watching'
    }
  }
}
