import { matchKey } from '../query/match'
import { isRecord } from '../values/records'
import type { Right } from './rights'

/** Those who may hear of a service, indexed so that a record finds its hearers without asking everyone. */
export class Audience<Member> {
  readonly #rights = new Map<Member, Right>()
  readonly #unanchored = new Set<Member>()
  readonly #anchored = new Map<string, Map<string, Set<Member>>>()

  /** Sets a member's right, or with `undefined` takes it away. */
  set(member: Member, right: Right | undefined): void {
    this.#unanchored.delete(member)
    for (const { field, value } of this.#rights.get(member)?.anchors ?? []) {
      const byValue = this.#anchored.get(field)
      const members = byValue?.get(matchKey(value))
      members?.delete(member)
      if (members?.size === 0) {
        byValue?.delete(matchKey(value))
      }
      if (byValue?.size === 0) {
        this.#anchored.delete(field)
      }
    }
    if (!right) {
      return void this.#rights.delete(member)
    }
    this.#rights.set(member, right)
    if (!right.anchors) {
      this.#unanchored.add(member)
    }
    for (const { field, value } of right.anchors ?? []) {
      const byValue = this.#anchored.get(field) ?? new Map<string, Set<Member>>()
      this.#anchored.set(
        field,
        byValue.set(matchKey(value), (byValue.get(matchKey(value)) ?? new Set<Member>()).add(member)),
      )
    }
  }

  get members(): Iterable<Member> {
    return this.#rights.keys()
  }

  covers(member: Member, record: unknown): boolean {
    return this.#rights.get(member)?.covers(record) ?? false
  }

  /** Those whose right covers a record. */
  hearersOf(record: unknown): Member[] {
    const anchored = isRecord(record)
      ? [...this.#anchored].flatMap(([field, byValue]) => [...(byValue.get(matchKey(record[field])) ?? [])])
      : []
    return [...this.#unanchored, ...new Set(anchored)].filter((member) => this.covers(member, record))
  }
}
