import type { SourceView } from '../changes/source'
import type { SharedRead } from './shared-read'

/** The shared reads of one live list. A refresh mostly makes the same reads as the last one, in the same order. */
export class UsedReads {
  /** First those that the present refresh has used, and then the rest of the last refresh's. */
  readonly #reads: SharedRead<unknown>[] = []
  #count = 0
  /** Those of the last refresh whose places others have taken. */
  #replaced: SharedRead<unknown>[] | undefined

  /** How many the present refresh has used. */
  get count(): number {
    return this.#count
  }

  /** The read that the last refresh made next. */
  get expected(): SharedRead<unknown> | undefined {
    return this.#reads[this.#count]
  }

  get all(): SharedRead<unknown>[] {
    return [...this.#reads, ...(this.#replaced ?? [])]
  }

  /** Whether the last refresh made these reads next. */
  expects(reads: readonly SharedRead<unknown>[]): boolean {
    return reads.every((read, at) => read === this.#reads[this.#count + at])
  }

  add(read: SharedRead<unknown>): void {
    const { expected } = this
    if (expected !== read) {
      this.#reads[this.#count] = read
      if (expected) {
        this.#replaced ??= []
        this.#replaced.push(expected)
      }
    }
    this.#count++
  }

  /** Those that the present refresh has used after its first `count`. */
  after(count: number): SharedRead<unknown>[] {
    return this.#reads.slice(count, this.#count)
  }

  watches(view: SourceView): boolean {
    return this.#reads.some((read, at) => at < this.#count && read.watches(view))
  }

  /** Ends a refresh, and gives the reads that it no longer needed, if there are any. */
  endRefresh(): SharedRead<unknown>[] | undefined {
    const count = this.#count
    this.#count = 0
    if (!this.#replaced && count === this.#reads.length) {
      return undefined
    }
    const former = [...this.#reads.splice(count), ...(this.#replaced ?? [])]
    const used = new Set(this.#reads)
    this.#replaced = undefined
    return former.filter((read) => !used.has(read))
  }
}
