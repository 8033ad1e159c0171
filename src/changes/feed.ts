import type { ErrorLog } from '../errors/expose'
import type { QuerySchema } from '../query/types'
import { attempt, isPromise } from '../values/awaitable'
import type { Capture } from './capture'
import { anythingChanged, changeOf, type Write } from './change'
import { decodeWrites, encodeWrites } from './change-entry'
import { outsideTransaction } from './commit'
import { DurableListeners, type Tracked } from './durable-listeners'
import { Echoes } from './echoes'
import { Journal } from './journal'
import type { ChangeLog } from './log'
import { LogAfterChanges } from './log-after-changes'
import { isJudging, ReadSet, type Reader } from './read-set'
import type { LogLimits } from './recent-entries'
import { Source, SourceView, type Follower, type SourceAddress, type WriteClock } from './source'
import type { ChangeTracker, TrackedChange } from './tracker'

/** Takes each committed write of an app to whoever read those rows, to followers, and to other instances. */
export class ChangeFeed {
  readonly journal: Journal
  readonly durableListeners: DurableListeners
  /** Set while followers are still working on a change. */
  followersDone: Promise<unknown> | undefined
  readonly #errorLog: ErrorLog
  readonly #clock: WriteClock = { now: 0 }
  /** By database, and then by name. */
  readonly #sources = new Map<unknown, Map<string, Source>>()
  readonly #viewsByCapture = new Map<Capture, SourceView>()
  readonly #viewsByPath = new Map<string, SourceView>()
  /** Has each view whose table a tracker reports on. */
  readonly #echoes = new Map<SourceView, Echoes>()
  #wroteBeforeStart = false

  constructor(limits: LogLimits, errorLog: ErrorLog) {
    this.#errorLog = errorLog
    this.journal = new Journal(limits, errorLog)
    this.durableListeners = new DurableListeners((path) => this.#viewsByPath.get(path), errorLog)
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

  /** Whether a tracker reports changes, which then come before the events of their own commit. */
  get isTracked(): boolean {
    return this.#echoes.size > 0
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

  async start(changeLog: ChangeLog | undefined, tracker: ChangeTracker | undefined): Promise<void> {
    this.durableListeners.connectTo(tracker && (await this.#track(tracker)))
    const log = changeLog ?? tracker?.defaultLog
    const onError = (err: unknown): void => this.#errorLog.error({ err }, 'An event was not delivered')
    await this.journal.start(log && tracker ? new LogAfterChanges(log, tracker, onError) : log)
    if (log && this.#wroteBeforeStart) {
      this.journal.append(undefined)
    }
  }

  async #track(tracker: ChangeTracker): Promise<Tracked> {
    const paths = await tracker.start({
      paths: [...this.#viewsByCapture.values()].flatMap(({ schemas }) => [...schemas.keys()].slice(0, 1)),
      isWatched: (path) => this.#viewsByPath.get(path)?.isWatched === true,
      report: (path, changes) => this.#report(path, changes),
    })
    const views = new Set(paths.flatMap((path) => this.#viewsByPath.get(path) ?? []))
    views.forEach((view) => this.#echoes.set(view, new Echoes()))
    return { tracker, views }
  }

  /** A tracker reports to each store on a table in that store's own terms, so nothing is translated. */
  #report(path: string, changes: readonly TrackedChange[]): void {
    const view = this.#viewsByPath.get(path)
    const echoes = view && this.#echoes.get(view)
    if (!view || !echoes) {
      return
    }
    if (!view.isWatched) {
      echoes.forgetAll()
      return this.#notify(view, anythingChanged, false, [view])
    }
    const writes = changes.map(({ op, id, before, after }): Write =>
      op === 'reset' ? { op } : { op, id, before, after },
    )
    const news = writes.filter((write) => echoes.isNews(write))
    if (news.length > 0) {
      this.#notify(view, news, false, [view])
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
    capture.attach(view, {
      publish: (writes, isLate) => this.#publish(view, writes, isLate),
      wantsRows: () => this.journal.isShared || this.isTracked || source.views.some(({ isWatched }) => isWatched),
    })
    return view
  }

  #publish(writer: SourceView, writes: readonly Write[], isLate: boolean): void {
    const judging = isJudging() || undefined
    const echoes = this.#echoes.get(writer)
    // Other instances learn of a store's own writes from their trackers. The rest may be of something beside the table.
    if (echoes && writes.every((write) => write.op !== 'reset' && write.isWhole)) {
      return this.#notify(writer, writer.isWatched ? echoes.noteOwn(writes) : writes, judging)
    }
    // Logged first, so that nothing which a follower writes overtakes the change that it follows.
    if (this.journal.isShared) {
      // Once for each path, since an instance of version 0.1 tells only the lists at the entry's own path.
      for (const [at, path] of [...writer.schemas.keys()].entries()) {
        const text = this.journal.encode(path, () => ({ ...encodeWrites(writes, writer.idField), judging }))
        // Events reach this instance's clients as the log places them, so a late change waits for its own place.
        this.journal.append(text, isLate && at === 0 ? () => this.#notify(writer, writes, judging) : undefined)
      }
      if (isLate) {
        return
      }
    } else {
      this.#wroteBeforeStart = true
    }
    this.#notify(writer, writes, judging)
  }

  #notify(writer: SourceView, writes: readonly Write[], whileJudging = false, views = writer.source.views): void {
    const { source } = writer
    source.lastWriteAt = ++this.#clock.now
    if (!whileJudging) {
      source.lastWriteOutsideJudgingAt = source.lastWriteAt
    }
    for (const view of views) {
      if (!view.isWatched) {
        continue
      }
      const own = view.translate(writes, writer)
      // Followers go first: log-in marks a user as in doubt before anything is read again for that user.
      for (const follower of view.followers) {
        outsideTransaction(() => own.forEach((write) => this.#tell(follower, source, write)))
      }
      for (const reader of view.readersOf(own, writer)) {
        if (!(whileJudging && reader.isVerdict)) {
          reader.onChange(own, view)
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
