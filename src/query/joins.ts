// A relation reaches a store as one of these, in place of a filter's or a sort's plain value. No client can send one.
import type { Condition, SortKey } from './types'

/** The rows of another table in the same database, paired with this table's by one field of each. */
export interface Join {
  readonly ownField: string
  /** The other table's storage. */
  readonly storage: object
  readonly field: string
  /** Which of its rows count. */
  readonly where: Condition
  /** Notes those rows in whichever read set is recording. */
  watch(): void
}

/** To code that does not know joins, this is a test that no row passes. */
export type JoinCondition = Extract<Condition, { values: unknown }> & {
  readonly join: Join
  /** Whether a row must have a partner, or must have none. */
  readonly isWanted: boolean
}

/** A part of a filter that has been checked already. Its key in the filter does not matter. */
export class ParsedFilter {
  readonly condition: Condition

  constructor(condition: Condition) {
    this.condition = condition
  }
}

/** Gives each key's value to sort by. It is for a sort that the database cannot do. */
export type SortLookup = (keys: readonly unknown[]) => Promise<(key: unknown) => unknown>

/** A sort by something of a related record. */
export class RelatedSort {
  readonly direction: 1 | -1
  readonly ownField: string
  readonly lookUp: SortLookup
  /** Where the database can do the sort: the join, and the field to sort by. With no field, it sorts by the count. */
  readonly joined: { readonly join: Join; readonly field: string | undefined } | undefined

  constructor(direction: 1 | -1, ownField: string, lookUp: SortLookup, joined: RelatedSort['joined']) {
    this.direction = direction
    this.ownField = ownField
    this.lookUp = lookUp
    this.joined = joined
  }
}

export function joinCondition(join: Join, isWanted: boolean): JoinCondition {
  return { op: 'in', field: join.ownField, values: [], join, isWanted }
}

export function isJoin(condition: Condition): condition is JoinCondition {
  return 'join' in condition
}

/** A condition that every row which matches this one matches too, and that needs no other table. */
export function withoutJoins(condition: Condition): Condition {
  if ('conditions' in condition) {
    return { op: condition.op, conditions: condition.conditions.map(withoutJoins) }
  }
  return isJoin(condition) ? { op: 'and', conditions: [] } : condition
}

/** Every join in a condition and a sort, but for those inside another. */
export function joinsIn(condition: Condition, sort: readonly SortKey[] = []): Join[] {
  const ofSort = sort.flatMap(({ related }) => related?.joined?.join ?? [])
  if ('conditions' in condition) {
    return [...condition.conditions.flatMap((part) => joinsIn(part)), ...ofSort]
  }
  return isJoin(condition) ? [condition.join, ...ofSort] : ofSort
}

/** Whether a sort has a key that is not a stored field. */
export function hasRelatedKey(sort: readonly SortKey[]): boolean {
  return sort.some(({ related }) => related !== undefined)
}
