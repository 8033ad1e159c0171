import { hasTestOf } from '../../query/has'
import type { Condition, ParsedQuery, Scalar, SortKey } from '../../query/types'
import { columnOf, conjunctsOf, countTests } from './conditions'
import type { Dialect } from './dialects'
import { prefixOf } from './patterns'
import type { IndexPart, Table } from './table'

/** The longest condition that is repeated in sub-selects. */
const mostRepeatedTests = 32

/** How an index serves a sort. */
export interface SortingIndex {
  /** Its part for the first field of the sort. */
  readonly part: IndexPart
  /** How many parts before that one the condition holds to one value. */
  readonly pinnedCount: number
  readonly isWhole: boolean
}

/** The best index for the first field of a sort, where that is not the id and an index is worth using. */
export function sortingIndexOf(
  { where, sort }: Pick<ParsedQuery, 'where' | 'sort'>,
  table: Table,
  dialect: Dialect,
): SortingIndex | undefined {
  const [first] = sort
  const pinned = pinnedFieldsOf(where)
  if (!first || pinned.has(table.key.field)) {
    return undefined
  }
  columnOf(table, first.field).warnOfScan?.()
  if (first.field === table.key.field || !isWorthRepeating(where)) {
    return undefined
  }

  let best: SortingIndex | undefined
  for (const { parts, isUnique } of table.indexes) {
    const pinnedCount = parts.findIndex(({ field }) => field === first.field || !pinned.has(field))
    if (pinnedCount === -1 && isUnique) {
      return undefined
    }
    const part = parts[pinnedCount]
    if (part?.field !== first.field || !part.isOrdered) {
      continue
    }
    const isWhole = givesWholeOrder(parts.slice(pinnedCount), sort, table, dialect)
    if (!best || pinnedCount > best.pinnedCount || (pinnedCount === best.pinnedCount && isWhole)) {
      best = { part, pinnedCount, isWhole }
    }
  }
  return best
}

/** Each sub-select tests the condition again. That is too dear for a long one, and for a search, which few rows match. */
function isWorthRepeating(where: Condition): boolean {
  const searches = countTests(
    where,
    (test) =>
      hasTestOf(test) !== undefined || test.op === 'ilike' || (test.op === 'like' && prefixOf(test.pattern) === ''),
  )
  return searches === 0 && countTests(where, () => true) <= mostRepeatedTests
}

/** Whether reading an index, forwards or backwards, gives a sort up to and with the id. */
export function givesWholeOrder(
  parts: readonly IndexPart[],
  sort: readonly SortKey[],
  table: Table,
  dialect: Dialect,
): boolean {
  const keys = sort.slice(0, sort.findIndex(({ field }) => field === table.key.field) + 1)
  const scan = parts[0]?.direction === keys[0]?.direction ? 1 : -1
  return keys.every(({ field, direction }, at) => {
    const part = parts[at]
    const { order, isNullable } = columnOf(table, field)
    const nullsAgree = dialect.name !== 'postgres' || part?.hasLowNulls === isNullable
    return (
      part?.field === field && part.isOrdered && part.direction * scan === direction && nullsAgree && order !== 'coarse'
    )
  })
}

/** The value of each field that a condition holds to one. */
export function pinnedFieldsOf(where: Condition): Map<string, Scalar> {
  const pinned = new Map<string, Scalar>()
  for (const test of conjunctsOf(where)) {
    if (test.op === 'eq') {
      pinned.set(test.field, test.value)
    }
  }
  return pinned
}
