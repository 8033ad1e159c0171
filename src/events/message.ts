import { toJson } from '../values/json'

/** An event as a group of clients gets it. Each protocol encodes it once, however many sockets it goes to. */
export class Message {
  readonly path: string
  readonly event: string
  /** The client's view of the data, as JSON. */
  readonly json: string
  #encoded: Map<unknown, unknown> | undefined

  constructor(path: string, event: string, data: unknown) {
    this.path = path
    this.event = event
    this.json = toJson(data)
  }

  encodedBy<Encoded>(encode: (message: Message) => Encoded): Encoded {
    this.#encoded ??= new Map()
    let encoded = this.#encoded.get(encode) as Encoded | undefined
    if (encoded === undefined) this.#encoded.set(encode, (encoded = encode(this)))
    return encoded
  }
}
