import { keyOfWrite, type CascadeWrites } from '../changes/cascade'
import type { Write } from '../changes/change'
import type { ChangeFeed } from '../changes/feed'
import type { Reader, ReadSet } from '../changes/read-set'
import type { SourceView } from '../changes/source'
import type { Awaitable } from '../values/awaitable'
import type { Verdict } from './verdict'

/** How long a cascade's events may come after its changes. */
const keepMs = 5000
const mostKeptRuns = 3
const mostNotedCommits = 16

/** One run of a socket's guards, and the writes that have touched its reads since. */
export class GuardRun implements Reader {
  readonly isVerdict = true
  readonly reads: ReadSet
  verdict: Awaitable<Verdict>
  readonly #onChange: () => void
  /** `undefined` once some are not known. */
  #touches: { view: SourceView; writes: readonly Write[] }[] | undefined

  constructor(changes: ChangeFeed, onChange: () => void) {
    this.reads = changes.readSet(this)
    this.#onChange = onChange
    this.#touches = changes.isTracked ? [] : undefined
  }

  /** Whether `isOutdatedOnlyBy` can still come true. */
  get knowsItsWrites(): boolean {
    return this.#touches !== undefined
  }

  onChange(writes?: readonly Write[], view?: SourceView): void {
    if (writes && view && this.#touches && this.#touches.length < mostNotedCommits) {
      this.#touches.push({ view, writes })
    } else {
      this.#touches = undefined
    }
    this.#onChange()
  }

  /** Whether a cascade's writes have touched what the guards read, and no others have. */
  isOutdatedOnlyBy(cascade: CascadeWrites): boolean {
    const touches = this.#touches ?? []
    return (
      touches.length > 0 &&
      touches.every(({ view, writes }) => {
        const touching = writes.filter((write) => this.reads.isTouchedBy(write, view))
        const isOwn = (write: Write): boolean =>
          write.op !== 'reset' && cascade.has(keyOfWrite(view.source.name, write))
        return touching.length > 0 && touching.every(isOwn)
      })
    )
  }
}

/** A socket's runs that later ones have replaced. They go on watching for a while, so that they miss no other write. */
export class FormerRuns {
  /** Oldest first. */
  readonly #timers = new Map<GuardRun, NodeJS.Timeout>()

  get runs(): GuardRun[] {
    return [...this.#timers.keys()]
  }

  add(run: GuardRun): void {
    this.#timers.set(run, setTimeout(() => this.#drop(run), keepMs).unref())
    this.runs.slice(0, -mostKeptRuns).forEach((oldest) => this.#drop(oldest))
  }

  close(): void {
    this.runs.forEach((run) => this.#drop(run))
  }

  #drop(run: GuardRun): void {
    clearTimeout(this.#timers.get(run))
    this.#timers.delete(run)
    run.reads.close()
  }
}
