import type { StoredChange } from '../../../changes/tracker'
import type { ChangeSink, ChangeTracker, DurableListener, PluginHost } from '../../../plugin'
import type { MigrateCommand } from '../table'
import { ChangeReader } from './change-reader'
import { EventLog, type LogSettings } from './event-log'
import { Installer } from './installer'
import { LeasedListener } from './listener'
import type { LogTables } from './log-tables'
import { Loop } from './loop'
import { findTables, type TrackedTable } from './tracked-tables'
import { laggingListeners, trimChanges, trimEvents } from './upkeep'

/** How often the log is trimmed and the triggers are checked, as a multiple of `instanceTimeout`. */
const upkeepTimeouts = 3
/** How long changes and an unused model are kept, and how far a listener may lag, in the same unit. */
const graceTimeouts = 12

/** Tracks an app's SQL tables by triggers. It installs the log, and starts and stops its parts. */
export class TriggerTracker implements ChangeTracker {
  readonly defaultLog: EventLog
  readonly #host: PluginHost
  readonly #tables: LogTables
  readonly #settings: LogSettings
  readonly #graceMs: number
  #running: { tracked: readonly TrackedTable[]; reader: ChangeReader; upkeep: Loop[] } | undefined

  constructor(host: PluginHost, tables: LogTables, instanceTimeout: number) {
    this.#host = host
    this.#tables = tables
    this.#settings = { instanceTimeout, limits: host.limits, log: host.app.log }
    this.#graceMs = instanceTimeout * graceTimeouts
    this.defaultLog = new EventLog(tables, this.#settings)
  }

  /** Does for `alula migrate` what a start does to the database. */
  async migrate(command: MigrateCommand): Promise<void> {
    const paths = this.#host.app.describe().services.map(({ path }) => path)
    const tracked = await findTables(this.#host, paths, this.#tables)
    await new Installer(this.#tables, tracked, { log: command.log, graceMs: this.#graceMs, command }).install()
  }

  async start(sink: ChangeSink): Promise<string[]> {
    const tables = this.#tables
    const { log, instanceTimeout } = this.#settings
    const tracked = await findTables(this.#host, sink.paths, tables)
    const installer = new Installer(tables, tracked, { log, graceMs: this.#graceMs })
    await installer.install()

    const reader = new ChangeReader(tables, tracked, sink, await tables.lastChange(), log)
    const upkeepMs = instanceTimeout * upkeepTimeouts
    const upkeep = [
      new Loop('trim the log', upkeepMs, log, () => this.#trim()),
      new Loop('keep the triggers up to date', upkeepMs, log, () => installer.updateTriggers(0)),
    ]
    this.#running = { tracked, reader, upkeep }
    for (const loop of [reader.loop, ...upkeep]) {
      loop.start()
    }
    return tracked.flatMap(({ stores }) => stores.map(({ path }) => path))
  }

  async catchUp(): Promise<void> {
    await this.#running?.reader.catchUp()
  }

  listen(path: string, name: string, listener: (change: StoredChange) => unknown): DurableListener {
    // A store may be mounted at several paths.
    const { instance } = this.#host.describe(path)
    const store = this.#running?.tracked.flatMap(({ stores }) => stores).find((one) => one.instance === instance)
    if (!store || !this.#running) {
      throw new Error(`The table of '${path}' is not tracked`)
    }
    return new LeasedListener(this.#tables, this.#running.reader, { store, name, listener }, this.#settings)
  }

  /** Throws while any part of the log is failing, or a listener is behind. */
  async check(): Promise<void> {
    this.#running?.reader.check()
    this.defaultLog.check()
    const failure = this.#running?.upkeep.find((loop) => loop.failure)?.failure
    if (failure) {
      throw failure
    }
    const lagging = await laggingListeners(this.#tables, this.#graceMs)
    if (lagging.length > 0) {
      throw new Error(lagging.join(' '))
    }
  }

  async close(): Promise<void> {
    const loops = this.#running ? [this.#running.reader.loop, ...this.#running.upkeep] : []
    await Promise.all(loops.map((loop) => loop.stop()))
  }

  async #trim(): Promise<void> {
    const { limits, instanceTimeout, log } = this.#settings
    await trimChanges(this.#tables, this.#graceMs)
    await trimEvents(this.#tables, limits, instanceTimeout)
    for (const warning of await laggingListeners(this.#tables, this.#graceMs)) {
      log.warn(warning)
    }
  }
}
