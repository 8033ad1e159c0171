import type { App } from '../app/app'
import type { Announcement } from '../call/announcement'
import type { Limits } from '../call/limits'
import type { Listeners } from '../call/listeners'
import type { Mount } from '../call/mount'
import type { HookContext } from '../hooks/types'
import type { Touched } from '../service/changes'
import { buses, type Bus, type Inbox } from './bus'
import { changeEntry, eventEntry, gap, readEntry, type EventEntry } from './entry'
import { Hub } from './hub'
import { cursorOf, EventLog, positionOf, type Position } from './log'
import { maxWaitingEvents, type Peer } from './peer'
import { Subscriptions } from './subscriptions'

/** An entry that says nothing, and keeps the place of one that came twice. */
const blank = '{"v":1}'

/** Takes each committed write and each event to the log, to other instances, and to this one's clients. */
export class Feed implements Inbox {
  readonly hub: Hub
  readonly subscriptions: Subscriptions
  bus: Bus | undefined
  readonly #app: App
  readonly #limits: Limits
  readonly #log: EventLog
  #mounts: ReadonlyMap<string, Mount> = new Map()
  /** Nothing is logged until a client has been given a cursor to come back with. */
  #isLogging = false
  #wroteAlone = false

  constructor(app: App, appListeners: Listeners, limits: Limits) {
    this.subscriptions = new Subscriptions(app, limits)
    this.#app = app
    this.#limits = limits
    this.hub = new Hub(appListeners, this.subscriptions)
    this.#log = new EventLog(limits)
  }

  get hasAudience(): boolean {
    return this.hub.hasPeers || this.#isLogging || this.bus !== undefined
  }

  /** How far this instance has delivered; `null` while it delivers outside the log's order. */
  get cursor(): string | null {
    return this.#isLogging && this.bus?.isInStep !== false ? cursorOf(this.#log.head) : null
  }

  async start(mounts: readonly Mount[]): Promise<void> {
    this.#mounts = new Map(mounts.map((mount) => [mount.path, mount]))
    this.hub.start(mounts)
    this.bus = buses.get(this.#app)?.(mounts, this.#limits)
    await this.bus?.start(this)
    if (this.#wroteAlone) {
      this.bus?.send(gap)
    }
  }

  setPublisher(mount: Mount, args: unknown[]): void {
    this.hub.setPublisher(mount, args)
  }

  changed(mount: Mount, touched: Touched): void {
    this.#follow(mount, touched)
    if (this.bus) {
      this.bus.send(this.#encode(mount, () => changeEntry({ mount, touched })))
    } else {
      this.#wroteAlone = true
    }
  }

  broadcast(mount: Mount, event: string, announcement: Announcement, context: HookContext): void {
    const { bus } = this
    const entry = { mount, event, announcement, context }
    const listenedFor = mount.remoteListeners.has(event)
    if (!(bus || this.#isLogging) || !(mount.declaration.events.has(event) || listenedFor)) {
      return this.hub.broadcast(entry, undefined)
    }
    const text = this.#encode(mount, () => eventEntry(entry, listenedFor || this.hub.hasPublisher(mount, event)))
    if (text === gap) {
      this.hub.broadcast(entry, undefined)
      if (bus) {
        bus.send(gap)
      } else {
        this.record({ epoch: this.#log.head.epoch, number: this.#log.head.number + 1 }, gap)
      }
    } else if (bus) {
      // Read from the text, since the caller may have changed the record by the time that its turn comes.
      bus.send(text, (position) => {
        const logged = this.hub.hasPeers && (readEntry(text, this.#mounts) as EventEntry | undefined)
        if (logged) {
          this.hub.broadcast({ ...logged, context }, position)
        }
      })
    } else {
      this.hub.broadcast(entry, this.#log.append(text))
    }
  }

  /** Gives a client what it missed after a cursor, judged by its present rights; or `false` where that is not known. */
  resume(peer: Peer, cursor: unknown): boolean {
    this.#isLogging = true
    const position = positionOf(cursor)
    // Another instance may have read further than this one.
    const isAhead = position !== undefined && position.number > this.#log.head.number
    const missed = position && this.cursor !== null && (!isAhead || this.bus) && this.#log.after(position)
    if (!missed) {
      return false
    }
    const events = (peer.paths?.size === 0 ? [] : missed).flatMap(([place, text]) => {
      const entry = readEntry(text, this.#mounts)
      return entry && 'event' in entry ? { entry, place } : []
    })
    // With more, a slow filter would have the socket dropped, and it would come back with the same cursor.
    if (events.length > maxWaitingEvents / 2) {
      return false
    }
    peer.heardUpTo = position
    for (const { entry, place } of events) {
      this.hub.broadcast(entry, place, peer)
    }
    return true
  }

  record(position: Position, text = blank): void {
    const followsOn = this.#log.isNext(position)
    if (followsOn && text !== gap) {
      return void this.#log.append(text)
    }
    this.#log.restart({ epoch: position.epoch, number: position.number - (text === gap ? 0 : 1) })
    this.#distrustAll()
    if (text !== gap) {
      this.#log.append(text)
    }
  }

  apply(position: Position, text: string, isHistory: boolean): void {
    try {
      const entry = text === gap ? undefined : readEntry(text, this.#mounts)
      if (!entry || isHistory) {
        return
      }
      if (!('event' in entry)) {
        return this.#follow(entry.mount, entry.touched)
      }
      // A client must not resume from here while events that it already has are yet to be placed after this one.
      this.hub.broadcast(entry, this.bus?.isInStep ? position : undefined)
      entry.mount.remoteListeners.emit(entry.event, entry.announcement.record, entry.context)
    } catch (err) {
      this.#app.log.error({ err }, 'An entry of the event log could not be read')
      this.record(position, gap)
    }
  }

  #follow(mount: Mount, touched: Touched): void {
    mount.amendment?.written(touched)
    this.subscriptions.changed(mount, touched)
  }

  /** Entries were lost, so anything may have changed. */
  #distrustAll(): void {
    if (!this.hub.hasPeers) {
      return
    }
    for (const mount of this.#mounts.values()) {
      this.#follow(mount, undefined)
    }
    this.hub.tellOfLoss(this.cursor)
  }

  #encode(mount: Mount, write: () => string): string {
    try {
      return write()
    } catch (err) {
      this.#app.log.error({ err, path: mount.path }, 'An event could not be logged')
      return gap
    }
  }
}
