import { randomBytes } from 'node:crypto'
import type { StoredChange } from '../../../changes/tracker'
import type { DurableListener } from '../../../plugin'
import { withDeadline } from '../../../values/awaitable'
import { copyOf } from '../../../values/copy'
import { sql, type Sql } from '../kysely'
import type { ChangeReader } from './change-reader'
import type { LogSettings } from './event-log'
import { bookmarkOf, type Bookmark, type Integer, type LogTables } from './log-tables'
import { closeTimeoutMs, Loop } from './loop'
import type { ChangeRow } from './recorded-rows'
import type { TrackedStore } from './tracked-tables'

/** What `onChange` was given, and on which store. */
export interface ListenerSpec {
  readonly store: TrackedStore
  readonly name: string
  readonly listener: (change: StoredChange) => unknown
}

/** This instance's turn to run a listener. */
interface Lease {
  /** The last change that the listener is done with. */
  delivered: Bookmark
  /** When another instance may take over, by `performance.now()`. */
  expiresAt: number
}

type NumberedRow = ChangeRow & { readonly number: Integer; readonly logged_at: Integer }

const pageRows = 200
const retryMs = { first: 100, longest: 60_000 }

/** Runs one durable listener while this instance holds its lease. Its place is saved whenever the lease is renewed. */
export class LeasedListener implements DurableListener {
  readonly #tables: LogTables
  readonly #reader: ChangeReader
  readonly #spec: ListenerSpec
  readonly #settings: LogSettings
  readonly #holder = randomBytes(6).toString('base64url')
  readonly #leasing: Loop
  readonly #delivery: Loop
  /** Where the listener begins if its name is new. */
  readonly #firstPlace: Bookmark
  #isRegistered = false
  #isStarted = false
  #lease: Lease | undefined

