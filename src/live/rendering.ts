import { toJson } from '../values/json'
import { digestLength, digestsOf, patchOf, type Digests } from './patch'

/** What a client has of a list. Clients that have the same shared rows have the same object. */
export interface Shown {
  readonly digests: Digests
}

/** The message that turns one list into the next. */
export class Update {
  readonly json: string
  #encodings: Map<unknown, unknown> | undefined

  constructor(json: string) {
    this.json = json
  }

  /** The frame for a subscription. Clients tend to number theirs alike, so most get the very same bytes. */
  encodedFor<Key, Frame>(key: Key, encode: (json: string, key: Key) => Frame): Frame {
    this.#encodings ??= new Map()
    const known = this.#encodings.get(key) as Frame | undefined
    if (known) {
      return known
    }
    const frame = encode(this.json, key)
    if (this.#encodings.size < mostEncodings) {
      this.#encodings.set(key, frame)
    }
    return frame
  }
}

const mostEncodings = 16
const mostKeptUpdates = 4
const nothingShown: Shown = { digests: '' }

/** A list's rows as JSON. For shared rows there is one, however many clients they go to. */
export class Rendering {
  readonly shown: Shown
  /** What it counts for against a socket's budget. */
  readonly bytes: number
  readonly #rows: readonly string[]
  /** Held weakly, since each is needed only until the clients that are due have had it. */
  readonly #updates: { from: Shown; total: number | undefined; update: WeakRef<Update> }[] = []

  /** Gives `undefined` as soon as the rows are larger than `mostBytes`. */
  static of(rows: readonly unknown[], mostBytes: number): Rendering | undefined {
    const encoded: string[] = []
    let bytes = 0
    for (const row of rows) {
      const json = toJson(row)
      bytes += Math.max(json.length, digestLength)
      if (bytes > mostBytes) {
        return undefined
      }
      encoded.push(json)
    }
    return new Rendering(encoded, bytes)
  }

  private constructor(rows: readonly string[], bytes: number) {
    this.#rows = rows
    this.bytes = bytes
    this.shown = { digests: digestsOf(rows) }
  }

  updateFrom(shown: Shown | undefined, total: number | undefined): Update {
    const from = shown ?? nothingShown
    const known = this.#updates.find((one) => one.from.digests === from.digests && one.total === total)?.update.deref()
    if (known) {
      return known
    }
    const totalField = total === undefined ? '' : `,"total":${toJson(total)}`
    const update = new Update(`{"patch":${patchOf(from.digests, this.shown.digests, this.#rows)}${totalField}}`)
    this.#updates.unshift({ from, total, update: new WeakRef(update) })
    this.#updates.length = Math.min(this.#updates.length, mostKeptUpdates)
    return update
  }
}
