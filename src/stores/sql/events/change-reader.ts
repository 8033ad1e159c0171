import type { FastifyBaseLogger } from 'fastify'
import type { ChangeSink } from '../../../plugin'
import { withDeadline } from '../../../values/awaitable'
import { sql } from '../kysely'
import { mostReported, type Bookmark, type LogTables, type SourcedChange, type Summary } from './log-tables'
import { Loop } from './loop'
import type { TrackedTable } from './tracked-tables'

/** How often the log is asked for news. */
export const pollMs = 50
/** How long events wait for the changes before them, while the database gives no answer. */
const patienceMs = 5000

/** Follows the table of changes for this instance's lists, rules and followers. */
export class ChangeReader {
  readonly loop: Loop
  /** The last change that has been reported. */
  bookmark: Bookmark
  /** Each is called when the bookmark has moved. */
  readonly onProgress = new Set<() => void>()
  readonly #tables: LogTables
  readonly #tracked: readonly TrackedTable[]
  readonly #sink: ChangeSink
  #isAway = false

  constructor(
    tables: LogTables,
    tracked: readonly TrackedTable[],
    sink: ChangeSink,
    from: Bookmark,
    log: FastifyBaseLogger,
  ) {
    this.#tables = tables
    this.#tracked = tracked
    this.#sink = sink
    this.bookmark = from
    this.loop = new Loop('read changes', pollMs, log, () => this.#read())
  }

  async catchUp(): Promise<void> {
    if (!this.#isAway) {
      await withDeadline(this.loop.nextSuccess(), patienceMs, () => {
        this.#isAway = true
      })
    }
  }

  /** Throws while changes are not getting through. */
  check(): void {
    if (this.loop.failure || this.#isAway) {
      throw this.loop.failure ?? new Error(`The log of changes gave no answer in ${patienceMs} ms`)
    }
  }

  async #read(): Promise<void> {
    const watched = this.#tracked.filter((table) => this.#isWatched(table)).map(({ source }) => source)
    const { last, summaries, rows } = await this.#tables.changesAfter(this.bookmark, watched)
    if (summaries) {
      await this.#reportUpTo(last, summaries, rows)
      this.bookmark = last
      this.onProgress.forEach((tell) => tell())
    }
    this.#isAway = false
  }

  async #reportUpTo(
    last: Bookmark,
    summaries: readonly Summary[],
    knownRows?: readonly SourcedChange[],
  ): Promise<void> {
    // Without the bookmark's own change, the log was trimmed past this instance, or the database lost its latest commits.
    const isUnbroken = summaries.some(({ marked_at }) => Number(marked_at) === this.bookmark.loggedAt)
    const changed = this.#tracked.flatMap((table) => {
      const summary = summaries.find(({ source }) => source === table.source)
      const count = Number(summary?.count ?? 0)
      const isSmall = count <= mostReported.rows && Number(summary?.bytes) <= mostReported.bytes
      const needsRows = isUnbroken && isSmall && this.#isWatched(table)
      return count > 0 || !isUnbroken ? { table, count, needsRows } : []
    })
    const sources = changed.filter(({ needsRows }) => needsRows).map(({ table }) => table.source)
    const rows = knownRows ?? (sources.length > 0 ? await this.#rowsOf(sources, last) : [])

    for (const { table, count, needsRows } of changed) {
      const own = rows.filter(({ source }) => source === table.source)
      const hasAll = needsRows && own.length === count
      for (const { path, decoder } of table.stores) {
        this.#sink.report(path, hasAll ? own.flatMap((row) => decoder.forReaders(row)) : [{ op: 'reset' }])
      }
    }
  }

  #isWatched({ stores }: TrackedTable): boolean {
    return stores.some(({ path }) => this.#sink.isWatched(path))
  }

  #rowsOf(sources: readonly string[], last: Bookmark): Promise<SourcedChange[]> {
    return this.#tables.ask(sql`
      select source, op, old_row, new_row from ${this.#tables.table('changes')}
      where number > ${this.bookmark.number} and number <= ${last.number} and source in (${sql.join(sources)})
      order by number`)
  }
}
