import { hasRelatedKey } from '../../query/joins'
import type { Condition, ParsedQuery } from '../../query/types'
import { soughtId } from '../storage'
import { columnOf, conjunctsOf, nullableOf, orderOf, sortTerm, whereOf, windowOf } from './conditions'
import { rangesAfterCursor } from './cursor-ranges'
import type { Dialect } from './dialects'
import { fixedPlanOf } from './fixed-plans'
import { sortingIndexOf } from './sorting-index'
import type { Values } from './statement'
import type { IndexPart, Table } from './table'

/** Past this many rows, looking each one up costs about as much as sorting the table. */
const mostCandidates = 10_000
/** The `$skip` from which MariaDB may pass an index by. */
const deepSkip = 200

/** The whole statement for a query. Where one plan suits it for all values, it is marked so that PostgreSQL prepares it. */
export function statementFor(query: ParsedQuery, table: Table, dialect: Dialect, values: Values): string {
  const isPlain = !query.lock && !hasRelatedKey(query.sort)
  const isById = soughtId(query.where, table.key.field) !== undefined
  let text: string | undefined
  if (isPlain && isById) {
    // One row needs no order.
    text = table.texts.selectWhere(`${whereOf(query.where, table, dialect, values)}${windowOf(query)}`)
  } else if (isPlain && dialect.name === 'postgres') {
    text = fixedPlanOf(query, table, dialect, values)
  }
  const hasFixedPlan = isById || text !== undefined
  text ??= selectOf(query, table, dialect, values)
  values.isPlannedOnce = hasFixedPlan || values.list.length === 0
  return text
}

/** The `select` for a query, written so that an index serves its sort where one can. The sort must hold the id. */
export function selectOf(query: ParsedQuery, table: Table, dialect: Dialect, values: Values): string {
  const { where, sort, limit, skip } = query
  const window = windowOf(query)
  // No sub-select finds the rows for a lock, since it would neither wait for the lock nor see what its holder wrote.
  // No index serves a sort by a relation.
  if (query.lock || hasRelatedKey(sort)) {
    const condition = whereOf(where, table, dialect, values)
    const lock = query.lock ? dialect.locks[query.lock] : ''
    return table.texts.selectWhere(`${condition} order by ${orderOf(sort, table, dialect, values)}${window}${lock}`)
  }
  const order = `order by ${orderOf(sort, table, dialect)}${window}`
  const isShort = limit !== undefined && skip + limit <= mostCandidates
  const candidates = isShort ? pageCandidatesOf(query, skip + limit, table, dialect, values) : undefined
  if (candidates === undefined) {
    return table.texts.selectWhere(`${whereOf(where, table, dialect, values)} ${order}`)
  }
  if (dialect.name === 'postgres') {
    // For a join, it might read the whole table into a hash.
    return table.texts.selectWhere(`${table.key.ref} = any(array(${candidates})) ${order}`)
  }
  // SQLite keeps the tables of a cross join in their order, so it begins with the few candidates.
  const source = `(${candidates}) alula_page cross join ${table.name}`
  return `select ${table.selection} from ${source} where ${table.key.ref} = alula_page.id ${order}`
}

/** Selects the ids of a few rows, among which are the first `count` of a query. A query that needs no such help gets none. */
function pageCandidatesOf(
  query: ParsedQuery,
  count: number,
  table: Table,
  dialect: Dialect,
  values: Values,
): string | undefined {
  const ranges = rangesAfterCursor(query, table, dialect)
  if (!ranges) {
    const part = partialOrderOf(query, table, dialect)
    return part && candidatesOf(query, count, part, table, dialect, values)
  }
  const selects = ranges.map(({ seek, ...range }) => {
    const part = seek ? undefined : partialOrderOf({ ...query, ...range, skip: 0 }, table, dialect)
    if (part) {
      return candidatesOf(range, count, part, table, dialect, values)
    }
    const tests = [whereOf(range.where, table, dialect, values), ...(seek ? [seek(values)] : [])]
    const rest = `where ${tests.join(' and ')} order by ${orderOf(range.sort, table, dialect)}`
    return unionPart(`select ${table.key.ref} as id from ${table.name} ${rest} limit ${count}`, dialect)
  })
  return selects.join(' union ')
}

function unionPart(select: string, dialect: Dialect): string {
  return dialect.name === 'sqlite' ? `select id from (${select})` : `(${select})`
}

/**
 * The part of an index that orders rows by the first field of a sort, where no index gives the whole order. An index
 * may break ties another way than by a rising id, keep its nulls at the other end, or count microseconds.
 */
function partialOrderOf(query: ParsedQuery, table: Table, dialect: Dialect): IndexPart | undefined {
  const best = sortingIndexOf(query, table, dialect)
  // For a deep page, MariaDB would rather sort the table than look up each row that it skips.
  const isDeep = dialect.name === 'mysql' && query.skip > deepSkip
  return best?.isWhole && !isDeep ? undefined : best?.part
}

/**
 * Selects the ids of a few rows, among which are the first `count` of a query. Call the value of the index's last such
 * row the edge. A row of the answer comes before the edge, ties with it, or is null, and the index finds each kind.
 */
function candidatesOf(
  { where, sort }: Pick<ParsedQuery, 'where' | 'sort'>,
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
  const firstIds = (test: () => string, order: string): string =>
    unionPart(select(`${table.key.ref} as id`, test, order, `limit ${count}`), dialect)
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
  if (column.isNullable && !conjunctsOf(where).some((test) => excludesNull(test, part.field))) {
    // When falling, nulls come last, so they matter only where the values run out before the edge.
    const isNull = (): string => (direction === 1 ? nullTest : `${nullTest} and ${edgeOf(indexed)} is null`)
    selects.push(firstIds(isNull, tieOrder))
  }
  return selects.join(' union ')
}

function excludesNull(test: Condition, field: string): boolean {
  if (!('value' in test) || test.field !== field) {
    return false
  }
  return test.op === 'ne' ? test.value === null : test.value !== null
}
