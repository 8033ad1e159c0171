import type { FastifyBaseLogger } from 'fastify'
import type { ChangeSink } from '../../../plugin'
import { withDeadline } from '../../../values/awaitable'
import { sql } from '../kysely'
import type { Bookmark, Integer, LogTables } from './log-tables'
import { Loop } from './loop'
import type { ChangeRow } from './recorded-rows'
import type { TrackedTable } from './tracked-tables'

/** How often the log is asked for news. */
export const pollMs = 50
/** How long events wait for the changes before them, while the database gives no answer. */
const patienceMs = 5000
/** With more of one table's changes than this at once, it is cheaper to read that table's lists again. */
const most = { rows: 1000, bytes: 4 * 1024 * 1024 }

/** One table's share of the new changes. */
interface Summary {
  readonly source: string
  readonly count: Integer
  readonly bytes: Integer
  /** When the change at the bookmark was logged, if it is this table's. */
  readonly marked_at: Integer | null
}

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
    const last = await this.#tables.lastChange()
    if (last.number !== this.bookmark.number || last.loggedAt !== this.bookmark.loggedAt) {
      await this.#reportUpTo(last)
      this.bookmark = last
      this.onProgress.forEach((tell) => tell())
    }
    this.#isAway = false
  }

  async #reportUpTo(last: Bookmark): Promise<void> {
    const summaries = await this.#summarise(last)
    // Without the bookmark's own change, the log was trimmed past this instance, or the database lost its latest commits.
    const isUnbroken = summaries.some(({ marked_at }) => Number(marked_at) === this.bookmark.loggedAt)
    const changed = this.#tracked.flatMap((table) => {
      const summary = summaries.find(({ source }) => source === table.source)
      const count = Number(summary?.count ?? 0)
      const isSmall = count <= most.rows && Number(summary?.bytes) <= most.bytes
      const needsRows = isUnbroken && isSmall && table.stores.some(({ path }) => this.#sink.isWatched(path))
      return count > 0 || !isUnbroken ? { table, count, needsRows } : []
    })
    const sources = changed.filter(({ needsRows }) => needsRows).map(({ table }) => table.source)
    const rows = sources.length > 0 ? await this.#rowsOf(sources, last) : []

    for (const { table, count, needsRows } of changed) {
      const own = rows.filter(({ source }) => source === table.source)
      const hasAll = needsRows && own.length === count
      for (const { path, decoder } of table.stores) {
        this.#sink.report(path, hasAll ? own.flatMap((row) => decoder.forReaders(row)) : [{ op: 'reset' }])
      }
    }
  }

  #summarise(last: Bookmark): Promise<Summary[]> {
    const tables = this.#tables
    const from = this.bookmark.number
    return tables.ask(sql`
      select source, count(*) filter (where number > ${from}) as count,
        sum(${tables.bytesOf('old_row')} + ${tables.bytesOf('new_row')}) filter (where number > ${from}) as bytes,
        max(logged_at) filter (where number = ${from}) as marked_at
      from ${tables.table('changes')} where number between ${from} and ${last.number} group by source`)
  }

  #rowsOf(sources: readonly string[], last: Bookmark): Promise<(ChangeRow & { source: string })[]> {
    return this.#tables.ask(sql`
      select source, op, old_row, new_row from ${this.#tables.table('changes')}
      where number > ${this.bookmark.number} and number <= ${last.number} and source in (${sql.join(sources)})
      order by number`)
  }
}
