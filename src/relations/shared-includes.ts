import type { Scalar } from '../query/types'
import { markShared, mostVariants } from '../service/shared-rows'
import type { Fields } from '../values/records'
import type { Relation } from './relation'

/** What one include read for some rows. */
export interface IncludeRead {
  readonly relation: Relation
  readonly keys: readonly Scalar[]
  /** Two reads whose sources are the very same values add the same. It is absent where the rows are one client's own. */
  readonly sources: readonly unknown[] | undefined
}

/** Shared rows with their includes added, and the reads that those came from. */
interface Outcome {
  readonly reads: readonly IncludeRead[]
  readonly rows: Fields[]
}

const outcomesByRows = new WeakMap<object, Outcome[]>()

/** One live list's way through the includes of shared rows. Its guards run, but lists that read the same share the outcome. */
export class SharedIncludes {
  readonly #rows: object
  readonly #reads: IncludeRead[] = []

  constructor(rows: object) {
    this.#rows = rows
  }

  /** Whether another list has made the same reads so far, and stayed within the limits. */
  get isKnown(): boolean {
    return this.#matching.length > 0
  }

  /** The keys for the next read, where another list has worked them out. */
  keysFor(relation: Relation): Scalar[] | undefined {
    const next = this.#matching.map(({ reads }) => reads[this.#reads.length])
    return next.find((read) => read?.relation === relation)?.keys.slice()
  }

  note({ relation, keys, sources }: IncludeRead): void {
    this.#reads.push({ relation, keys, sources })
  }

  /** The rows with their includes: another list's, or else those that `make` gives. */
  outcome(make: () => Fields[]): Fields[] {
    const reads = this.#reads
    const known = this.#matching.find((outcome) => outcome.reads.length === reads.length)
    if (known) {
      return known.rows
    }
    const rows = make()
    if (reads.every(({ sources }) => sources)) {
      // Only the latest few are kept, since each write to a related row makes another.
      const earlier = outcomesByRows.get(this.#rows) ?? []
      outcomesByRows.set(this.#rows, [{ reads, rows: markShared(rows) }, ...earlier].slice(0, mostVariants))
    }
    return rows
  }

  get #matching(): Outcome[] {
    const outcomes = outcomesByRows.get(this.#rows) ?? []
    return outcomes.filter(({ reads }) => this.#reads.every((read, at) => addsTheSame(read, reads[at])))
  }
}

function addsTheSame({ relation, sources }: IncludeRead, other: IncludeRead | undefined): boolean {
  return relation === other?.relation && sources?.every((source, at) => source === other.sources?.[at]) === true
}
