import type { Channel } from '../call/channel'
import type { Connection } from '../service/params'

/** A channel as a view of one or more sets of connections. */
export class ChannelView implements Channel {
  /** What `send` put in place of the record. */
  readonly data: unknown
  readonly #members: () => Iterable<Connection>
  readonly #add: (connection: Connection) => void
  readonly #delete: (connection: Connection) => void

  constructor(
    members: () => Iterable<Connection>,
    add: (connection: Connection) => void,
    remove: (connection: Connection) => void,
    data?: unknown,
  ) {
    this.#members = members
    this.#add = add
    this.#delete = remove
    this.data = data
  }

  get connections(): Connection[] {
    return [...new Set(this.#members())]
  }

  get length(): number {
    return this.connections.length
  }

  join(...connections: Connection[]): this {
    connections.forEach(this.#add)
    return this
  }

  leave(...given: (Connection | ((connection: Connection) => boolean))[]): this {
    const leaving = given.flatMap((one) => (typeof one === 'function' ? this.connections.filter(one) : one))
    leaving.forEach(this.#delete)
    return this
  }

  filter(test: (connection: Connection) => boolean): Channel {
    const members = new Set(this.connections.filter(test))
    return new ChannelView(
      () => members,
      (one) => members.add(one),
      (one) => members.delete(one),
      this.data,
    )
  }

  send(data: unknown): Channel {
    return new ChannelView(this.#members, this.#add, this.#delete, data)
  }
}

/** The named channels of an app. An empty one takes no memory. */
export class Channels {
  readonly #members = new Map<string, Set<Connection>>()
  /** Only open connections are keys, so a late `join` cannot keep a closed one. */
  readonly #joined = new Map<Connection, Set<string> | undefined>()

  get names(): string[] {
    return [...this.#members.keys()]
  }

  open(connection: Connection): void {
    this.#joined.set(connection, undefined)
  }

  close(connection: Connection): void {
    for (const name of this.#joined.get(connection) ?? []) {
      this.#leave(name, connection)
    }
    this.#joined.delete(connection)
  }

  view(names: readonly string[]): Channel {
    return new ChannelView(
      () => names.flatMap((name) => [...(this.#members.get(name) ?? [])]),
      (connection) => names.forEach((name) => this.#join(name, connection)),
      (connection) => names.forEach((name) => this.#leave(name, connection)),
    )
  }

  #join(name: string, connection: Connection): void {
    if (!this.#joined.has(connection)) {
      return
    }
    const names = this.#joined.get(connection) ?? new Set<string>()
    const members = this.#members.get(name) ?? new Set<Connection>()
    this.#joined.set(connection, names.add(name))
    this.#members.set(name, members.add(connection))
  }

  #leave(name: string, connection: Connection): void {
    const members = this.#members.get(name)
    members?.delete(connection)
    if (members?.size === 0) {
      this.#members.delete(name)
    }
    this.#joined.get(connection)?.delete(name)
  }
}
