import type { Condition, ParsedQuery, PositionKey, SortKey } from '../../query/types'
import { columnOf, comparesAsItIs, conjunctsOf, operandOf } from './conditions'
import type { Dialect } from './dialects'
import { pinnedFieldsOf, sortingIndexOf } from './sorting-index'
import type { Values } from './statement'
import type { Table } from './table'

/** Some of the rows after a cursor, which lie together in an index. */
export interface CursorRange {
  readonly where: Condition
  readonly sort: readonly SortKey[]
  /** A further test, as SQL. */
  readonly seek?: (values: Values) => string
}

/**
 * Splits a query with a cursor into the ranges of its sort, such as the rest of the ties and the larger values. A
 * database can seek to the start of each in an index, where for their `or` it would read from the first row.
 * Gives nothing where no index would serve them, since one scan of the table is then better than several.
 */
export function rangesAfterCursor(
  { where, after }: ParsedQuery,
  table: Table,
  dialect: Dialect,
): CursorRange[] | undefined {
  if (!after || !conjunctsOf(where).includes(after.condition)) {
    return undefined
  }
  const others = conjunctsOf(where).filter((condition) => condition !== after.condition)
  const pinnedByQuery = pinnedFieldsOf(allOf(others))
  const sort = after.position.filter(({ field }) => !pinnedByQuery.has(field))
  if (!sortingIndexOf({ where: allOf(others), sort }, table, dialect)) {
    return undefined
  }
  return after.condition.conditions.map((branch) => {
    const tests = conjunctsOf(branch)
    const seeksInTies = dialect.name === 'postgres' && tests.includes(after.idRange)
    const ties = seeksInTies ? postgresTiesOf(others, after.position, table, dialect) : undefined
    const range = allOf([...others, ...tests])
    return ties ?? { where: range, sort: sortWithin(range, after.position, table, dialect) }
  })
}

/** A sort without the keys that are the same in all rows of a range. */
function sortWithin(range: Condition, sort: readonly SortKey[], table: Table, dialect: Dialect): SortKey[] {
  const pinned = pinnedFieldsOf(range)
  return sort.flatMap((key): SortKey[] => {
    if (!pinned.has(key.field) || key.field === table.key.field) {
      return [key]
    }
    // PostgreSQL does not see that all nulls are alike, so it is asked for them in the order of the rising index.
    return pinned.get(key.field) === null && dialect.name === 'postgres' ? [{ field: key.field, direction: 1 }] : []
  })
}

/**
 * Given `rank = 5 and id > 70`, PostgreSQL may look for the ties along the primary key, to the table's end if none is
 * left. Given `(rank, id) > (5, 70) and rank <= 5`, it has to use the index on both.
 */
function postgresTiesOf(
  others: readonly Condition[],
  position: readonly PositionKey[],
  table: Table,
  dialect: Dialect,
): CursorRange | undefined {
  const [tied, id] = position.slice(-2)
  if (!tied || !id || ![tied, id].every(({ field, value }) => comparesAsItIs(columnOf(table, field), value))) {
    return undefined
  }
  const isRising = id.direction === 1
  const earlier = position.slice(0, -2).map(({ field, value }): Condition => ({ op: 'eq', field, value }))
  const where = allOf([...others, ...earlier, { op: isRising ? 'lte' : 'gte', field: tied.field, value: tied.value }])
  const sort = [{ field: tied.field, direction: id.direction }, id]
  if (!sortingIndexOf({ where, sort }, table, dialect)?.isWhole) {
    return undefined
  }
  const column = columnOf(table, tied.field)
  const seek = ({ bind }: Values): string => {
    const start = `(${operandOf(column, tied.value, bind)}, ${operandOf(table.key, id.value, bind)})`
    return `(${column.ref}, ${table.key.ref}) ${isRising ? '>' : '<'} ${start}`
  }
  return { where, sort, seek }
}

function allOf(conditions: readonly Condition[]): Condition {
  return { op: 'and', conditions }
}
