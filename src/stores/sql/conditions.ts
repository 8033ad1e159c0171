import { hasTestOf } from '../../query/has'
import { isJoin, type Join } from '../../query/joins'
import type { Condition, ParsedQuery, Scalar, SortKey } from '../../query/types'
import type { Bind, Dialect } from './dialects'
import { partnerTest, partnerValue, tableOfJoin, type JoinSides } from './joins'
import { itemTest } from './lists'
import { prefixOf, textAfter } from './patterns'
import type { Values } from './statement'
import type { Column, Table } from './table'

// Each test compares a column's `exact` form. Where no index holds that form, a looser test on the column goes with it.

const signs = { lt: '<', lte: '<=', gt: '>', gte: '>=' }
const always = '1 = 1'
const never = '1 = 0'
const mostCostlyTests = 12

type FieldTest = Extract<Condition, { field: string }>

/** A condition as SQL that selects the rows which `matcherOf` would. */
export function whereOf(condition: Condition, table: Table, dialect: Dialect, values: Values): string {
  const isCostly = ({ field }: FieldTest): boolean => columnOf(table, field).isCostly === true
  if (dialect.name !== 'sqlite' || countTests(condition, isCostly) <= mostCostlyTests) {
    return sqlOf(condition, table, dialect, values)
  }
  // SQLite holds up the whole process, so the costly forms are worked out once for each row, in a sub-select.
  const costly = [...table.columns.values()].filter((column) => column.isCostly)
  const forms = costly.map(({ exact, ref, quoted }) => `${exact(ref)} as ${quoted}`)
  const columns = new Map(table.columns)
  for (const column of costly) {
    columns.set(column.field, { ...column, exact: () => `alula_row.${column.quoted}` })
  }
  // The other conditions stay outside it, where indexes serve them.
  const conjuncts = conjunctsOf(condition)
  const outside = conjuncts.filter((part) => countTests(part, isCostly) === 0)
  const inside = conjuncts.filter((part) => !outside.includes(part))
  const plainSql = sqlOf({ op: 'and', conditions: outside }, table, dialect, values)
  const costlySql = sqlOf({ op: 'and', conditions: inside }, { ...table, columns }, dialect, values)
  return `(${plainSql} and (select ${costlySql} from (select ${forms.join()} limit 1) alula_row))`
}

/** The conditions that must all hold. */
export function conjunctsOf(condition: Condition, found: Condition[] = []): readonly Condition[] {
  if (condition.op === 'and') {
    condition.conditions.forEach((part) => conjunctsOf(part, found))
  } else {
    found.push(condition)
  }
  return found
}

/** How many of a condition's tests of a field are of some kind. */
export function countTests(condition: Condition, counts: (test: FieldTest) => boolean): number {
  if ('conditions' in condition) {
    return condition.conditions.reduce((sum, part) => sum + countTests(part, counts), 0)
  }
  return counts(condition) ? 1 : 0
}

function sqlOf(condition: Condition, table: Table, dialect: Dialect, values: Values): string {
  if ('conditions' in condition) {
    return joined(
      condition.conditions.map((part) => sqlOf(part, table, dialect, values)),
      condition.op,
    )
  }
  if (isJoin(condition)) {
    return partnerTest(sidesOf(condition.join, table, dialect, values), condition.isWanted, dialect)
  }
  const column = columnOf(table, condition.field)
  const has = hasTestOf(condition)
  if (has) {
    return itemTest(column, has.value, dialect, values.bind)
  }
  switch (condition.op) {
    case 'eq':
      // The commonest test of all needs none of the work on a list.
      return comparesAsItIs(column, condition.value) && !column.lookup && !column.canHold
        ? `${column.ref} = ${operandOf(column, condition.value, values.bind)}`
        : membership(column, [condition.value], true, dialect, values.bind)
    case 'ne':
      return membership(column, [condition.value], false, dialect, values.bind)
    case 'in':
    case 'nin':
      return membership(column, condition.values, condition.op === 'in', dialect, values.bind)
    case 'like':
    case 'ilike':
      return patternTest(column, condition.pattern, condition.op === 'ilike', dialect, values.bind)
    default:
      return condition.value === null ? never : comparison(column, condition.op, condition.value, values.bind)
  }
}

