import type { AppLimits } from '../../../plugin'
import { sql } from '../kysely'
import { oldestWantedEvent } from './event-log'
import type { Integer, LogTables } from './log-tables'

/** On SQLite other writers wait for each of these statements. */
const rowsPerDelete = 5000

/** Removes the changes that are older than `keepMs`, as far as every durable listener has had them. */
export async function trimChanges(tables: LogTables, keepMs: number): Promise<void> {
  const changes = tables.table('changes')
  const oldestNeeded = sql`coalesce((select min(delivered) from ${tables.table('listeners')}), (select max(number) from ${changes}))`
  // The newest of the old changes stays, since a bookmark may have been on it until a moment ago.
  const newestOld = sql`(select max(number) from ${changes}
    where number <= (select min(number) from ${changes}) + ${rowsPerDelete} and logged_at < ${tables.now} - ${keepMs})`
  for (;;) {
    const removed = await tables.ask(sql`
      delete from ${changes} where number < ${oldestNeeded} and number < ${newestOld} returning number`)
    if (removed.length < rowsPerDelete) {
      return
    }
    // SQLite answers without a turn of the event loop.
    await new Promise((resolve) => setImmediate(resolve))
  }
}

/** Removes the events past `logEntries` and `logBytes`, except those that an instance may still be about to read. */
export async function trimEvents(tables: LogTables, limits: AppLimits, keepMs: number): Promise<void> {
  await tables.ask(sql`
    delete from ${tables.table('events')}
    where number < ${oldestWantedEvent(tables, limits)} and logged_at < ${tables.now} - ${keepMs}`)
}

/** Describes each durable listener that is more than `maxLagMs` behind, whichever app it belongs to. */
export async function laggingListeners(tables: LogTables, maxLagMs: number): Promise<string[]> {
  const lagging = await tables.ask<{ source: string; name: string; lag: Integer }>(sql`
    select listeners.source, name, ${tables.now} - logged_at as lag
    from ${tables.table('listeners')} listeners
      join ${tables.table('changes')} changes on changes.number = delivered + 1
    where logged_at < ${tables.now} - ${maxLagMs}`)
  return lagging.map(({ source, name, lag }) => {
    const seconds = Math.round(Number(lag) / 1000)
    const cure = `If it is no longer in use, delete its row from ${tables.prefix}_log_listeners`
    return `The listener '${name}' of '${source}' is ${seconds} seconds behind, and the log grows until it catches up. ${cure}.`
  })
}
