import type { Announcement } from '../call/announcement'
import type { EventSink } from '../call/host'
import type { Listeners } from '../call/listeners'
import type { Mount } from '../call/mount'
import { KnownCascades, type Cascade } from '../changes/cascade'
import { outsideTransaction } from '../changes/commit'
import { parseEntry, type Journal, type StoredEntry } from '../changes/journal'
import { positionOf, type LogPosition } from '../changes/log'
import type { HookContext } from '../hooks/types'
import { Clients } from './clients'
import { broadcastsByDefault } from './deciding-methods'
import { Delivery } from './delivery'
import { decodeEvent, encodeEvent, isEventEntry, type ServiceEvent } from './event-entry'
import { Publishers } from './publishers'
import { maxWaitingEvents, type SocketClient } from './socket-client'

/** Takes each event to the log and to this instance's clients, and other instances' events from the log to them too. */
export class Broadcaster implements EventSink {
  readonly clients: Clients
  readonly publishers = new Publishers()
  readonly #journal: Journal
  readonly #cascades = new KnownCascades()
  #mounts: ReadonlyMap<string, Mount> = new Map()

  constructor(journal: Journal, appListeners: Listeners) {
    this.clients = new Clients(appListeners)
    this.#journal = journal
    journal.listen({
      onEntry: (entry, position) => this.#receive(entry, position),
      onLoss: () => this.clients.byConnection.forEach((client) => client.tellOfLoss(journal.cursor)),
    })
  }

  get hasAudience(): boolean {
    return this.#hasClients || this.#journal.hasReaders
  }

  /** The cursor that a client has once it has been sent all events so far. */
  get cursor(): string | null {
    return this.#journal.cursor
  }

  start(mounts: readonly Mount[]): void {
    this.#mounts = new Map(mounts.map((mount) => [mount.path, mount]))
    for (const mount of mounts) {
      this.publishers.check(mount)
      if (mount.definition.settings.broadcast !== false) {
        this.clients.addService(mount)
      }
    }
  }

  setPublisher(mount: Mount, args: unknown[]): void {
    this.publishers.set(mount, args)
  }

  broadcast(mount: Mount, name: string, announcement: Announcement, context: HookContext, cascade?: Cascade): void {
    const journal = this.#journal
    const event = { mount, name, announcement, context }
    const hasRemoteListeners = mount.events.remoteListeners.has(name)
    const isForClients = this.clients.audiencesOf(mount)?.byEvent.has(name)
    if (!journal.hasReaders || !(isForClients || hasRemoteListeners)) {
      return this.#deliver(event, undefined)
    }
    const withUser = hasRemoteListeners || this.publishers.find(mount, name) !== undefined
    const marked = mount.host.changes.isTracked ? cascade : undefined
    const text = journal.encode(mount.path, () => encodeEvent(event, withUser, marked?.nextMark()))
    if (text === undefined) {
      this.#deliver(event, undefined)
      journal.append(undefined)
    } else if (journal.isShared) {
      // Read back from the text, since the caller may have changed the record by the time that the log places it.
      journal.append(text, (position) => {
        const logged = this.#hasClients ? this.#arrivingEventIn(parseEntry(text)) : undefined
        if (logged) {
          this.#deliver({ ...logged, context }, position)
        }
      })
    } else {
      journal.append(text, (position) => this.#deliver(event, position))
    }
  }

  /** Gives a client what it missed after a cursor, judged by its present rights; or `false` where that is not known. */
  resume(client: SocketClient, cursor: unknown): boolean {
    const position = positionOf(cursor)
    const entries = this.#journal.entriesAfter(position)
    if (!entries) {
      return false
    }
    const missed = (client.paths?.size === 0 ? [] : entries).flatMap(([place, text]) => {
      const event = this.#eventIn(parseEntry(text))
      return event ? { event, place } : []
    })
    // With more, a slow filter would have the socket dropped, and it would come back with the same cursor.
    if (missed.length > maxWaitingEvents / 2) {
      return false
    }
    client.heardUpTo = position
    for (const { event, place } of missed) {
      this.#deliver(event, place, client)
    }
    return true
  }

  get #hasClients(): boolean {
    return this.clients.byConnection.size > 0
  }

  #receive(entry: StoredEntry, position: LogPosition | undefined): void {
    const event = this.#arrivingEventIn(entry)
    if (event) {
      this.#deliver(event, position)
      event.mount.events.remoteListeners.emit(event.name, event.announcement.record, event.context)
    }
  }

  /** The same as `#eventIn`, for an entry that is not being repeated for a client. Only then do former rights count. */
  #arrivingEventIn(entry: StoredEntry): ServiceEvent | undefined {
    const cascade = isEventEntry(entry) ? this.#cascades.writesOf(entry.cascade) : undefined
    const event = this.#eventIn(entry)
    return event && cascade ? { ...event, cascade } : event
  }

  /** The event that an entry holds, unless it is a change, or is about a service that this instance lacks. */
  #eventIn(entry: StoredEntry): ServiceEvent | undefined {
    const mount = this.#mounts.get(entry.path)
    return mount && isEventEntry(entry) ? decodeEvent(entry, mount) : undefined
  }

  #deliver(event: ServiceEvent, position: LogPosition | undefined, only?: SocketClient): void {
    const { mount, name, announcement, cascade } = event
    const audiences = this.clients.audiencesOf(mount)
    const audience = audiences?.byEvent.get(name)
    if (!this.#hasClients || !audiences || !audience || announcement.shown === undefined) {
      return
    }
    const publisher = this.publishers.find(mount, name)
    if (publisher || broadcastsByDefault(mount.definition)) {
      audiences.strayFilters.checkAgainst(announcement.stored)
      const hearers = cascade ? audience.before(cascade) : audience
      const delivery = new Delivery(event, {
        clients: this.clients.byConnection,
        audience: hearers,
        publisher,
        position,
      })
      outsideTransaction(() => delivery.send(only))
    }
  }
}