function sidesOf(join: Join, ownTable: Table, dialect: Dialect, values: Values): JoinSides {
  const table = tableOfJoin(join)
  const where = (): string => whereOf(join.where, table, dialect, values)
  return { own: columnOf(ownTable, join.ownField), theirs: columnOf(table, join.field), table, where }
}

/** The column of a field that a checked query names. */
export function columnOf(table: Table, field: string): Column {
  const column = table.columns.get(field)
  if (!column) {
    throw new Error(`The table ${table.name} has no column for '${field}'`)
  }
  return column
}

/** Halved, since SQLite refuses a chain of more than 1,000 terms. */
function joined(parts: string[], op: 'and' | 'or'): string {
  if (parts.length < 2) {
    return parts[0] ?? (op === 'and' ? always : never)
  }
  const half = parts.length >> 1
  return `(${joined(parts.slice(0, half), op)} ${op} ${joined(parts.slice(half), op)})`
}

/** What to test for null. */
export function nullableOf({ ref, exact, makesNulls, order, lookup }: Column): string {
  // An index on an expression serves only tests of that expression.
  return makesNulls || (order === 'expression' && !lookup) ? exact(ref) : ref
}

/** SQL's comparisons with null are never true, so null is asked for on its own. */
function membership(column: Column, members: readonly Scalar[], wanted: boolean, dialect: Dialect, bind: Bind): string {
  const others = members.filter((value) => value !== null)
  const listsNull = others.length < members.length
  if (others.length === 0 && listsNull) {
    return `${nullableOf(column)} is ${wanted ? 'null' : 'not null'}`
  }
  const listed = isListed(column, column.canHold ? others.filter(column.canHold) : others, dialect, bind)
  const test = wanted ? listed : `not (${listed})`
  if (listsNull === wanted) {
    return `(${test} or ${nullableOf(column)} is null)`
  }
  return wanted ? test : `(${test} and ${nullableOf(column)} is not null)`
}

function isListed(column: Column, members: readonly Scalar[], dialect: Dialect, bind: Bind): string {
  const { ref, exact, lookup, margin, booleanTests } = column
  if (members.length === 0) {
    return never
  }
  if (booleanTests) {
    const tests = booleanTests(ref).filter((_test, value) => members.includes(value === 1))
    return joined(tests, 'or')
  }
  const operands = members.map((value) => column.operand(value))
  const among = (expression: string, list: readonly unknown[]): string =>
    list.length === 1
      ? `${expression} = ${placeholder(column, list[0], bind)}`
      : dialect.isAmong(expression, list, bind, column.operandType?.(list))

  if (margin) {
    const sorted = members.toSorted((a, b) => Number(a) - Number(b))
    const operandAt = (at: number) => () => placeholder(column, column.operand(sorted.at(at) ?? null), bind)
    const isNear = `${ref} between ${margin.below(operandAt(0))} and ${margin.above(operandAt(-1))}`
    return `(${isNear} and ${among(exact(ref), operands)})`
  }
  const ownValues = lookup ? operands.flatMap((operand) => lookup.value(operand as string) ?? []) : []
  if (!lookup || (ownValues.length < operands.length && !lookup.isComplete)) {
    return among(exact(ref), operands)
  }
  if (ownValues.length === 0) {
    return never
  }
  const isFound = among(lookup.subject?.(ref) ?? ref, ownValues)
  return lookup.isExact ? isFound : `(${isFound} and ${among(exact(ref), operands)})`
}

