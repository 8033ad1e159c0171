import type { Condition, ParsedQuery, QuerySchema } from '../query/types'
import type { Awaitable } from '../values/awaitable'

let moment = 0

/** A number that is higher on each call. It orders the reads and writes of this process, as no clock could. */
export function now(): number {
  return ++moment
}

/** A store, as far as sharing its reads needs it. */
export interface SharingStore {
  /** Tells its reads from those of every other store. */
  readonly id: number
  readonly schema: QuerySchema
  /** Whether a write says what an answer becomes. It does not with triggers, or in a database that has its own order. */
  readonly writesArePlain: boolean
}

/** What a read asks of a store. Two that ask the same come out the same. */
export type Question =
  | { readonly kind: 'rows'; readonly query: ParsedQuery; readonly bound: string | undefined }
  | { readonly kind: 'count'; readonly where: Condition }
  | { readonly kind: 'counts'; readonly where: Condition; readonly field: string; readonly most: number }

/** One read of a store that others may be making too. */
export interface ShareableRead<Answer> {
  readonly store: SharingStore
  readonly question: Question
  /** Notes the rows that the answer depends on, in whichever read set is recording. */
  watch(): void
  read(): Awaitable<Answer>
  /** Says whether its call keeps another's read from ending, and so must not wait for that one. */
  readonly bound?: { blocks(otherRead: Promise<unknown>): Promise<boolean> } | undefined
}

/** A reader that takes its answers from reads which are shared with others. */
export interface Sharer {
  /** The answer, which the caller must not change. It is watched for the reader. `undefined` means that it is not shared. */
  share<Answer extends object | number>(read: ShareableRead<Answer>): Awaitable<Answer> | undefined
  /**
   * The result of some work on a store's shared reads, which the caller must not change. The work is skipped where another
   * reader has done it on the same answers, so `inputs` must hold all else that it goes by.
   */
  shareResult<Result>(store: SharingStore, inputs: unknown, work: () => Awaitable<Result>): Awaitable<Result>
}
