import { hasTestOf } from '../../query/has'
import { hasRelatedKey } from '../../query/joins'
import type { Condition, ParsedQuery, SortKey } from '../../query/types'
import { columnOf, conjunctsOf, countTests, nullableOf, orderOf, sortTerm, whereOf } from './conditions'
import type { Dialect } from './dialects'
import { prefixOf } from './patterns'
import type { Values } from './statement'
import type { IndexPart, Table } from './table'

/** Past this many rows, looking each one up costs about as much as sorting the table. */
const mostCandidates = 10_000
/** The longest condition that is repeated in sub-selects. */
const mostRepeatedTests = 32
/** The `$skip` from which MariaDB may pass an index by. */
const deepSkip = 200

/** The statement for a query, written so that an index serves its sort where one can. The sort must hold the id. */
export function selectOf(query: ParsedQuery, table: Table, dialect: Dialect, values: Values): string {
  const { where, sort, limit, skip } = query
  const window = limit === undefined && skip === 0 ? '' : ` limit ${limit ?? Number.MAX_SAFE_INTEGER} offset ${skip}`
  // No sub-select finds the rows for a lock, since it would neither wait for the lock nor see what its holder wrote.
  // No index serves a sort by a relation.
  if (query.lock || hasRelatedKey(sort)) {
    const condition = whereOf(where, table, dialect, values)
    const lock = query.lock ? dialect.locks[query.lock] : ''
    return `select ${table.selection} from ${table.name} where ${condition} order by ${orderOf(sort, table, dialect, values)}${window}${lock}`
  }
  const order = `order by ${orderOf(sort, table, dialect)}${window}`
  const part = limit !== undefined && skip + limit <= mostCandidates ? partialOrderOf(query, table, dialect) : undefined
  if (limit === undefined || !part) {
    return `select ${table.selection} from ${table.name} where ${whereOf(where, table, dialect, values)} ${order}`
  }
  const candidates = candidatesOf(query, skip + limit, part, table, dialect, values)
  if (dialect.name === 'postgres') {
    // For a join, it might read the whole table into a hash.
    return `select ${table.selection} from ${table.name} where ${table.key.ref} = any(array(${candidates})) ${order}`
  }
  // SQLite keeps the tables of a cross join in their order, so it begins with the few candidates.
  const source = `(${candidates}) alula_page cross join ${table.name}`
  return `select ${table.selection} from ${source} where ${table.key.ref} = alula_page.id ${order}`
}

/**
 * The part of an index that orders rows by the first field of a sort, where no index gives the whole order. An index
 * may break ties another way than by a rising id, keep its nulls at the other end, or count microseconds.
 */
function partialOrderOf({ where, sort, skip }: ParsedQuery, table: Table, dialect: Dialect): IndexPart | undefined {
  const [first] = sort
  const pinned = new Set(conjunctsOf(where).flatMap((condition) => (condition.op === 'eq' ? condition.field : [])))
  if (!first || pinned.has(table.key.field)) {
    return undefined
  }
  columnOf(table, first.field).warnOfScan?.()
  if (first.field === table.key.field || !isWorthRepeating(where)) {
    return undefined
  }

  let best: { part: IndexPart; pinnedCount: number; isWhole: boolean } | undefined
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
  // For a deep page, MariaDB would rather sort the table than look up each row that it skips.
  const isDeep = dialect.name === 'mysql' && skip > deepSkip
  return best?.isWhole && !isDeep ? undefined : best?.part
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
function givesWholeOrder(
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

/**
 * Selects the ids of a few rows, among which are the first `count` of a query. Call the value of the index's last such
 * row the edge. A row of the answer comes before the edge, ties with it, or is null, and the index finds each kind.
 */
function candidatesOf(
  { where, sort }: ParsedQuery,
  count: number,
  part: IndexPart,
  table: Table,
  dialect: Dialect,
  values: Values,
): string {
  const column = columnOf(table, part.field)
  const { ref, margin, booleanTests } = column
  const direction = sort[0]?.direction ?? 1
  const indexed = column.order === 'expression' ? column.exact(ref) : ref
  const indexOrder = sortTerm(indexed, direction, part.hasLowNulls, dialect)
  const tieOrder = orderOf(sort.slice(1), table, dialect)

  // The pieces are functions, since values must be bound in the order of the text.
  const select = (what: string, test: () => string, order: string, window: string): string =>
    `select ${what} from ${table.name} where ${whereOf(where, table, dialect, values)} and ${test()} order by ${order} ${window}`
  const firstIds = (test: () => string, order: string): string => {
    const text = select(`${table.key.ref} as id`, test, order, `limit ${count}`)
    return dialect.name === 'sqlite' ? `select id from (${text})` : `(${text})`
  }
  const hasValue = (): string => `${indexed} is not null`
  const edgeOf = (what: string): string => `(${select(what, hasValue, indexOrder, `limit 1 offset ${count - 1}`)})`

  const nullTest = `${nullableOf(column)} is null`
  if (booleanTests) {
    return [...booleanTests(ref), nullTest].map((test) => firstIds(() => test, tieOrder)).join(' union ')
  }
  const selects = [firstIds(hasValue, indexOrder)]
  if (margin) {
    const [below, above] = [margin.below(() => ref), margin.above(() => ref)]
    const isNearEdge = (): string => `${ref} between ${edgeOf(below)} and ${edgeOf(above)}`
    selects.push(firstIds(isNearEdge, orderOf(sort, table, dialect)))
  } else {
    selects.push(firstIds(() => `${indexed} = ${edgeOf(indexed)}`, tieOrder))
  }
  if (column.isNullable) {
    // When falling, nulls come last, so they matter only where the values run out before the edge.
    const isNull = (): string => (direction === 1 ? nullTest : `${nullTest} and ${edgeOf(indexed)} is null`)
    selects.push(firstIds(isNull, tieOrder))
  }
  return selects.join(' union ')
}
