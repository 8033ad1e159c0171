import type { Condition, Scalar, SortKey } from '../../query/types'
import type { Dialect } from './dialects'
import { sql, type Sql } from './kysely'
import type { Column, Table } from './table'

const signs = { lt: '<', lte: '<=', gt: '>', gte: '>=' }
const always = sql`1 = 1`
const never = sql`1 = 0`

/** A condition as SQL that selects the rows which `matcherOf` would. */
export function whereOf(condition: Condition, table: Table, dialect: Dialect): Sql {
  if ('conditions' in condition)
    return joined(
      condition.conditions.map((part) => whereOf(part, table, dialect)),
      condition.op,
    )
  const column = table.columns.get(condition.field)!
  switch (condition.op) {
    case 'eq':
    case 'ne':
      return membership(column, [condition.value], condition.op === 'eq')
    case 'in':
    case 'nin':
      return membership(column, condition.values, condition.op === 'in')
    case 'like':
    case 'ilike':
      return dialect.like(column.exact, column.encode(condition.pattern) as string, condition.op === 'ilike')
    default:
      return condition.value === null
        ? never
        : sql`${column.exact} ${sql.raw(signs[condition.op])} ${column.encode(condition.value)}`
  }
}

/** Halved, since SQLite refuses a chain of more than 1,000 terms. */
function joined(parts: Sql[], op: 'and' | 'or'): Sql {
  if (parts.length < 2) return parts[0] ?? (op === 'and' ? always : never)
  const half = parts.length >> 1
  return sql`(${joined(parts.slice(0, half), op)} ${sql.raw(op)} ${joined(parts.slice(half), op)})`
}

/** SQL's comparisons with null are never true, so null is asked for on its own. */
function membership({ ref, exact, encode }: Column, values: readonly Scalar[], wanted: boolean): Sql {
  const others = values.filter((value) => value !== null).map(encode)
  const listed =
    others.length === 0
      ? wanted
        ? never
        : always
      : sql`${exact} ${sql.raw(wanted ? 'in' : 'not in')} (${sql.join(others)})`
  if (values.includes(null) === wanted) return sql`(${listed} or ${ref} is null)`
  return wanted ? listed : sql`(${listed} and ${ref} is not null)`
}

/** A sort order with nulls first when rising, as SQLite and MySQL have it by themselves. */
export function orderOf(sort: readonly SortKey[], table: Table, dialect: Dialect, idField: string): Sql {
  return sql.join(
    sort.map(({ field, direction }) => {
      const nulls =
        dialect.name === 'postgres' && field !== idField ? (direction === 1 ? ' nulls first' : ' nulls last') : ''
      return sql`${table.columns.get(field)!.exact} ${sql.raw((direction === 1 ? 'asc' : 'desc') + nulls)}`
    }),
  )
}
