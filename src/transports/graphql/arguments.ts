import { overLimit } from '../../errors/over-limit'
import { BadRequest } from '../../index'
import type { AppLimits, ServiceInfo } from '../../plugin'
import { toJson } from '../../values/json'
import { isRecord, kindOf, type Fields } from '../../values/records'

/** The arguments that make up a query. GraphQL has checked their types. */
interface QueryArguments {
  filter?: Fields | null
  sort?: Fields[] | null
  limit?: number | null
  skip?: number | null
  after?: string | null
  query?: unknown
}

/** GraphQL's arguments have no prototype, and hooks expect plain objects. */
export function plainArguments(given: Fields): Fields {
  return JSON.parse(toJson(given)) as Fields
}

/** The data that a field's arguments spell: `data`, and the operators in `inc`, `add` and `remove`. */
export function dataOf(args: Fields): unknown {
  const operators = ['inc', 'add', 'remove'].flatMap((name) =>
    Object.entries((args[name] ?? {}) as Fields).map(([field, operand]) => [field, { [`$${name}`]: operand }] as const),
  )
  if (operators.length === 0) {
    return args.data
  }
  const data = { ...(args.data as Fields | undefined) }
  for (const [field, operator] of operators) {
    if (Object.hasOwn(data, field)) {
      throw new BadRequest(`'${field}' is in more than one of data, inc, add and remove`)
    }
    data[field] = operator
  }
  return data
}

/** The query that a field's arguments spell. */
export function queryOf({ filter, sort, limit, skip, after, query }: QueryArguments, $include?: Fields): Fields {
  const own = query ?? {}
  if (!isRecord(own)) {
    throw new BadRequest(`The query argument must be an object, not ${kindOf(own)}`)
  }
  const typed: Fields = {
    ...(filter && conditionsOf(filter)),
    ...(sort && { $sort: Object.fromEntries(sort.map(sortKeyOf)) }),
    ...(typeof limit === 'number' && { $limit: limit }),
    ...(typeof skip === 'number' && { $skip: skip }),
    ...(typeof after === 'string' && { $after: after }),
    ...($include && { $include }),
  }
  const repeated = Object.keys(typed).find((key) => Object.hasOwn(own, key))
  if (repeated) {
    throw new BadRequest(`'${repeated}' is set both by the query argument and by another`)
  }
  return { ...own, ...typed }
}

/** The values of the parameters in a service's path. Each is one segment, as it would be in a URL. */
export function routeOf({ parameters }: ServiceInfo, args: Fields, limits: AppLimits): Record<string, string> {
  const entries = parameters.map((name) => {
    const value = args[name] as string
    if (value.length > limits.idLength) {
      throw overLimit(`'${name}'`, 'idLength', limits)
    }
    if (value === '' || value.includes('/')) {
      throw new BadRequest(`'${name}' must not be empty or have a slash`)
    }
    return [name, value] as const
  })
  return Object.fromEntries(entries)
}

function conditionsOf(filter: Fields): Fields {
  const conditions: Fields = {}
  const all: Fields[] = []
  for (const [key, value] of Object.entries(filter)) {
    // To pass over it would widen the query.
    if (value === null) {
      throw new BadRequest(`'${key}' in the filter is null. To find null, write { eq: null }`)
    }
    if (key === 'AND') {
      all.push(...(value as Fields[]).map(conditionsOf))
    } else if (key === 'OR') {
      conditions.$or = (value as Fields[]).map(conditionsOf)
    } else {
      const { eq, ...rest } = value as Fields
      const operators = Object.fromEntries(
        Object.entries(rest).map(([name, operand]) => [`$${name}`, operandOf(key, name, operand)]),
      )
      const hasOperators = Object.keys(operators).length > 0
      if (eq === undefined && !hasOperators) {
        throw new BadRequest(`'${key}' in the filter has no comparison`)
      }
      // A custom scalar lets any value through, and an object here would be read as operators.
      if (typeof eq === 'object' && eq !== null) {
        throw new BadRequest(`'${key}' cannot be compared with ${kindOf(eq)}`)
      }
      conditions[key] = eq === undefined ? operators : eq
      if (eq !== undefined && hasOperators) {
        all.push({ [key]: operators })
      }
    }
  }
  return all.length > 0 ? { ...conditions, $and: all } : conditions
}

/** The operand of a relation's operator is a filter on the related records. */
function operandOf(key: string, operator: string, operand: unknown): unknown {
  if (!['is', 'some', 'none'].includes(operator)) {
    return operand
  }
  if (operand === null) {
    throw new BadRequest(`'${key}.${operator}' in the filter is null. To match any related record, write {}`)
  }
  return conditionsOf(operand as Fields)
}

/** GraphQL does not keep the order of an object's fields, so only a list can rank them. */
function sortKeyOf(entry: Fields): [string, unknown] {
  const [key, ...more] = Object.entries(entry)
  if (!key || more.length > 0) {
    throw new BadRequest('Each entry of sort names one field, as in [{ a: ASC }, { b: DESC }]')
  }
  const [name, value] = key
  if (!isRecord(value)) {
    return key
  }
  const [parentField, direction] = sortKeyOf(value)
  return [`${name}.${parentField}`, direction]
}
