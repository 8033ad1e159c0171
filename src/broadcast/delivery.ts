import type { Publisher } from '../call/channel'
import type { LogPosition } from '../changes/log'
import { clientView, type Grants } from '../model/view'
import type { Connection, Params } from '../service/params'
import { andThen, attempt, isPromise, withDeadline, type Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import { listOf, type Fields } from '../values/records'
import type { Hearers } from './audience'
import type { ChannelView } from './channels'
import type { ServiceEvent } from './event-entry'
import { RuledData, type FieldVerdict } from './field-verdict'
import { Message } from './message'
import type { SocketClient } from './socket-client'
import type { Verdict } from './verdict'

/** How long a publisher, a filter or a guard may hold up a socket's events. */
const patienceMs = 10_000

/** The data for each connection that a publisher picked. */
type Recipients = Map<Connection, unknown>

/** A record as it is now, or as it was before the write. */
interface Version {
  /** What guards judge. */
  readonly stored: unknown
  /** What clients get, unless a channel has other data. */
  readonly shown: unknown
  /** Absent where there is no publisher. It gives `undefined` if the publisher failed. */
  readonly recipients?: Awaitable<Recipients | undefined>
}

/** The messages for one piece of data that has ruled fields. */
interface RuledMessages {
  readonly data: RuledData
  /** By the key of the fields that a client sees. */
  readonly byKey: Map<string, Message | undefined>
}

/** Who there is to deliver an event to. */
export interface Route {
  readonly clients: ReadonlyMap<Connection, SocketClient>
  readonly audience: Hearers
  readonly publisher: Publisher | undefined
  readonly position: LogPosition | undefined
}

/** One event on its way to clients: through the guards, then the channels, then the service's filter method. */
export class Delivery {
  readonly #event: ServiceEvent
  readonly #route: Route
  readonly #pathParameters: Record<string, string>
  readonly #path: string
  /** Clients that get the same data share one message. */
  readonly #messages = new Map<unknown, Message | undefined>()
  #ruledMessages: Map<unknown, RuledMessages> | undefined
  /** The stored record after the write, which decides on its ruled fields. */
  #stored: unknown
  #exit: Message | undefined

  constructor(event: ServiceEvent, route: Route) {
    const { path, parameters } = event.mount.definition
    const values = event.context.params.route ?? {}
    this.#event = event
    this.#route = route
    this.#pathParameters = values
    this.#path =
      parameters.length === 0 ? path : path.replace(/(?<=^|\/):([^/]+)/g, (part, name: string) => values[name] ?? part)
  }

  /** Sends the event to all who may hear it, or repeats it for one client. It never fails. */
  send(only?: SocketClient): void {
    void this.#safely(() => {
      const { record, shown, stored, before } = this.#event.announcement
      const now = this.#versionOf(record, shown, stored)
      this.#stored = now.stored
      const earlier = before && this.#versionOf(before, before, before)
      for (const client of only ? [only] : this.#candidates(now, earlier)) {
        if (this.#isFor(client)) {
          client.deliver(earlier ? this.#messageOrExit(client, now, earlier) : this.#messageFor(client, now))
        }
      }
    })
  }

  /** Copies the record, because some clients' turns may come after the caller has changed it. */
  #versionOf(record: unknown, shown: unknown, stored: unknown): Version {
    const shownCopy = copyOf(shown)
    const version = { shown: shownCopy, stored: stored === shown ? shownCopy : copyOf(stored) }
    const { publisher } = this.#route
    if (!publisher) {
      return version
    }
    // Channels go by who the users are, so a change to a user takes effect before a publisher picks.
    const { followersDone } = this.#event.mount.host.changes
    const given = (followersDone ? copyOf(record) : record) as Fields
    const recipients = this.#safely(() =>
      andThen(followersDone, () =>
        andThen(publisher(given, this.#event.context), (channels) => recipientsIn(channels, shownCopy)),
      ),
    )
    return { ...version, recipients }
  }

  #candidates(now: Version, earlier: Version | undefined): Iterable<SocketClient> {
    return earlier ? new Set([...this.#candidatesFor(now), ...this.#candidatesFor(earlier)]) : this.#candidatesFor(now)
  }

  #candidatesFor(version: Version): Iterable<SocketClient> {
    const { clients, audience } = this.#route
    const { recipients, stored } = version
    if ('recipients' in version && !isPromise(recipients)) {
      return [...(recipients?.keys() ?? [])].flatMap((connection) => clients.get(connection) ?? [])
    }
    // While a publisher is still picking, all whom it might pick keep a place in line, so their events stay in order.
    return audience.candidatesFor(stored) ?? clients.values()
  }

  /** Whether a client is on a transport that carries it, has not opted out, and has not had it from another instance. */
  #isFor(client: SocketClient): boolean {
    return this.#event.mount.definition.isOn(client.transport) && client.wants(this.#path, this.#route.position)
  }

  /** A client that could hear of the record before the write, and cannot now, is told that it is gone. */
  #messageOrExit(client: SocketClient, now: Version, earlier: Version): Awaitable<Message | undefined> {
    return andThen(
      this.#messageFor(client, now),
      (message) => message ?? andThen(this.#messageFor(client, earlier), (heard) => heard && this.#exitMessage()),
    )
  }

  #exitMessage(): Message {
    const { idField } = this.#event.mount.definition.schema
    this.#exit ??= this.#encode('removed', { [idField]: this.#event.announcement.before?.[idField] })
    return this.#exit
  }

  #messageFor(client: SocketClient, version: Version): Awaitable<Message | undefined> {
    if (!('recipients' in version)) {
      return this.#ifAllowed(client, version.stored, version.shown)
    }
    return andThen(version.recipients, (recipients) => {
      const data = recipients?.get(client.connection)
      return data === undefined ? undefined : this.#ifAllowed(client, version.stored, data)
    })
  }

  #ifAllowed(client: SocketClient, stored: unknown, data: unknown): Awaitable<Message | undefined> {
    const verdict = this.#route.audience.verdictOf(client, this.#pathParameters)
    if (isPromise(verdict)) {
      return andThen(
        this.#safely(() => verdict),
        (settled) => this.#byVerdict(client, settled, stored, data),
      )
    }
    return this.#byVerdict(client, verdict, stored, data)
  }

  #byVerdict(client: SocketClient, verdict: Verdict, stored: unknown, data: unknown): Awaitable<Message | undefined> {
    return verdict?.matches(stored) ? this.#filtered(client, data, verdict.ruledFields) : undefined
  }

  #filtered(
    { connection }: SocketClient,
    data: unknown,
    fields: FieldVerdict | undefined,
  ): Awaitable<Message | undefined> {
    const { mount, name } = this.#event
    const filter = mount.definition.declaration.events.get(name)
    if (!filter) {
      return this.#shared(data, fields)
    }
    const params: Params = { ...connection, user: connection.user, connection }
    return this.#safely(() =>
      andThen(filter(copyOf(data), params), (verdict) => {
        if (verdict === true) {
          return this.#shared(data, fields)
        }
        return verdict ? this.#encode(name, verdict, fields && this.#ruled(verdict).grantsFor(fields)) : undefined
      }),
    )
  }

  #shared(data: unknown, fields: FieldVerdict | undefined): Message | undefined {
    if (fields) {
      return this.#safely(() => this.#sharedByFields(data, fields)) as Message | undefined
    }
    const known = this.#messages.get(data)
    if (known || this.#messages.has(data)) {
      return known
    }
    const message = this.#safely(() => this.#encode(this.#event.name, data)) as Message | undefined
    this.#messages.set(data, message)
    return message
  }

  /** Clients that see the same fields of the same data share one message. */
  #sharedByFields(data: unknown, fields: FieldVerdict): Message | undefined {
    this.#ruledMessages ??= new Map()
    let messages = this.#ruledMessages.get(data)
    if (!messages) {
      messages = { data: this.#ruled(data), byKey: new Map() }
      this.#ruledMessages.set(data, messages)
    }
    const key = messages.data.keyFor(fields)
    if (!messages.byKey.has(key)) {
      // Set first, so that data which cannot be encoded is reported once.
      messages.byKey.set(key, undefined)
      messages.byKey.set(key, this.#encode(this.#event.name, data, messages.data.grantsFor(fields)))
    }
    return messages.byKey.get(key)
  }

  #ruled(data: unknown): RuledData {
    const { mount, announcement } = this.#event
    return new RuledData(mount.definition, data, this.#stored, announcement.isWhole === true)
  }

  #encode(name: string, data: unknown, grants?: Grants): Message {
    const { definition, host } = this.#event.mount
    return new Message(
      this.#path,
      name,
      clientView(data, definition.model, host.leakGuard, { grants }),
      this.#route.position,
    )
  }

  /** Runs an author's code so that its failure or its silence costs only this delivery. */
  #safely<Value>(work: () => Awaitable<Value>): Awaitable<Value | undefined> {
    const { mount, name } = this.#event
    return attempt<Value | undefined>(
      () => {
        const value = work()
        return isPromise(value) ? withDeadline(value, patienceMs, giveUp) : value
      },
      (err) => {
        mount.host.log.error({ err, path: mount.path, event: name }, 'An event was not delivered')
        return undefined
      },
    )
  }
}

function giveUp(): never {
  throw new Error(`A publisher, filter or guard gave no answer in ${patienceMs} ms`)
}

/** What each connection is to get. One that is in several channels gets the first channel's data. */
function recipientsIn(channels: Awaited<ReturnType<Publisher>>, shown: unknown): Recipients {
  const recipients: Recipients = new Map()
  for (const channel of listOf(channels ?? []) as (ChannelView | undefined)[]) {
    for (const connection of channel?.connections ?? []) {
      if (!recipients.has(connection)) {
        recipients.set(connection, channel?.data === undefined ? shown : channel.data)
      }
    }
  }
  return recipients
}
