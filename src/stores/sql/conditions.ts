import type { Condition, Scalar, SortKey } from '../../query/types'
import type { Dialect } from './dialects'
import type { Values } from './statement'
import type { Column, Table } from './table'

const signs = { lt: '<', lte: '<=', gt: '>', gte: '>=' }
const always = '1 = 1'
const never = '1 = 0'

/** A condition as SQL that selects the rows which `matcherOf` would. */
export function whereOf(condition: Condition, table: Table, dialect: Dialect, values: Values): string {
  if ('conditions' in condition) {
    return joined(
      condition.conditions.map((part) => whereOf(part, table, dialect, values)),
      condition.op,
    )
  }
  const column = table.columns.get(condition.field)!
  switch (condition.op) {
    case 'eq':
    case 'ne':
      return membership(column, [condition.value], condition.op === 'eq', values)
    case 'in':
    case 'nin':
      return membership(column, condition.values, condition.op === 'in', values)
    case 'like':
    case 'ilike':
      return dialect.like(
        column.exact,
        column.encode(condition.pattern) as string,
        condition.op === 'ilike',
        values.bind,
      )
    default:
      return condition.value === null
        ? never
        : `${column.exact} ${signs[condition.op]} ${values.bind(column.encode(condition.value))}`
  }
}

/** Halved, since SQLite refuses a chain of more than 1,000 terms. */
function joined(parts: string[], op: 'and' | 'or'): string {
  if (parts.length < 2) {
    return parts[0] ?? (op === 'and' ? always : never)
  }
  const half = parts.length >> 1
  return `(${joined(parts.slice(0, half), op)} ${op} ${joined(parts.slice(half), op)})`
}

/** SQL's comparisons with null are never true, so null is asked for on its own. */
function membership(
  { ref, exact, encode }: Column,
  members: readonly Scalar[],
  wanted: boolean,
  { bind }: Values,
): string {
  const others = members.filter((value) => value !== null).map((value) => bind(encode(value)))
  const listed =
    others.length === 0 ? (wanted ? never : always) : `${exact} ${wanted ? 'in' : 'not in'} (${others.join()})`
  if (members.includes(null) === wanted) {
    return `(${listed} or ${ref} is null)`
  }
  return wanted ? listed : `(${listed} and ${ref} is not null)`
}

/** A sort order with nulls first when rising, as SQLite and MySQL have it by themselves. */
export function orderOf(sort: readonly SortKey[], table: Table, dialect: Dialect, idField: string): string {
  const terms = sort.map(({ field, direction }) => {
    const nulls =
      dialect.name === 'postgres' && field !== idField ? (direction === 1 ? ' nulls first' : ' nulls last') : ''
    return `${table.columns.get(field)!.exact} ${direction === 1 ? 'asc' : 'desc'}${nulls}`
  })
  return terms.join()
}
