import { toJson } from '../values/json'
import type { Position } from './log'

/** An event as a group of clients gets it. Each protocol encodes it once, however many sockets it goes to. */
export class Message {
  readonly path: string
  readonly event: string
  /** The client's view of the data, as JSON. */
  readonly json: string
  /** Its place in the log, if it has one. */
  readonly position: Position | undefined
  #encoded: Map<unknown, unknown> | undefined

  constructor(path: string, event: string, data: unknown, position: Position | undefined) {
    this.path = path
    this.event = event
    this.position = position
    this.json = toJson(data)
  }

  encodedBy<Encoded>(encode: (message: Message) => Encoded): Encoded {
    this.#encoded ??= new Map()
    let encoded = this.#encoded.get(encode) as Encoded | undefined
    if (encoded === undefined) {
      this.#encoded.set(encode, (encoded = encode(this)))
    }
    return encoded
  }
}
