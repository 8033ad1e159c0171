import type { FastifyRequest } from 'fastify'
import type { Publisher } from '../call/channel'
import type { Listeners } from '../call/listeners'
import { mistakes } from '../call/mistakes'
import type { Mount } from '../call/mount'
import type { HookContext } from '../hooks/types'
import { eventName } from '../service/actions'
import { outsideTransaction } from '../service/commit'
import { Providers, type Connection } from '../service/params'
import { andThen, isPromise, type Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import { listOf, type Fields } from '../values/records'
import { Audience } from './audience'
import { Channels, type ChannelView } from './channels'
import { Delivery } from './delivery'
import type { EventEntry } from './entry'
import type { Position } from './log'
import { Peer, type Link } from './peer'
import { isGuarded, rightOf, type Right } from './rights'
import type { Subscriptions } from './subscriptions'

/** A service's hearers, and those whose guards are still running. */
interface Hearing {
  readonly audience: Audience<Peer>
  readonly pending: Map<Peer, Promise<Right | undefined>>
}

/** Decides who hears each event: guards first, then channels, then the service's filter method. */
export class Hub {
  readonly channels = new Channels()
  readonly #appListeners: Listeners
  readonly #subscriptions: Subscriptions
  readonly #peers = new Map<Connection, Peer>()
  readonly #guarded = new Map<Mount, Hearing>()
  readonly #publishers = new Map<Mount | undefined, Map<string | undefined, Publisher>>()

  constructor(appListeners: Listeners, subscriptions: Subscriptions) {
    this.#subscriptions = subscriptions
    this.#appListeners = appListeners
  }

  get hasPeers(): boolean {
    return this.#peers.size > 0
  }

  start(mounts: readonly Mount[]): void {
    for (const mount of mounts) {
      for (const event of this.#publishers.get(mount)?.keys() ?? []) {
        if (event && !mount.declaration.events.has(event)) {
          throw mistakes.unknownEvent(`publish() on '${mount.path}'`, event)
        }
      }
      if (mount.parameters.length === 0 && isGuarded(mount)) {
        this.#guarded.set(mount, { audience: new Audience(), pending: new Map() })
      }
    }
  }

  /** Admits a socket. `params` is what its transport's own middleware gave the connection. */
  connect(
    transport: string,
    request: FastifyRequest,
    link: Link,
    params?: object,
    provider = Providers.websocket,
  ): Peer {
    const peer = new Peer({ transport, provider, request }, link, this.#judge)
    Object.assign(peer.connection, params, { provider })
    this.channels.open(peer.connection)
    // Listeners come first, since they may give the connection what its guards look for.
    this.#appListeners.emit('connection', peer.connection)
    this.#peers.set(peer.connection, peer)
    this.#judge(peer)
    return peer
  }

  disconnect(peer: Peer): void {
    peer.isOpen = false
    this.#peers.delete(peer.connection)
    for (const { audience, pending } of this.#guarded.values()) {
      audience.set(peer, undefined)
      pending.delete(peer)
    }
    this.#subscriptions.closeAll(peer)
    this.channels.close(peer.connection)
    this.#appListeners.emit('disconnect', peer.connection)
  }

  /** Takes `(publisher)` or `(event, publisher)`, for one service or for the app. */
  setPublisher(mount: Mount | undefined, args: unknown[]): void {
    const publisher = args.at(-1)
    if (typeof publisher !== 'function') {
      throw mistakes.notAPublisher(mount ? `publish() on '${mount.path}'` : 'app.publish()')
    }
    const event = typeof args[0] === 'string' ? eventName(args[0]) : undefined
    this.#publishers.set(
      mount,
      (this.#publishers.get(mount) ?? new Map<string | undefined, Publisher>()).set(event, publisher as Publisher),
    )
  }

  hasPublisher(mount: Mount, event: string): boolean {
    return this.#publisherOf(mount, event) !== undefined
  }

  /** Sends an event to those who may hear it, or repeats it for `only`. */
  broadcast(entry: EventEntry, position: Position | undefined, only?: Peer): void {
    const { mount, event, announcement, context } = entry
    if (!this.hasPeers || announcement.shown === undefined || !mount.declaration.events.has(event)) {
      return
    }
    const delivery = new Delivery(entry, position, only)
    const publisher = this.#publisherOf(mount, event)
    void delivery.safely(() =>
      outsideTransaction(() => {
        // Copied, because some clients' turns may come after the caller has changed the record.
        const shown = copyOf(announcement.shown)
        const stored = announcement.stored === announcement.shown ? shown : copyOf(announcement.stored)
        // Channels go by who the users are, so a change to one takes effect before a publisher picks.
        const settled = publisher && mount.extensions.usersSettled?.()
        const record = settled ? copyOf(announcement.record) : announcement.record
        if (publisher) {
          this.#publish(
            mount,
            delivery,
            stored,
            delivery.safely(() => andThen(settled, () => recipientsOf(publisher, record, shown, context))),
          )
        } else if (broadcastsByDefault(mount)) {
          for (const peer of only ? [only] : this.#candidates(mount, stored)) {
            this.#offer(mount, peer, delivery, stored, shown)
          }
        }
      }),
    )
  }

  tellOfLoss(cursor: string | null): void {
    for (const peer of this.#peers.values()) {
      peer.tellOfLoss(cursor)
    }
  }

  #publisherOf(mount: Mount, event: string): Publisher | undefined {
    const [own, apps] = [this.#publishers.get(mount), this.#publishers.get(undefined)]
    return own?.get(event) ?? own?.get(undefined) ?? apps?.get(event) ?? apps?.get(undefined)
  }

  readonly #judge = (peer: Peer): void => {
    if (!this.#peers.has(peer.connection)) {
      return
    }
    this.#subscriptions.userChanged(peer)
    for (const [mount, { audience, pending }] of this.#guarded) {
      if (!mount.isOn(peer.transport)) {
        continue
      }
      const right = outsideTransaction(() => rightOf(mount, peer, {}))
      pending.delete(peer)
      audience.set(peer, isPromise(right) ? undefined : right)
      if (!isPromise(right)) {
        continue
      }
      pending.set(peer, right)
      void right.then((settled) => {
        if (pending.get(peer) !== right) {
          return
        }
        pending.delete(peer)
        audience.set(peer, settled)
      })
    }
  }

  #candidates(mount: Mount, stored: unknown): Iterable<Peer> {
    const hearing = this.#guarded.get(mount)
    return hearing ? [...hearing.audience.hearersOf(stored), ...hearing.pending.keys()] : this.#peers.values()
  }

  #publish(
    mount: Mount,
    delivery: Delivery,
    stored: unknown,
    recipients: Awaitable<Map<Connection, unknown> | undefined>,
  ): void {
    if (isPromise(recipients)) {
      // Everyone who might be picked keeps a place in line, so that their events stay in order.
      for (const peer of this.#candidates(mount, stored)) {
        this.#offer(
          mount,
          peer,
          delivery,
          stored,
          recipients.then((picked) => picked?.get(peer.connection)),
        )
      }
      return
    }
    for (const [connection, data] of recipients ?? []) {
      const peer = this.#peers.get(connection)
      if (peer) {
        this.#offer(mount, peer, delivery, stored, data)
      }
    }
  }

  #offer(mount: Mount, peer: Peer, delivery: Delivery, stored: unknown, data: unknown): void {
    if (!delivery.isFor(peer)) {
      return
    }
    peer.deliver(
      andThen(data, (shown) =>
        shown === undefined
          ? undefined
          : andThen(this.#mayHear(mount, peer, delivery, stored), (allowed) =>
              allowed ? delivery.messageFor(peer, shown) : undefined,
            ),
      ),
    )
  }

  #mayHear(mount: Mount, peer: Peer, delivery: Delivery, stored: unknown): Awaitable<boolean | undefined> {
    // Guards may judge by the path's parameters, so their verdict cannot be kept.
    if (mount.parameters.length > 0) {
      return delivery.safely(() => andThen(rightOf(mount, peer, delivery.route), (right) => right?.covers(stored)))
    }
    const hearing = this.#guarded.get(mount)
    // A filter may judge by the user, so it waits for a check of that user which is under way.
    if (!hearing) {
      return andThen(mount.extensions.identify?.(peer, mount.path), () => true)
    }
    const pending = hearing.pending.get(peer)
    return pending
      ? delivery.safely(() => pending.then(() => this.#mayHear(mount, peer, delivery, stored)))
      : hearing.audience.covers(peer, stored)
  }
}

/** Not on a path with parameters, nor where the service can be read but clients are not let. */
export function broadcastsByDefault(mount: Mount): boolean {
  const { methods } = mount.declaration
  return (
    mount.parameters.length === 0 &&
    (mount.exposes('index') || mount.exposes('read') || !(methods.has('index') || methods.has('read')))
  )
}

/** What each connection is to get. One that is in several channels gets the first one's data. */
function recipientsOf(
  publisher: Publisher,
  record: unknown,
  shown: unknown,
  context: HookContext,
): Awaitable<Map<Connection, unknown>> {
  return andThen(publisher(record as Fields, context), (picked) => {
    const recipients = new Map<Connection, unknown>()
    for (const channel of listOf(picked ?? []) as (ChannelView | undefined)[]) {
      for (const connection of channel?.connections ?? []) {
        if (!recipients.has(connection)) {
          recipients.set(connection, channel?.data === undefined ? shown : channel.data)
        }
      }
    }
    return recipients
  })
}