function comparison(column: Column, op: keyof typeof signs, value: Scalar, bind: Bind): string {
  const { ref, lookup, margin } = column
  const operand = column.operand(value)
  const bound = (): string => placeholder(column, operand, bind)
  // The column's own order is the right one, so any value that it could hold can be compared as it is.
  if (lookup && column.order === 'column' && lookup.value(operand as string) === operand) {
    return `${ref} ${signs[op]} ${bound()}`
  }
  const exact = column.exact(ref)
  if (exact !== ref) {
    column.warnOfScan?.()
  }
  const test = `${exact} ${signs[op]} ${bound()}`
  if (!margin) {
    return test
  }
  const isNear = op === 'lt' || op === 'lte' ? `<= ${margin.above(bound)}` : `>= ${margin.below(bound)}`
  return `(${test} and ${ref} ${isNear})`
}

/** Whether a column compares with a value as it is, just as the decoded values would. */
export function comparesAsItIs(column: Column, value: Scalar): boolean {
  const { ref, exact, lookup, order, margin, booleanTests } = column
  if (value === null || order !== 'column' || margin || booleanTests) {
    return false
  }
  const operand = column.operand(value)
  return lookup ? lookup.value(operand as string) === operand : exact(ref) === ref
}

/** A value's placeholder, for a comparison with a column. */
export function operandOf(column: Column, value: Scalar, bind: Bind): string {
  return placeholder(column, column.operand(value), bind)
}

function patternTest(column: Column, pattern: string, anyCase: boolean, dialect: Dialect, bind: Bind): string {
  const text = column.operand(pattern) as string
  const test = dialect.like(column.exact(column.ref), text, anyCase, bind)
  const hasPrefix = anyCase ? undefined : prefixTest(column, prefixOf(text), bind)
  return hasPrefix === undefined ? test : `(${test} and ${hasPrefix})`
}

/** Each database finds a pattern's prefix by an index only in some collations. A range works in all that are exact. */
function prefixTest({ ref, exact, lookup }: Column, prefix: string, bind: Bind): string | undefined {
  const end = textAfter(prefix)
  if (end === undefined) {
    return undefined
  }
  if (lookup?.prefix) {
    return lookup.prefix(ref, prefix, bind)
  }
  return `${exact(ref)} >= ${bind(prefix)} and ${exact(ref)} < ${bind(end)}`
}

function placeholder({ operandType }: Column, operand: unknown, bind: Bind): string {
  return operandType ? `${bind(operand)}::${operandType([operand])}` : bind(operand)
}

/** A sort order, with nulls first when rising. A sort by a relation binds values, so it needs `values`. */
export function orderOf(sort: readonly SortKey[], table: Table, dialect: Dialect, values?: Values): string {
  const terms = sort.map(({ field, direction, related }) => {
    if (related?.joined && values) {
      const sides = sidesOf(related.joined.join, table, dialect, values)
      const column = related.joined.field === undefined ? undefined : columnOf(sides.table, related.joined.field)
      return sortTerm(partnerValue(sides, column, dialect), direction, true, dialect)
    }
    const { ref, exact, order, isNullable } = columnOf(table, field)
    return sortTerm(order === 'column' ? ref : exact(ref), direction, isNullable, dialect)
  })
  return terms.join()
}

/** A query's `limit` and `offset`, after a space, or nothing. */
export function windowOf({ limit, skip }: ParsedQuery): string {
  return limit === undefined && skip === 0 ? '' : ` limit ${limit ?? Number.MAX_SAFE_INTEGER} offset ${skip}`
}

/** SQLite and MySQL take null for the least value by themselves. PostgreSQL's indexes must be asked as they were made. */
export function sortTerm(expression: string, direction: 1 | -1, hasLowNulls: boolean, dialect: Dialect): string {
  const placesNulls = hasLowNulls && dialect.name === 'postgres'
  if (direction === 1) {
    return `${expression} asc${placesNulls ? ' nulls first' : ''}`
  }
  return `${expression} desc${placesNulls ? ' nulls last' : ''}`
}
