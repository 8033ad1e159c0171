// A tracker reports a cascade's changes before its events. So the events say which changes are the cascade's own, and
// each instance can tell who could read the records until then.
import { hash, randomBytes } from 'node:crypto'
import type { Write } from './change'
import { pack } from './typed-json'

/** What an event's entry says of the cascade that it is part of. */
export interface CascadeMark {
  readonly id: string
  /** The keys of the writes that no earlier event of the cascade has named. */
  readonly writes?: readonly string[] | undefined
}

/** The keys of a cascade's writes. */
export type CascadeWrites = ReadonlySet<string>

/** A tracker would report more of one table's changes as a reset, which no key can name. */
const mostNamedWrites = 1000
const mostKnownCascades = 100

/** Text that is the same for a write on every instance. A record is created or removed once, but may be changed often. */
export function keyOfWrite(source: string, write: Exclude<Write, { op: 'reset' }>): string {
  const { op, id, after = {} } = write
  const fields = op === 'change' ? Object.keys(after).sort() : []
  const values = fields.map((field) => [field, pack(after[field], undefined)])
  return hash('sha1', JSON.stringify([source, op, pack(id, undefined), values]), 'base64url').slice(0, 16)
}

/** One remove with all that it takes along, as the instance that makes it knows it. */
export class Cascade {
  #id: string | undefined
  /** By source. */
  readonly #unnamed = new Map<string, (readonly Write[])[]>()

  note(source: string, writes: readonly Write[]): void {
    const batches = this.#unnamed.get(source) ?? []
    batches.push(writes)
    this.#unnamed.set(source, batches)
  }

  /** The mark for its next event. */
  nextMark(): CascadeMark {
    const keys = [...this.#unnamed].flatMap(([source, batches]) => {
      const writes = batches.flat().filter((write) => write.op !== 'reset')
      return writes.length > mostNamedWrites ? [] : writes.map((write) => keyOfWrite(source, write))
    })
    this.#unnamed.clear()
    this.#id ??= randomBytes(9).toString('base64url')
    return { id: this.#id, writes: keys.length > 0 ? keys : undefined }
  }
}

/** The cascades whose events are arriving. */
export class KnownCascades {
  readonly #byId = new Map<string, CascadeWrites>()

  /** All that a mark and the marks before it have named. It is the same object until a mark names more. */
  writesOf(mark: CascadeMark | undefined): CascadeWrites | undefined {
    if (mark?.writes) {
      this.#byId.set(mark.id, new Set([...(this.#byId.get(mark.id) ?? []), ...mark.writes]))
    }
    if (this.#byId.size > mostKnownCascades) {
      const [oldest = ''] = this.#byId.keys()
      this.#byId.delete(oldest)
    }
    return mark && this.#byId.get(mark.id)
  }
}
