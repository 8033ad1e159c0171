import { isList, isPlainObject } from '../values/records'
import { isSame } from './question-key'
import type { SharedRead } from './shared-read'

/** What a store's `index` gave one live list. Another list that asks the same may have it, while its reads stay as they were. */
export class KnownResult {
  readonly result: unknown
  readonly reads: readonly SharedRead<unknown>[]
  /** What the reads' watches count for against a socket's budget. */
  readonly watchBytes: number
  readonly #inputs: unknown
  readonly #answers: readonly unknown[]

  constructor(inputs: unknown, result: unknown, reads: readonly SharedRead<unknown>[], watchBytes: number) {
    this.result = result
    this.reads = reads
    this.watchBytes = watchBytes
    this.#inputs = snapshotOf(inputs)
    this.#answers = reads.map((read) => read.keptAnswer)
  }

  get isCurrent(): boolean {
    return this.reads.every(({ keptAnswer }, at) => keptAnswer !== undefined && keptAnswer === this.#answers[at])
  }

  isFor(inputs: unknown): boolean {
    return isSame(inputs, this.#inputs)
  }
}

/** A copy, since a rule may change the object that it gave. An instance of a class becomes a value that equals nothing. */
function snapshotOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) {
    return value
  }
  if (isList(value)) {
    return value.map(snapshotOf)
  }
  if (value instanceof Date) {
    return new Date(value)
  }
  if (!isPlainObject(value)) {
    return Symbol('instance')
  }
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, snapshotOf(member)]))
}
