import { randomBytes } from 'node:crypto'
import type { FastifyBaseLogger } from 'fastify'
import type { AppLimits, ChangeLog, LogEntry, LogOrigin, LogPosition, LogReceiver } from '../../../plugin'
import { withDeadline } from '../../../values/awaitable'
import { gapText, Outbox } from '../../../wire/outbox'
import { WriterSerials } from '../../../wire/writer-serials'
import { sql, type Sql } from '../kysely'
import { pollMs } from './change-reader'
import { bookmarkOf, isSameEntry, type Bookmark, type EventBatch, type Integer, type LogTables } from './log-tables'
import { closeTimeoutMs, Loop } from './loop'

/** What the log's parts need to know. */
export interface LogSettings {
  readonly instanceTimeout: number
  readonly limits: AppLimits
  readonly log: FastifyBaseLogger
}

interface EventRow {
  readonly number: Integer
  readonly logged_at: Integer
  readonly epoch: Integer
  readonly writer: string
  readonly serial: Integer
  readonly entry: string
}

/** How long this instance's own clients wait for the database to put an event in order. */
const patienceMs = 2000
const pageEntries = 500

/** The number of the oldest event that `logEntries` and `logBytes` have room for, as SQL. The last always counts. */
export function oldestWantedEvent(tables: LogTables, { logEntries, logBytes }: AppLimits): Sql {
  const events = tables.table('events')
  const newestFirst = sql`select number, ${tables.bytesOf('entry')} as bytes from ${events} order by number desc limit ${Math.min(logEntries, 2 ** 31)}`
  return sql`(select min(number) from (
      select number, sum(bytes) over (order by number desc) - bytes as later_bytes from (${newestFirst}) newest
    ) sized where later_bytes <= ${Math.min(logBytes, Number.MAX_SAFE_INTEGER)})`
}

/** Carries events between instances through a table. Each appends its own, and reads everyone's in one order. */
export class EventLog implements ChangeLog {
  readonly #tables: LogTables
  readonly #settings: LogSettings
  readonly #name = randomBytes(6).toString('base64url')
  readonly #outbox: Outbox
  readonly #serials = new WriterSerials()
  readonly #exchange: Loop
  readonly #heartbeat: Loop
  #receive: LogReceiver = () => {}
  #bookmark: Bookmark = { number: 0, loggedAt: 0 }
  #epoch = 0
  #state: 'new' | 'up' | 'away' | 'closed' = 'new'
  #patienceTimer: NodeJS.Timeout | undefined
  #lastBeatAt: number | undefined
  /** Until then other instances are not judged, since whatever held up this one's heartbeat may have held up theirs. */
  #lenientUntil = 0

  constructor(tables: LogTables, settings: LogSettings) {
    this.#tables = tables
    this.#settings = settings
    this.#outbox = new Outbox(settings.limits)
    this.#exchange = new Loop('exchange events', pollMs, settings.log, () => this.#exchangeOrLose())
    this.#heartbeat = new Loop('show that it is alive', settings.instanceTimeout / 5, settings.log, () => this.#beat())
  }

  get isInOrder(): boolean {
    return this.#state === 'up' && !this.#outbox.isAhead
  }

  async start(receive: LogReceiver): Promise<void> {
    const tables = this.#tables
    this.#receive = receive
    // So that a client can resume here from before this instance began.
    const from = oldestWantedEvent(tables, this.#settings.limits)
    const history = await tables.ask<EventRow>(
      sql`select * from ${tables.table('events')} where number >= ${from} order by number`,
    )
    history.forEach((row) => this.#take(row))
    this.#state = 'up'
    await this.#beat()
    this.#exchange.start()
    this.#heartbeat.start()
    this.#patienceTimer = setInterval(() => {
      if (this.#outbox.waitMs > patienceMs) {
        this.#lose()
      }
    }, patienceMs / 4)
  }

  append(entry: LogEntry, placed?: (position: LogPosition | undefined) => void): void {
    this.#outbox.post(entry.kind === 'text' ? entry.text : gapText, placed)
    this.#exchange.wake()
    if (this.#state !== 'up') {
      this.#outbox.deliverAll()
    }
  }

  /** Throws while events are not getting through. */
  check(): void {
    if (this.#state === 'away' || this.#heartbeat.failure) {
      throw (
        this.#exchange.failure ??
        this.#heartbeat.failure ??
        new Error(`The log of events gave no answer in ${patienceMs} ms`)
      )
    }
  }