  constructor(tables: LogTables, reader: ChangeReader, spec: ListenerSpec, settings: LogSettings) {
    const { instanceTimeout, log } = settings
    const { name } = spec
    this.#tables = tables
    this.#reader = reader
    this.#spec = spec
    this.#settings = settings
    this.#leasing = new Loop(`keep the place of the listener '${name}'`, instanceTimeout / 5, log, () =>
      this.#keepLease(),
    )
    this.#delivery = new Loop(`read changes for the listener '${name}'`, instanceTimeout / 5, log, () =>
      this.#deliverNews(),
    )
    this.#firstPlace = reader.bookmark
    // It registers at once, since no change may be trimmed while the services are still being set up.
    this.#leasing.wake()
    this.#leasing.start()
  }

  async start(): Promise<void> {
    this.#isStarted = true
    this.#reader.onProgress.add(() => this.#delivery.wake())
    this.#leasing.wake()
    this.#delivery.start()
    await this.#register()
  }

  async stop(): Promise<void> {
    const hasEnded = await this.#delivery.stop()
    await this.#leasing.stop()
    if (!this.#lease) {
      return
    }
    // While a call is still running, the lease is left to expire.
    const saved = this.#save(this.#lease, hasEnded ? 0 : this.#settings.instanceTimeout)
    await withDeadline(saved, closeTimeoutMs, () => false).catch((err: unknown) => {
      this.#settings.log.warn(
        { err, listener: this.#spec.name },
        "A listener's place was not saved, so it will get some changes again",
      )
    })
  }

  get #isThisListener(): Sql {
    return sql`source = ${this.#spec.store.source} and name = ${this.#spec.name}`
  }

  async #register(): Promise<void> {
    const { store, name } = this.#spec
    if (!this.#isRegistered) {
      await this.#tables.ask(sql`
        insert into ${this.#tables.table('listeners')}
        values (${store.source}, ${name}, ${store.digest}, ${this.#firstPlace.number}, null, 0)
        on conflict (source, name) do nothing`)
      this.#isRegistered = true
    }
  }

  async #keepLease(): Promise<void> {
    await this.#register()
    if (!this.#isStarted) {
      return
    }
    const { instanceTimeout } = this.#settings
    const expiresAt = performance.now() + instanceTimeout
    const lease = this.#lease
    if (lease && (await this.#save(lease, instanceTimeout))) {
      lease.expiresAt = expiresAt
      return
    }
    this.#lease = undefined
    const delivered = await this.#takeOver()
    if (delivered) {
      this.#lease = { delivered, expiresAt }
      this.#delivery.wake()
    }
  }

  /** Fails where another instance has taken over, or where the database has lost the change that the listener got last. */
  async #save({ delivered }: Lease, holdMs: number): Promise<boolean> {
    const tables = this.#tables
    const saved = await tables.ask(sql`
      update ${tables.table('listeners')} set delivered = ${delivered.number}, held_until = ${tables.now} + ${holdMs}
      where ${this.#isThisListener} and holder = ${this.#holder} and exists (
        select 1 from ${tables.table('changes')} where number = ${delivered.number} and logged_at = ${delivered.loggedAt})
      returning name`)
    return saved.length > 0
  }

  async #takeOver(): Promise<Bookmark | undefined> {
    const tables = this.#tables
    const [taken] = await tables.ask<{ delivered: Integer }>(sql`
      update ${tables.table('listeners')}
      set holder = ${this.#holder}, held_until = ${tables.now} + ${this.#settings.instanceTimeout}, model = ${this.#spec.store.digest}
      where ${this.#isThisListener} and (holder = ${this.#holder} or held_until <= ${tables.now})
      returning delivered`)
    if (!taken) {
      return undefined
    }
    const [row] = await tables.ask<NumberedRow>(sql`
      select number, logged_at from ${tables.table('changes')} where number = ${taken.delivered}`)
    return bookmarkOf(row)
  }

  async #deliverNews(): Promise<void> {
    const lease = this.#lease
    while (lease && this.#holds(lease) && lease.delivered.number < this.#reader.bookmark.number) {
      const last = this.#reader.bookmark
      const [marked, ...rows] = await this.#readPage(lease.delivered, last)
      if (Number(marked?.logged_at) !== lease.delivered.loggedAt) {
        // The database has lost its latest commits, so the listener goes back to the place that was saved.
        this.#lease = undefined
        return
      }
      for (const row of rows) {
        for (const change of this.#spec.store.decoder.forListener(row) as StoredChange[]) {
          if (!(await this.#deliver(change, lease))) {
            return
          }
        }
        lease.delivered = bookmarkOf(row)
      }
      if (rows.length < pageRows) {
        lease.delivered = last
      }
    }
  }

  /** The row at `from`, and then the table's next changes. */
  #readPage(from: Bookmark, last: Bookmark): Promise<NumberedRow[]> {
    return this.#tables.ask(sql`
      select number, logged_at, op, old_row, new_row from ${this.#tables.table('changes')}
      where number between ${from.number} and ${last.number} and (source = ${this.#spec.store.source} or number = ${from.number})
      order by number limit ${pageRows + 1}`)
  }

  /** Calls the listener until it succeeds. It gives up only when this instance's turn is over. */
  async #deliver(change: StoredChange, lease: Lease): Promise<boolean> {
    const { listener, name, store } = this.#spec
    for (let waitMs = retryMs.first; this.#holds(lease); waitMs = Math.min(waitMs * 2, retryMs.longest)) {
      try {
        // A copy, so that a try which alters its rows and then fails does not spoil the next.
        await listener(copyOf(change))
        return true
      } catch (err) {
        const facts = { err, path: store.path, listener: name, op: change.op, id: String(change.id), waitMs }
        this.#settings.log.error(facts, 'A durable listener failed, and will get the change again')
        await this.#delivery.sleep(waitMs)
      }
    }
    return false
  }

  #holds(lease: Lease): boolean {
    return this.#lease === lease && performance.now() < lease.expiresAt && !this.#delivery.isStopped
  }
}
