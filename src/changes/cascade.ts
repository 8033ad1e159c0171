// A tracker reports a cascade's changes before its events. So the events say which changes are the cascade's own, and
// each instance can tell who could read the records until then.
import { hash, randomBytes } from 'node:crypto'
import type { Fields } from '../values/records'
import type { RecordWrite, Write } from './change'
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

/**
 * Text that is the same for a write on every instance. It goes by the rows and not by the id, since an id can be used
 * again: an earlier remove of another user's membership must not pass for the cascade's.
 */
export function keyOfWrite(source: string, { before, after }: RecordWrite): string {
  return hash('sha1', JSON.stringify([source, sortedFieldsOf(before), sortedFieldsOf(after)]), 'base64url').slice(0, 16)
}

function sortedFieldsOf(row: Fields = {}): unknown[] {
  const fields = Object.keys(row).sort()
  return fields.map((field) => [field, pack(row[field], undefined)])
}

/** Only a write whose rows are known can be told from others. */
function isNameable(write: Write): write is RecordWrite {
  return write.op !== 'reset' && write.isWhole === true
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
      const writes = batches.flat().filter(isNameable)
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
