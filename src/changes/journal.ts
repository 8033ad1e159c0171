import type { ErrorLog } from '../errors/expose'
import { outsideTransaction } from './commit'
import { cursorOf, gap, type ChangeLog, type LogEntry, type LogOrigin, type LogPosition } from './log'
import { RecentEntries, type LogLimits } from './recent-entries'

/** The keys that every entry has. Each kind of entry adds its own. */
export interface StoredEntry {
  /** The format's version. */
  readonly v: number
  /** The service's path. */
  readonly path: string
}

/** Acts on the log. */
export interface JournalListener {
  /** Gets each entry that another instance wrote. `position` is `undefined` where clients must not resume from it. */
  onEntry(entry: StoredEntry, position: LogPosition | undefined): void
  /** Called when entries were lost. */
  onLoss(): void
}

const version = 1
/** Keeps the place of an entry that came twice. */
const placeholder = `{"v":${version}}`

/** Parses an entry. One of a later format throws. */
export function parseEntry(text: string): StoredEntry {
  const entry = JSON.parse(text) as StoredEntry
  if (entry.v !== version) {
    throw new Error(`An entry of the event log has the unknown version ${entry.v}`)
  }
  return entry
}

/** This instance's end of the log. It numbers entries by itself, or leaves that to a log that all instances share. */
export class Journal {
  readonly #recent: RecentEntries
  readonly #errorLog: ErrorLog
  readonly #listeners: JournalListener[] = []
  #shared: ChangeLog | undefined
  /** Without a shared log, nothing is kept until a client has been given a cursor to come back with. */
  #hasCursors = false

  constructor(limits: LogLimits, errorLog: ErrorLog) {
    this.#recent = new RecentEntries(limits)
    this.#errorLog = errorLog
  }

  /** Whether other instances read the entries. */
  get isShared(): boolean {
    return this.#shared !== undefined
  }

  /** Whether anyone may read an entry, now or later. */
  get hasReaders(): boolean {
    return this.#hasCursors || this.#shared !== undefined
  }

  /** How far this instance has delivered; `null` while it delivers outside the log's order. */
  get cursor(): string | null {
    return this.#hasCursors && this.#shared?.isInOrder !== false ? cursorOf(this.#recent.head) : null
  }

  listen(listener: JournalListener): void {
    this.#listeners.push(listener)
  }

  async start(shared: ChangeLog | undefined): Promise<void> {
    this.#shared = shared
    await shared?.start((position, entry, origin) => this.#receive(position, entry, origin))
  }

  async close(): Promise<void> {
    await this.#shared?.close()
  }

  /** The text of an entry, or `undefined` where its fields cannot be written, as with a cycle. */
  encode(path: string, fields: () => object): string | undefined {
    try {
      return JSON.stringify({ v: version, path, ...fields() })
    } catch (err) {
      this.#errorLog.error({ err, path }, 'An event could not be logged')
      return undefined
    }
  }

  /** Appends an entry, or with `undefined` a gap in its place. `placed` gets its position, at once unless the log is shared. */
  append(text: string | undefined, placed?: (position: LogPosition | undefined) => void): void {
    const shared = this.#shared
    if (shared) {
      outsideTransaction(() => shared.append(text === undefined ? gap : { kind: 'text', text }, placed))
    } else if (text === undefined) {
      this.#restartAt(this.#recent.next)
    } else {
      const position = this.#recent.append(text)
      placed?.(position)
    }
  }

  /** The entries that a client with a cursor has missed, or `undefined` where they are not known. */
  entriesAfter(position: LogPosition | undefined): [LogPosition, string][] | undefined {
    this.#hasCursors = true
    if (!position || this.cursor === null) {
      return undefined
    }
    // Only another instance can have read further than this one.
    const isAhead = position.number > this.#recent.head.number
    return isAhead && !this.#shared ? undefined : this.#recent.after(position)
  }

  #receive(position: LogPosition, entry: LogEntry, origin: LogOrigin): void {
    if (entry.kind === 'gap' && origin !== 'repeat') {
      return this.#restartAt(position)
    }
    const { epoch, number } = this.#recent.next
    if (position.epoch !== epoch || position.number !== number) {
      this.#restartAt({ epoch: position.epoch, number: position.number - 1 })
    }
    const text = entry.kind === 'text' && origin !== 'repeat' ? entry.text : placeholder
    this.#recent.append(text)
    if (origin === 'other' || origin === 'history') {
      this.#read(text, position, origin)
    }
  }

  #read(text: string, position: LogPosition, origin: 'other' | 'history'): void {
    try {
      const entry = parseEntry(text)
      if (origin === 'history') {
        return
      }
      // A client must not resume from here while events that it already has are yet to be placed after this one.
      const resumable = this.#shared?.isInOrder ? position : undefined
      for (const listener of this.#listeners) {
        listener.onEntry(entry, resumable)
      }
    } catch (err) {
      this.#errorLog.error({ err }, 'An entry of the event log could not be read')
      this.#restartAt(position)
    }
  }

  #restartAt(head: LogPosition): void {
    this.#recent.restart(head)
    for (const listener of this.#listeners) {
      listener.onLoss()
    }
  }
}
