import { statusOf } from '../errors/expose'
import type { Condition, QuerySchema } from '../query/types'
import { anythingChanged, type Write } from './change'
import { currentCascade, whenDue } from './late-changes'
import { currentReadSet } from './read-set'
import type { SourceView } from './source'

/** Takes a service's committed writes to one app. `isLate` says that they must not overtake the events before them. */
type Publish = (writes: readonly Write[], isLate: boolean) => void

/** What a capture needs of one app. */
export interface Outlet {
  readonly publish: Publish
  /** Whether anyone, on this instance or another, would look at the rows of a write that is published now. */
  wantsRows(): boolean
}

/** Captures what one service object reads and writes, for every app that it is mounted in. */
export class Capture {
  readonly #apps = new Map<SourceView, Outlet>()
  #writeOfResult: WeakMap<object, Write> | undefined

  attach(view: SourceView, outlet: Outlet): void {
    this.#apps.set(view, outlet)
  }

  /** Says which rows are about to be read: with no condition, any. Call it first, so that no write falls in between. */
  read(where?: Condition, schema?: QuerySchema): void {
    const readSet = currentReadSet()
    if (readSet) {
      for (const view of this.#apps.keys()) {
        readSet.add(view, where, schema)
      }
    }
  }

  /** Whether anyone would learn of a write now. */
  get isWatched(): boolean {
    for (const view of this.#apps.keys()) {
      if (view.isWatched) {
        return true
      }
    }
    return false
  }

  /**
   * Whether a write should find out what its rows were before. If not, it may report only their ids, which tells a
   * reader that has come meanwhile that any row may have changed.
   */
  get wantsRows(): boolean {
    return this.#writeOfResult !== undefined || [...this.#apps.values()].some((app) => app.wantsRows())
  }

  /** Reports writes once their transaction commits. `results` are the records that the caller gets, one for each write. */
  wrote(writes: readonly Write[], results?: readonly object[]): void {
    if (this.#writeOfResult) {
      results?.forEach((result, at) => this.#writeOfResult?.set(result, writes[at] as Write))
    }
    if (writes.length > 0) {
      const cascade = currentCascade()
      if (cascade) {
        this.#apps.forEach((_outlet, view) => cascade.note(view.source.name, writes))
      }
      whenDue((isLate) => this.#apps.forEach(({ publish }) => publish(writes, isLate)))
    }
  }

  /** A write that was refused changed nothing. One that broke may have been carried out all the same. */
  failed(error: unknown): void {
    if (statusOf(error) >= 500) {
      this.wrote(anythingChanged)
    }
  }

  /** Makes `writeOf` work. It costs a little on each write, so only a mount that needs it turns it on. */
  traceResults(): void {
    this.#writeOfResult ??= new WeakMap()
  }

  /** The write that gave a record, if the record is the very one that a store's write gave. */
  writeOf(result: unknown): Write | undefined {
    return typeof result === 'object' && result !== null ? this.#writeOfResult?.get(result) : undefined
  }
}
