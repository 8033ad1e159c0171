import type { Capture } from '../changes/capture'
import { isInTransaction } from '../changes/commit'
import { currentReadSet } from '../changes/read-set'
import type { Question, Sharer, SharingStore } from '../changes/sharing'
import { joinsIn } from '../query/joins'
import type { Condition, ParsedQuery, QuerySchema } from '../query/types'
import { markShared, mostVariants } from '../service/shared-rows'
import type { ResultBound } from '../service/store-call'
import { andThen, type Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import type { Fields } from '../values/records'
import type { OpenedStore } from './opened-store'
import { selectRelated } from './related-select'

let storesSoFar = 0

/** A store's reads. Each is watched for whoever is recording, and live lists share those that come out the same. */
export class StoreReads implements SharingStore {
  readonly id = ++storesSoFar
  readonly #store: OpenedStore
  readonly #capture: Capture
  /** For each list of shared rows, the results that were made of it, by what was selected. */
  readonly #sharedResults = new WeakMap<readonly Fields[], Map<string, Fields[]>>()

  constructor(store: OpenedStore, capture: Capture) {
    this.#store = store
    this.#capture = capture
  }

  get schema(): QuerySchema {
    return this.#store.layout.schema
  }

  get writesArePlain(): boolean {
    return this.#store.storage.writesArePlain === true
  }

  /** Whoever shares the running code's reads. A transaction shares none: it sees its own writes, and may hold locks. */
  get sharer(): Sharer | undefined {
    return this.#store.storage.sharesReads && !isInTransaction() ? currentReadSet()?.sharer : undefined
  }

  /** Notes that the rows of a condition, and of its joins, are about to be read. */
  watch(where: Condition, sort: ParsedQuery['sort'] = []): void {
    if (currentReadSet()) {
      this.#capture.read(where, this.schema)
      joinsIn(where, sort).forEach((join) => join.watch())
    }
  }

  /** The stored rows of a query. Make results of them with `resultsOf`, since others may have the same list. */
  rows(query: ParsedQuery, bound: ResultBound | undefined): Awaitable<readonly Fields[]> {
    const read = (): Awaitable<Fields[]> => (query.limit === 0 ? [] : selectRelated(this.#store, query, bound))
    // A sort that is done in memory reads its values with one client's rights.
    if (!currentReadSet()?.sharer || query.sort.some(({ related }) => related && !related.joined)) {
      this.watch(query.where, query.sort)
      return read()
    }
    const question: Question = {
      kind: 'rows',
      query: query.select ? { ...query, select: undefined } : query,
      bound: bound?.constructor.name,
    }
    return this.#shared(question, query, read, bound, (rows) => {
      this.#sharedResults.set(rows, this.#sharedResults.get(rows) ?? new Map<string, Fields[]>())
    })
  }

  count(where: Condition): Awaitable<number> {
    return this.#shared({ kind: 'count', where }, { where, sort: [] }, () => this.#store.storage.count(where))
  }

  /** How many matching rows have each value of a field, where the storage can say. The caller must not change the map. */
  countBy(field: string, where: Condition, most: number): Awaitable<ReadonlyMap<string, number>> | undefined {
    const { storage } = this.#store
    const countBy = storage.countBy?.bind(storage)
    const question: Question = { kind: 'counts', where, field, most }
    return countBy && this.#shared(question, { where, sort: [] }, () => countBy(field, where, most))
  }

  /**
   * The caller's records for the first `count` of some rows. They are its own, unless it `takesShared`: that is for a
   * live list's call in which nothing can touch the result.
   */
  resultsOf(
    rows: readonly Fields[],
    select: ParsedQuery['select'],
    takesShared = false,
    count = rows.length,
  ): Fields[] {
    const store = this.#store
    const made = this.#sharedResults.get(rows)
    const wanted = count < rows.length ? rows.slice(0, count) : rows
    if (!made) {
      return wanted.map((row) => store.resultOf(row, select))
    }
    const copies = (): Fields[] => wanted.map((row) => store.resultOf(copyOf(row), select))
    if (!takesShared) {
      return copies()
    }
    const key = select ? `${wanted.length} ${JSON.stringify(select)}` : String(wanted.length)
    const results = made.get(key) ?? markShared(copies())
    if (made.size < mostVariants) {
      made.set(key, results)
    }
    return results
  }

  #shared<Answer extends object | number>(
    question: Question,
    { where, sort }: Pick<ParsedQuery, 'where' | 'sort'>,
    read: () => Awaitable<Answer>,
    bound?: ResultBound,
    onShared?: (answer: Answer) => void,
  ): Awaitable<Answer> {
    const watch = (): void => this.watch(where, sort)
    const shared = this.sharer?.share({ store: this, question, watch, read, bound })
    if (shared === undefined) {
      watch()
      return read()
    }
    return andThen(shared, (answer) => {
      onShared?.(answer)
      return answer
    })
  }
}
