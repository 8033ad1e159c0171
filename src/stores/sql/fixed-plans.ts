// PostgreSQL takes longer to plan a small read than to run it, but it keeps one plan for a prepared statement whatever the
// values. That plan suits the average value, and may read a whole table for a rare one. So a read is prepared only where
// it can be written in a way that leaves the planner one good choice.
import { isJoin } from '../../query/joins'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import { isList } from '../../values/records'
import { columnOf, comparesAsItIs, conjunctsOf, countTests, orderOf, sortTerm, whereOf, windowOf } from './conditions'
import type { Dialect } from './dialects'
import { givesWholeOrder, pinnedFieldsOf } from './sorting-index'
import type { Values } from './statement'
import type { Column, Table } from './table'

/** Longer reads gain little, since planning is a small part of their cost. */
const mostRows = 128

/** The statement for a read on PostgreSQL, if one plan suits it for all values. */
export function fixedPlanOf(query: ParsedQuery, table: Table, dialect: Dialect, values: Values): string | undefined {
  const tests = conjunctsOf(query.where)
  return byKeys(query, tests, table, dialect, values) ?? alongIndex(query, tests, table, dialect, values)
}

/** A few rows by their ids, as an include reads parents. */
function byKeys(
  query: ParsedQuery,
  tests: readonly Condition[],
  table: Table,
  dialect: Dialect,
  values: Values,
): string | undefined {
  const { where, sort } = query
  const { key } = table
  const keyTest = tests.find((test) => test.op === 'in' && test.field === key.field)
  const ids = keyTest?.op === 'in' ? keyTest.values : []
  const isPlain = ids.length > 0 && ids.length <= mostRows && ids.every((id) => comparesAsItIs(key, id))
  // A view has no known index, and the primary key of a partitioned table may begin with another column.
  const isIndexed = table.indexes.some(({ parts }) => parts[0]?.field === key.field)
  if (!isPlain || !isIndexed || countTests(where, isJoin) > 0) {
    return undefined
  }
  const operands = ids.map((id) => key.operand(id))
  const { typing, value } = hiddenOperand(key, operands, values)
  // Without `coalesce`, `any` would take the sub-select for a set of rows, and not for one array.
  const isListed = `${typing} and ${key.ref} = any(coalesce(${value}))`
  const others = whereOf({ op: 'and', conditions: tests.filter((test) => test !== keyTest) }, table, dialect, values)
  // No index serves `is true`, so the other tests cannot draw the planner away from the key.
  const condition = `${isListed} and (${others}) is true`
  return table.texts.selectWhere(`${condition} order by ${orderOf(sort, table, dialect)}${windowOf(query)}`)
}

/** A short page, where an index holds just the fields that the filter pins, followed by the sort. */
function alongIndex(
  { where, sort, limit, skip }: ParsedQuery,
  tests: readonly Condition[],
  table: Table,
  dialect: Dialect,
  values: Values,
): string | undefined {
  const pinned = pinnedFieldsOf(where)
  if (limit === undefined || skip + limit > mostRows || pinned.size === 0 || pinned.size < tests.length) {
    return undefined
  }
  const valueOf = (field: string): Scalar => pinned.get(field) ?? null
  const index = table.indexes.find(({ parts }) => {
    const leading = parts.slice(0, pinned.size)
    // An index may hold a column twice, and a pinned field that is not among these would go untested.
    return (
      new Set(leading.map(({ field }) => field)).size === pinned.size &&
      leading.every(({ field, isOrdered }) => isOrdered && comparesAsItIs(columnOf(table, field), valueOf(field))) &&
      givesWholeOrder(parts.slice(pinned.size), sort, table, dialect)
    )
  })
  const last = index?.parts[pinned.size - 1]
  if (!index || !last) {
    return undefined
  }
  const conditions = index.parts.slice(0, pinned.size).map(({ field }) => {
    const column = columnOf(table, field)
    const { typing, value } = hiddenOperand(column, column.operand(valueOf(field)), values)
    // With a range in place of `=`, the field stays part of the order, which only this index can give.
    const test = field === last.field ? `between ${value} and ${value}` : `= ${value}`
    return `${typing} and ${column.ref} ${test}`
  })
  const isForwards = index.parts[pinned.size]?.direction === sort[0]?.direction
  const direction = isForwards === (last.direction === 1) ? 1 : -1
  const firstTerm = sortTerm(columnOf(table, last.field).ref, direction, last.hasLowNulls, dialect)
  const order = `${firstTerm}, ${orderOf(sort, table, dialect)}`
  const rows = `select ${table.selection} from ${table.name} where ${conditions.join(' and ')} order by ${order} limit ${skip + limit}`
  // A planner that expects about one page of matches would read them all and sort them, which is slow for a common
  // value. It takes a limit that it cannot see for a tenth of the rows, and so picks the plan that starts soonest.
  const offset = skip > 0 ? ` offset (select ${skip})` : ''
  return `select * from (${rows}) alula_page limit (select ${limit})${offset}`
}

/**
 * Binds a value so that the planner cannot see it. The planner then gains nothing by planning for each value, and keeps
 * one plan. `typing` must stand before `value`. It is always true, and only gives the placeholder the type that
 * the column has at that moment, which a migration may have changed since the start.
 */
function hiddenOperand(column: Column, operand: unknown, values: Values): { typing: string; value: string } {
  const isMany = isList(operand)
  const type = column.operandType?.(isMany ? operand : [operand])
  const cast = type === undefined ? '' : `::${type}${isMany ? '[]' : ''}`
  const placeholder = `${values.bind(operand)}${cast}`
  const typing = `(${column.ref} = ${isMany ? `any(${placeholder})` : placeholder} or true)`
  return { typing, value: `(select ${placeholder})` }
}

/** Whether a condition leaves the planner no other way into the table than by a list of this field's values. */
export function isOnlyByListOf(field: string, where: Condition, { indexes }: Table): boolean {
  const tests = conjunctsOf(where)
  const list = tests.find((test) => test.op === 'in' && test.field === field && test.values.length <= mostRows)
  const mayUseIndex = (test: { field: string }): boolean =>
    indexes.some(({ parts }) => parts.some((part) => part.field === test.field))
  const others: Condition = { op: 'and', conditions: tests.filter((test) => test !== list) }
  return list !== undefined && countTests(others, (test) => isJoin(test) || mayUseIndex(test)) === 0
}
