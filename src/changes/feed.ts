import type { ErrorLog } from '../errors/expose'
import type { QuerySchema } from '../query/types'
import { attempt, isPromise } from '../values/awaitable'
import type { Capture } from './capture'
import { anythingChanged, changeOf, type Write } from './change'
import { decodeWrites, encodeWrites } from './change-entry'
import { outsideTransaction } from './commit'
import { Journal } from './journal'
import type { ChangeLog } from './log'
import { isJudging, ReadSet, type Reader } from './read-set'
import type { LogLimits } from './recent-entries'
import { Source, SourceView, type Follower, type SourceAddress, type WriteClock } from './source'

/** Takes each committed write of an app to whoever read those rows, to followers, and to other instances. */
export class ChangeFeed {
  readonly journal: Journal
  /** Set while followers are still working on a change. */
  followersDone: Promise<unknown> | undefined
  readonly #errorLog: ErrorLog
  readonly #clock: WriteClock = { now: 0 }
  /** By database, and then by name. */
  readonly #sources = new Map<unknown, Map<string, Source>>()
  readonly #viewsByCapture = new Map<Capture, SourceView>()
  readonly #viewsByPath = new Map<string, SourceView>()
  #wroteBeforeStart = false

  constructor(limits: LogLimits, errorLog: ErrorLog) {
    this.#errorLog = errorLog
    this.journal = new Journal(limits, errorLog)
    this.journal.listen({
      onEntry: (entry) => {
        const view = 'event' in entry ? undefined : this.#viewsByPath.get(entry.path)
        if (view) {
          this.#notify(view, decodeWrites(entry, view.idField), 'judging' in entry)
        }
      },
      onLoss: () => this.#distrustAll(),
    })
  }

  /** Adds a mount of a service, and gives the service's view of its source. With no address it is a source by itself. */
  attach(path: string, capture: Capture, schema: QuerySchema, address: SourceAddress | undefined): SourceView {
    const view = this.#viewsByCapture.get(capture) ?? this.#newView(path, capture, address)
    view.schemas.set(path, schema)
    this.#viewsByPath.set(path, view)
    return view
  }

  /** Starts to record what a piece of work reads. */
  readSet(reader: Reader): ReadSet {
    return new ReadSet(this.#clock, reader)
  }

  async start(log: ChangeLog | undefined): Promise<void> {
    await this.journal.start(log)
    if (log && this.#wroteBeforeStart) {
      this.journal.append(undefined)
    }
  }

  #newView(path: string, capture: Capture, address: SourceAddress | undefined): SourceView {
    const { database = capture, name = path } = address ?? {}
    const byName = this.#sources.get(database) ?? new Map<string, Source>()
    const source = byName.get(name) ?? new Source(name, this.#clock)
    byName.set(name, source)
    this.#sources.set(database, byName)
    const view = new SourceView(source, address)
    this.#viewsByCapture.set(capture, view)
    capture.attach(view, (writes) => this.#publish(view, writes))
    return view
  }

  #publish(writer: SourceView, writes: readonly Write[]): void {
    const judging = isJudging() || undefined
    // Logged first, so that nothing which a follower writes overtakes the change that it follows.
    if (this.journal.isShared) {
      // Once for each path, since an instance of version 0.1 tells only the lists at the entry's own path.
      for (const path of writer.schemas.keys()) {
        this.journal.append(this.journal.encode(path, () => ({ ...encodeWrites(writes, writer.idField), judging })))
      }
    } else {
      this.#wroteBeforeStart = true
    }
    this.#notify(writer, writes, judging)
  }

  #notify(writer: SourceView, writes: readonly Write[], whileJudging = false): void {
    const { source } = writer
    source.lastWriteAt = ++this.#clock.now
    if (!whileJudging) {
      source.lastWriteOutsideJudgingAt = source.lastWriteAt
    }
    for (const view of source.views) {
      if (view.followers.length === 0 && view.watches.size === 0) {
        continue
      }
      const own = view.translate(writes, writer)
      // Followers go first: log-in marks a user as in doubt before anything is read again for that user.
      for (const follower of view.followers) {
        outsideTransaction(() => own.forEach((write) => this.#tell(follower, source, write)))
      }
      for (const reader of view.readersOf(own, writer)) {
        if (!(whileJudging && reader.isVerdict)) {
          reader.onChange()
        }
      }
    }
  }

  #tell(follower: Follower, source: Source, write: Write): void {
    const pending = attempt(
      () => follower(changeOf(source.name, write)),
      (err) => this.#errorLog.error({ err, source: source.name }, 'A follower of changes failed'),
    )
    if (!isPromise(pending)) {
      return
    }
    const done = Promise.all([this.followersDone, pending]).then(() => {
      if (this.followersDone === done) {
        this.followersDone = undefined
      }
    })
    this.followersDone = done
  }

  /** Entries were lost, so anything may have changed. */
  #distrustAll(): void {
    for (const byName of this.#sources.values()) {
      for (const { views } of byName.values()) {
        views.slice(0, 1).forEach((view) => this.#notify(view, anythingChanged))
      }
    }
  }
}