  async close(): Promise<void> {
    const hasStarted = this.#state !== 'new'
    this.#state = 'closed'
    clearInterval(this.#patienceTimer)
    const [hasEnded] = await Promise.all([this.#exchange.stop(), this.#heartbeat.stop()])
    const giveUp = (): never => {
      throw new Error(`The database gave no answer in ${closeTimeoutMs} ms`)
    }
    try {
      if (hasStarted) {
        await withDeadline(hasEnded ? this.#signOff() : giveUp(), closeTimeoutMs, giveUp)
      }
    } catch (err) {
      this.#settings.log.warn({ err }, 'Closed with events that may not have reached the database')
    }
  }

  /** An instance that could not say all stays on the list, so that the others come to miss it. */
  async #signOff(): Promise<void> {
    while (this.#outbox.hasUnsent) {
      await this.#tables.appendEvents(this.#nextBatch())
    }
    await this.#tables.ask(sql`delete from ${this.#tables.table('instances')} where name = ${this.#name}`)
  }

  async #exchangeOrLose(): Promise<void> {
    try {
      await (this.#outbox.hasUnsent ? this.#sendAndRead() : this.#readNews())
    } catch (error) {
      this.#outbox.rewind()
      this.#lose()
      throw error
    }
    if (this.#outbox.hasUnsent) {
      this.#exchange.wake()
    }
    if (this.#state === 'away') {
      this.#state = 'up'
    }
  }

  #nextBatch(): EventBatch {
    const [firstSerial, ...texts] = this.#outbox.takeBatch()
    return { writer: this.#name, firstSerial, texts }
  }

  /** Where no other entry has come before the batch, the batch itself is all the news, and need not be read back. */
  async #sendAndRead(): Promise<void> {
    const batch = this.#nextBatch()
    const { after, loggedAt, epoch } = await this.#tables.appendEvents(batch)
    if (!isSameEntry(after, this.#bookmark)) {
      return this.#readNews()
    }
    const { writer, firstSerial, texts } = batch
    for (const [at, entry] of texts.entries()) {
      this.#take({ number: after.number + 1 + at, logged_at: loggedAt, epoch, writer, serial: firstSerial + at, entry })
    }
  }

  async #readNews(): Promise<void> {
    const tables = this.#tables
    for (;;) {
      const { number, loggedAt } = this.#bookmark
      const rows = await tables.ask<EventRow>(sql`
        select number, logged_at, epoch, writer, serial, case when number > ${number} then entry end as entry
        from ${tables.table('events')} where number >= ${number} order by number limit ${pageEntries}`)
      const first = rows[0] && bookmarkOf(rows[0])
      if (!first || (first.number === number && first.loggedAt !== loggedAt)) {
        return this.#beginEpoch()
      }
      // Where the log was trimmed past the bookmark, the receiver sees that numbers were skipped.
      rows.slice(first.number === number ? 1 : 0).forEach((row) => this.#take(row))
      if (rows.length < pageEntries) {
        return
      }
    }
  }

  /** The database has lost events that were read, as in a failover. Their numbers will be used again, so no cursor may count. */
  async #beginEpoch(): Promise<void> {
    const tables = this.#tables
    const epoch = Math.max(Date.now(), this.#epoch + 1)
    await tables.appendEvents({ writer: '', firstSerial: 0, texts: [gapText], epoch })
    const [gap] = await tables.ask<EventRow>(sql`
      select * from ${tables.table('events')} where epoch = ${epoch} order by number limit 1`)
    if (!gap) {
      throw new Error('The table of events is empty. Was it emptied by hand?')
    }
    this.#outbox.rewind()
    this.#take(gap)
  }

  #take(row: EventRow): void {
    const { writer, entry: text } = row
    const serial = Number(row.serial)
    const position = { epoch: Number(row.epoch), number: Number(row.number) }
    const isRepeat = writer !== '' && this.#serials.isRepeat(writer, serial)
    this.#bookmark = bookmarkOf(row)
    this.#epoch = position.epoch
    this.#receive(
      position,
      text === gapText ? { kind: 'gap' } : { kind: 'text', text },
      isRepeat ? 'repeat' : this.#originOf(writer),
    )
    if (writer === this.#name && !isRepeat) {
      this.#outbox.settle(serial, position)
    }
  }

  #originOf(writer: string): LogOrigin {
    if (writer === this.#name) {
      return 'self'
    }
    return this.#state === 'new' ? 'history' : 'other'
  }

  #lose(): void {
    if (this.#state === 'up') {
      this.#state = 'away'
      this.#outbox.deliverAll()
    }
  }

  /** An instance that falls silent may have committed writes whose events it never appended, so a gap marks its loss. */
  async #beat(): Promise<void> {
    const tables = this.#tables
    const { instanceTimeout } = this.#settings
    const instances = tables.table('instances')
    await tables.ask(sql`
      insert into ${instances} values (${this.#name}, ${tables.now} + ${instanceTimeout})
      on conflict (name) do update set expires_at = excluded.expires_at`)
    const now = performance.now()
    if (now - (this.#lastBeatAt ?? now) > instanceTimeout * 0.75) {
      this.#lenientUntil = now + instanceTimeout / 2
    }
    this.#lastBeatAt = now
    if (now < this.#lenientUntil) {
      return
    }
    const lost = await tables.ask(sql`delete from ${instances} where expires_at < ${tables.now} returning name`)
    if (lost.length > 0) {
      this.append({ kind: 'gap' })
    }
  }
}
