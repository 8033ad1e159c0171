import type { LogPosition } from '../changes/log'
import { toJson } from '../values/json'

/** An event as a group of clients gets it. Each protocol encodes it once, however many sockets it goes to. */
export class Message {
  /** The service's path, with its parameters filled in. */
  readonly path: string
  /** The event's name, such as `modified`. */
  readonly event: string
  /** What the client may see of the data, as JSON. */
  readonly json: string
  /** @internal Its place in the log, if it has one. */
  readonly position: LogPosition | undefined
  #encodings: Map<unknown, unknown> | undefined

  /** @internal */
  constructor(path: string, event: string, data: unknown, position: LogPosition | undefined) {
    this.path = path
    this.event = event
    this.position = position
    this.json = toJson(data)
  }

  /** What `encode` makes of this message. It runs once for all sockets, so give the same function each time. */
  encodedBy<Encoded>(encode: (message: Message) => Encoded): Encoded {
    this.#encodings ??= new Map()
    let encoded = this.#encodings.get(encode) as Encoded | undefined
    if (encoded === undefined) {
      encoded = encode(this)
      this.#encodings.set(encode, encoded)
    }
    return encoded
  }
}
