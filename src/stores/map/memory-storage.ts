import { taken } from '../../errors/taken'
import { matcherOf } from '../../query/match'
import { comparatorOf, compareValues } from '../../query/sort'
import type { Condition, ParsedQuery } from '../../query/types'
import { idKey } from '../../service/ids'
import type { Awaitable } from '../../values/awaitable'
import { copyOf } from '../../values/copy'
import type { Fields } from '../../values/records'
import { idRangeOf, idsUsedUp } from '../counted-ids'
import { indexesIn } from '../layout'
import { isWithin, soughtId, type Layout, type Storage } from '../storage'
import { RowLocks } from './row-locks'
import { UniqueIndex } from './unique-index'

/** Records in a Map by id, which is kept in id order so that a limited list can stop early. */
export class MemoryStorage implements Storage {
  readonly isInMemory = true
  readonly sharesReads = true
  readonly writesArePlain = true
  readonly supportsHas = true
  readonly locksRows = true
  readonly #locks = new RowLocks()
  #rows = new Map<string, Fields>()
  #inOrder = true
  #lastId: unknown
  #counted = 0n
  readonly #layout: Layout
  readonly #idField: string
  readonly #uniqueIndexes: readonly UniqueIndex[]

  constructor(layout: Layout, before: MemoryStorage | undefined) {
    this.#layout = layout
    this.#idField = layout.idField
    this.#uniqueIndexes = indexesIn(layout)
      .filter(({ unique }) => unique)
      .map(({ fields }) => new UniqueIndex(fields, layout))
    if (before) {
      this.insert([...before.#rows.values()])
    }
  }

  select(query: ParsedQuery): Awaitable<Fields[]> {
    if (query.lock !== 'exclusive') {
      return this.#selected(query).map(copyOf)
    }
    const keys = (): string[] => this.#selected(query).map((row) => this.#keyOf(row))
    return this.#locks.whenFree(keys, () => {
      this.#locks.take(keys())
      return this.#selected(query).map(copyOf)
    })
  }

  #selected({ where, sort, skip, limit = Infinity }: ParsedQuery): Fields[] {
    const byId = sort[0]?.field === this.#idField && sort[0].direction === 1
    const rows = byId
      ? this.#matching(where, skip + limit)
      : this.#matching(where).sort(comparatorOf(sort, this.#layout.schema))
    return rows.slice(skip, skip + limit)
  }

  count(where: Condition): number {
    return where.op === 'and' && where.conditions.length === 0 ? this.#rows.size : this.#matching(where).length
  }

  insert(records: Fields[]): Fields[] {
    const keys = new Set<string>()
    if (this.#layout.countsIds) {
      for (const record of records) {
        this.#countPast(record[this.#idField])
      }
    }
    const rows = records.map((record) => ({
      [this.#idField]: record[this.#idField] ?? this.#nextId(),
      ...copyOf(record),
    }))
    for (const key of rows.map((row) => this.#keyOf(row))) {
      if (this.#rows.has(key) || keys.has(key)) {
        throw taken(this.#idField)
      }
      keys.add(key)
    }
    this.#put(rows)
    for (const { [this.#idField]: id } of rows) {
      this.#inOrder &&= compareValues(this.#lastId, id) < 0
      this.#lastId = id
    }
    return rows.map(copyOf)
  }

  replace(where: Condition, change: (stored: Fields) => Fields): Awaitable<Fields[]> {
    return this.#whenFree(where, () => {
      const rows = this.#matching(where).map((row) => copyOf(change(row)))
      this.#put(rows)
      return rows.map(copyOf)
    })
  }

  delete(where: Condition): Awaitable<Fields[]> {
    return this.#whenFree(where, () => this.#delete(where))
  }

  #whenFree(where: Condition, write: () => Fields[]): Awaitable<Fields[]> {
    return this.#locks.whenFree(() => this.#matching(where).map((row) => this.#keyOf(row)), write)
  }

  #delete(where: Condition): Fields[] {
    const rows = this.#matching(where)
    for (const row of rows) {
      this.#unindex(row)
      this.#rows.delete(this.#keyOf(row))
    }
    return rows
  }

  /** Stores all the rows, or none where one would repeat a unique value. */
  #put(rows: Fields[]): void {
    if (this.#uniqueIndexes.length > 0) {
      this.#reindex(new Map(rows.map((row) => [this.#keyOf(row), row])))
    }
    for (const row of rows) {
      this.#rows.set(this.#keyOf(row), row)
    }
  }

  #reindex(rows: ReadonlyMap<string, Fields>): void {
    for (const index of this.#uniqueIndexes) {
      index.check(rows)
    }
    // All old values go before any new one is added, since the rows may be swapping values.
    for (const key of rows.keys()) {
      const old = this.#rows.get(key)
      if (old) {
        this.#unindex(old)
      }
    }
    for (const index of this.#uniqueIndexes) {
      for (const [key, row] of rows) {
        index.add(key, row)
      }
    }
  }

  #unindex(row: Fields): void {
    for (const index of this.#uniqueIndexes) {
      index.remove(row)
    }
  }

  #matching(where: Condition, most = Infinity): Fields[] {
    const id = soughtId(where, this.#idField)
    if (id !== undefined) {
      const row = this.#rows.get(idKey(id))
      return row && (where.op === 'eq' || matcherOf(where, this.#layout.schema)(row)) ? [row] : []
    }
    if (!this.#inOrder) {
      this.#reorder()
    }
    const matches = matcherOf(where, this.#layout.schema)
    const found: Fields[] = []
    for (const row of this.#rows.values()) {
      if (found.length >= most) {
        break
      }
      if (matches(row)) {
        found.push(row)
      }
    }
    return found
  }

  #reorder(): void {
    const entries = [...this.#rows].sort(([, a], [, b]) => compareValues(a[this.#idField], b[this.#idField]))
    this.#rows = new Map(entries)
    this.#lastId = entries.at(-1)?.[1][this.#idField]
    this.#inOrder = true
  }

  #keyOf(row: Fields): string {
    return idKey(row[this.#idField])
  }

  #countPast(id: unknown): void {
    if ((typeof id === 'number' || typeof id === 'bigint') && id > this.#counted) {
      this.#counted = BigInt(id)
    }
  }

  #nextId(): number | bigint {
    const id = this.#counted + 1n
    if (!isWithin(id, idRangeOf(this.#layout))) {
      throw idsUsedUp(this.#idField)
    }
    this.#counted = id
    return this.#layout.fields.get(this.#idField)?.kind === 'bigint' ? id : Number(id)
  }
}
