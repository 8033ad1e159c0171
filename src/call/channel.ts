import type { HookContext } from '../hooks/types'
import type { Connection } from '../service/params'
import type { Awaitable } from '../values/awaitable'

/** A set of connections that a publisher can send an event to. */
export interface Channel {
  /** The connections in it now. */
  readonly connections: Connection[]
  /** How many there are. */
  readonly length: number
  /** Adds connections. A closed one leaves every channel by itself. */
  join(...connections: Connection[]): this
  /** Removes connections, or those that a function picks. */
  leave(...connections: (Connection | ((connection: Connection) => boolean))[]): this
  /** A new channel of the connections that pass a test. */
  filter(test: (connection: Connection) => boolean): Channel
  /** A new channel whose connections get this data in place of the record. */
  send(data: unknown): Channel
}

/** Picks the channels that hear an event. Nothing means nobody. */
export type Publisher<Data = Record<string, unknown>> = (
  record: Data,
  context: HookContext<Data>,
) => Awaitable<Channel | readonly (Channel | null | undefined)[] | null | undefined | void>
