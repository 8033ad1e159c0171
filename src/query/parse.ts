import { BadRequest } from '../errors/http'
import { isRecord, kindOf, type Fields } from '../values/records'
import { hasCondition, readItem } from './has'
import { periodOf } from './instants'
import { ParsedFilter } from './joins'
import {
  badQuery,
  checkField,
  operators,
  readBranches,
  readCount,
  readOperand,
  readOperands,
  readPattern,
  readSort,
  takesHas,
} from './operands'
import { parseSelect } from './select'
import type { Condition, ParsedQuery, QueryField, QuerySchema, SortKey } from './types'

const noFields: ReadonlyMap<string, QueryField> = new Map()
const unsorted: readonly SortKey[] = Object.freeze([])
const always: Condition = Object.freeze({ op: 'and', conditions: Object.freeze([]) })
const never: Condition = Object.freeze({ op: 'or', conditions: Object.freeze([]) })
const everything: ParsedQuery = Object.freeze({
  where: always,
  sort: unsorted,
  limit: undefined,
  skip: 0,
  select: undefined,
})

/** These keys shape the answer, and select no rows. */
export const controls: ReadonlySet<string> = new Set(['$limit', '$skip', '$sort', '$select'])

/** The schema of a service's records: its model's, or one that allows any field. */
export function schemaOf(model: QuerySchema | undefined, idField: string): QuerySchema {
  if (!model) {
    return { idField, fields: noFields, open: true }
  }
  return model.idField === idField ? model : { idField, fields: model.fields, open: model.open, hides: model.hides }
}

/** Checks a query and converts its values. Whatever a store could not honour exactly is a 400. */
export function parseQuery(query: Fields | undefined, schema: QuerySchema): ParsedQuery {
  if (query === undefined) {
    return everything
  }
  if (!isRecord(query)) {
    throw new BadRequest(`A query is an object, not ${kindOf(query)}`)
  }
  const keys = Object.keys(query)
  if (keys.length === 0) {
    return everything
  }
  const { $sort, $limit, $skip, $select } = query
  return {
    where: parseFilter(
      query,
      keys.filter((key) => !controls.has(key)),
      schema,
    ),
    sort: $sort === undefined ? unsorted : parseSort($sort, schema),
    limit: $limit === undefined ? undefined : readCount($limit, '$limit'),
    skip: $skip === undefined ? 0 : readCount($skip, '$skip'),
    select: parseSelect($select, schema),
  }
}

function parseFilter(filter: Fields, keys: string[], schema: QuerySchema): Condition {
  const conditions: Condition[] = []
  for (const key of keys) {
    const value = filter[key]
    if (key === '$or' || key === '$and') {
      const branches = readBranches(value, key).map((branch) => parseFilter(branch, Object.keys(branch), schema))
      conditions.push({ op: key === '$or' ? 'or' : 'and', conditions: branches })
      continue
    }
    if (value instanceof ParsedFilter) {
      conditions.push(value.condition)
      continue
    }
    checkField(key, schema)
    if (!isRecord(value)) {
      conditions.push({ op: 'eq', field: key, value: readOperand(value, key, schema) })
      continue
    }
    const names = Object.keys(value)
    if (names.length === 0) {
      throw badQuery(key, 'has an object with no operator')
    }
    for (const name of names) {
      conditions.push(parseComparison(key, name, value[name], schema))
    }
  }
  const [only] = conditions
  return only && conditions.length === 1 ? only : { op: 'and', conditions }
}

function parseComparison(field: string, operator: string, operand: unknown, schema: QuerySchema): Condition {
  if (operator === '$has' && takesHas(field, schema)) {
    return hasCondition(field, readItem(operand, field, schema))
  }
  const op = operators.get(operator)
  if (operator === '$has') {
    throw badQuery(`${field}.$has`, 'needs a field that the model declares as a list of texts, numbers or booleans')
  }
  if (!op) {
    const known = [...operators.keys(), ...(takesHas(field, schema) ? ['$has'] : [])]
    throw badQuery(`${field}.${operator}`, `is not one of the operators ${known.join(' ')}`)
  }
  if (op === 'in' || op === 'nin') {
    return { op, field, values: readOperands(operand, field, schema) }
  }
  if (op === 'like' || op === 'ilike') {
    const pattern = readPattern(operand, field, schema)
    // Programs found a month of such dates by its prefix while they were text, and that still works.
    const period = schema.fields.get(field)?.wasText ? periodOf(pattern) : undefined
    if (!period) {
      return { op, field, pattern }
    }
    const from: Condition = { op: 'gte', field, value: period.start }
    const until: Condition = { op: 'lt', field, value: period.end }
    return { op: 'and', conditions: [from, until] }
  }
  const value = readOperand(operand, field, schema)
  return value === null && op !== 'ne' ? never : { op, field, value }
}

function parseSort(value: unknown, schema: QuerySchema): SortKey[] {
  const sort = readSort(value)
  for (const { field } of sort.filter(({ related }) => !related)) {
    checkField(field, schema)
    if (schema.fields.get(field)?.kind === 'json') {
      throw badQuery(field, 'holds a list or an object, which has no order')
    }
  }
  return sort
}
