import { matchKey } from '../query/match'
import { isRecord } from '../values/records'
import type { RowFilter } from './row-filter'

/** Members that each have a filter, indexed by the filters' equalities, so that a row finds its members without asking all. */
export class FilterIndex<Member> {
  readonly #filters = new Map<Member, RowFilter>()
  readonly #unindexed = new Set<Member>()
  /** By field, and then by value. */
  readonly #indexed = new Map<string, Map<string, Set<Member>>>()

  get size(): number {
    return this.#filters.size
  }

  get entries(): ReadonlyMap<Member, RowFilter> {
    return this.#filters
  }

  set(member: Member, filter: RowFilter): void {
    this.delete(member)
    this.#filters.set(member, filter)
    if (!filter.anchors) {
      this.#unindexed.add(member)
      return
    }
    for (const { field, value } of filter.anchors) {
      const key = matchKey(value)
      const byValue = this.#indexed.get(field) ?? new Map<string, Set<Member>>()
      const members = byValue.get(key) ?? new Set<Member>()
      members.add(member)
      byValue.set(key, members)
      this.#indexed.set(field, byValue)
    }
  }

  delete(member: Member): void {
    for (const { field, value } of this.#filters.get(member)?.anchors ?? []) {
      const key = matchKey(value)
      const byValue = this.#indexed.get(field)
      const members = byValue?.get(key)
      members?.delete(member)
      if (members?.size === 0) {
        byValue?.delete(key)
      }
      if (byValue?.size === 0) {
        this.#indexed.delete(field)
      }
    }
    this.#unindexed.delete(member)
    this.#filters.delete(member)
  }

  /** Whether a member's filter matches a row. */
  matches(member: Member, row: unknown): boolean {
    return this.#filters.get(member)?.matches(row) ?? false
  }

  /** The members whose filters match a row. */
  matching(row: unknown): Member[] {
    const found = new Set<Member>()
    if (isRecord(row)) {
      for (const [field, byValue] of this.#indexed) {
        byValue.get(matchKey(row[field]))?.forEach((member) => found.add(member))
      }
    }
    return [...this.#unindexed, ...found].filter((member) => this.matches(member, row))
  }
}
