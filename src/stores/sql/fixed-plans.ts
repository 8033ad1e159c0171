// PostgreSQL takes longer to plan a small read than to run it, but it keeps one plan for a prepared statement whatever the
// values. That plan suits the average value, and may read a whole table for a rare one. So a read is prepared only where
// it can be written in a way that leaves the planner one good choice.
import { isJoin } from '../../query/joins'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import { columnOf, comparesAsItIs, conjunctsOf, countTests, orderOf, sortTerm, whereOf } from './conditions'
import type { Dialect } from './dialects'
import { givesWholeOrder, pinnedFieldsOf } from './sorting-index'
import type { Values } from './statement'
import type { Column, Table } from './table'

/** Longer reads gain little, since planning is a small part of their cost. */
const mostRows = 128

/** What follows `where` in a read on PostgreSQL, up to its limit, if one plan suits it for all values. */
export function fixedPlanOf(query: ParsedQuery, table: Table, dialect: Dialect, values: Values): string | undefined {
  const tests = conjunctsOf(query.where)
  return byKeys(query, tests, table, dialect, values) ?? alongIndex(query, tests, table, dialect, values)
}

/** A few rows by their ids, as an include reads parents. */
function byKeys(
  { where, sort }: ParsedQuery,
  tests: readonly Condition[],
  table: Table,
  dialect: Dialect,
  values: Values,
): string | undefined {
  const { key } = table
  const keyTest = tests.find((test) => test.op === 'in' && test.field === key.field)
  const ids = keyTest?.op === 'in' ? keyTest.values : []
  const isPlain = ids.length > 0 && ids.length <= mostRows && ids.every((id) => comparesAsItIs(key, id))
  if (!isPlain || countTests(where, isJoin) > 0) {
    return undefined
  }
  const operands = ids.map((id) => key.operand(id))
  const type = `${typeOf(key, operands)}[]`
  const isListed = `${key.ref} = any(${unseen(operands, type, values)}::${type})`
  const others = whereOf({ op: 'and', conditions: tests.filter((test) => test !== keyTest) }, table, dialect, values)
  // No index serves `is true`, so the other tests cannot draw the planner away from the key.
  return `${isListed} and (${others}) is true order by ${orderOf(sort, table, dialect)}`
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
    return (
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
    const operand = column.operand(valueOf(field))
    const value = unseen(operand, typeOf(column, [operand]), values)
    // With a range in place of `=`, the field stays part of the order, which only this index can give.
    return field === last.field ? `${column.ref} between ${value} and ${value}` : `${column.ref} = ${value}`
  })
  const isForwards = index.parts[pinned.size]?.direction === sort[0]?.direction
  const direction = isForwards === (last.direction === 1) ? 1 : -1
  const firstTerm = sortTerm(columnOf(table, last.field).ref, direction, last.hasLowNulls, dialect)
  return `${conditions.join(' and ')} order by ${firstTerm}, ${orderOf(sort, table, dialect)}`
}

/** A value that the planner cannot see. It then finds no gain in planning for each value, and keeps its one plan. */
function unseen(operand: unknown, type: string, values: Values): string {
  return `(select ${values.bind(operand)}::${type})`
}

function typeOf(column: Column, operands: readonly unknown[]): string {
  return column.operandType?.(operands) ?? column.type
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
