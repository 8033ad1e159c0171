import { rankOf } from './sort'
import type { Condition, ParsedQuery, PositionKey, QuerySchema, Scalar } from './types'

/** A place in a sort order: the keys up to and with the id. */
export type Position = readonly PositionKey[]

/** The least value of each type that an undeclared field may mix, in their order. A comparison sees only its own type. */
const leastOfEachType: readonly Scalar[] = [-Number.MAX_VALUE, '', new Date(-8.64e15)]

/** The query for the rows that come after a position in its sort. */
export function queryAfter(query: ParsedQuery, position: Position, schema: QuerySchema): ParsedQuery {
  const ranges: Condition[] = []
  const ties: Condition[] = []
  let idRange: Condition = { op: 'or', conditions: [] }
  for (const key of position) {
    let beyond = rangesBeyond(key, schema)
    if (key.field === schema.idField) {
      idRange = anyOf(beyond)
      beyond = [idRange]
    }
    ranges.push(...beyond.map((range): Condition => ({ op: 'and', conditions: [...ties, range] })))
    ties.push({ op: 'eq', field: key.field, value: key.value })
  }
  const condition = { op: 'or', conditions: ranges } as const
  return {
    ...query,
    where: { op: 'and', conditions: [query.where, condition] },
    after: { condition, idRange, position },
  }
}

/** The values that a sort puts after one, as ranges that an index can each find. Null is the least value. */
function rangesBeyond({ field, direction, value }: PositionKey, schema: QuerySchema): Condition[] {
  const isRising = direction === 1
  if (value === null) {
    return isRising ? [{ op: 'ne', field, value: null }] : []
  }
  const ranges: Condition[] = []
  if (typeof value !== 'boolean') {
    ranges.push({ op: isRising ? 'gt' : 'lt', field, value })
  } else if (value !== isRising) {
    ranges.push({ op: 'eq', field, value: !value })
  }
  // With a model, an id that is not declared is text.
  for (const least of schema.open && !schema.fields.has(field) ? leastOfEachType : []) {
    if ((rankOf(least) - rankOf(value)) * direction > 0) {
      ranges.push({ op: 'gte', field, value: least })
    }
  }
  if (!isRising && field !== schema.idField) {
    ranges.push({ op: 'eq', field, value: null })
  }
  return ranges
}

function anyOf(conditions: Condition[]): Condition {
  const [only] = conditions
  return only && conditions.length === 1 ? only : { op: 'or', conditions }
}
