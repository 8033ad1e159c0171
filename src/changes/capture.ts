import { statusOf } from '../errors/expose'
import type { Condition, QuerySchema } from '../query/types'
import { anythingChanged, type Write } from './change'
import { currentCascade, whenDue } from './late-changes'
import { currentReadSet } from './read-set'
import type { SourceView } from './source'

/** Takes a service's committed writes to one app. `isLate` says that they must not overtake the events before them. */
export type Publish = (writes: readonly Write[], isLate: boolean) => void

/** Captures what one service object reads and writes, for every app that it is mounted in. */
export class Capture {
  readonly #apps = new Map<SourceView, Publish>()
  #writeOfResult: WeakMap<object, Write> | undefined

  attach(view: SourceView, publish: Publish): void {
    this.#apps.set(view, publish)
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

  /** Reports writes once their transaction commits. `results` are the records that the caller gets, one for each write. */
  wrote(writes: readonly Write[], results?: readonly object[]): void {
    if (this.#writeOfResult) {
      results?.forEach((result, at) => this.#writeOfResult?.set(result, writes[at] as Write))
    }
    if (writes.length > 0) {
      const cascade = currentCascade()
      if (cascade) {
        this.#apps.forEach((_publish, view) => cascade.note(view.source.name, writes))
      }
      whenDue((isLate) => this.#apps.forEach((publish) => publish(writes, isLate)))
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
