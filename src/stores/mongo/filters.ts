import type { Document } from 'mongodb'
import { hasTestOf } from '../../query/has'
import { regexLiteral, translatePattern } from '../../query/pattern-syntax'
import type { Condition, ParsedQuery, Scalar } from '../../query/types'
import type { Layout } from '../storage'
import { formsOf, keyFor } from './values'

const nothing = { _id: { $in: [] } }

/** A condition as a MongoDB filter. `known` has the filters for those of its parts that are translated already. */
export function filterOf(condition: Condition, layout: Layout, known?: ReadonlyMap<Condition, Document>): Document {
  const translated = known?.get(condition)
  if (translated) {
    return translated
  }
  if ('conditions' in condition) {
    const parts = condition.conditions.map((part) => filterOf(part, layout, known))
    if (parts.length === 0) {
      return condition.op === 'and' ? {} : nothing
    }
    return { [`$${condition.op}`]: parts }
  }
  const has = hasTestOf(condition)
  if (has) {
    return { [keyFor(has.field, layout)]: { $elemMatch: { $in: formsOf(has.field, has.value, layout) } } }
  }
  switch (condition.op) {
    case 'eq':
    case 'ne':
      return membership(condition.field, [condition.value], condition.op === 'eq', layout)
    case 'in':
    case 'nin':
      return membership(condition.field, condition.values, condition.op === 'in', layout)
    case 'like':
    case 'ilike':
      return { [keyFor(condition.field, layout)]: { $regex: regexOf(condition.pattern, condition.op === 'ilike') } }
    default:
      return ordering(condition.field, `$${condition.op}`, condition.value, layout)
  }
}

/** The aggregation for a query that sorts by a date which documents may hold as text. Other queries need none. */
export function pipelineOf(
  { sort, skip, limit }: ParsedQuery,
  filter: Document,
  layout: Layout,
): Document[] | undefined {
  const instants: Document = {}
  // A Map, since an object would move keys that look like integers to the front.
  const order = new Map<string, number>()
  for (const { field, direction } of sort) {
    let key = keyFor(field, layout)
    if (layout.fields.get(field)?.wasText) {
      const instant = instantIn(key)
      key = `alula instant of ${key}`
      instants[key] = instant
    }
    order.set(key, direction)
  }
  if (Object.keys(instants).length === 0) {
    return undefined
  }
  return [
    { $match: filter },
    { $addFields: instants },
    { $sort: order },
    { $skip: skip },
    ...(limit === undefined ? [] : [{ $limit: limit }]),
    { $unset: Object.keys(instants) },
  ]
}

function membership(field: string, values: readonly Scalar[], wanted: boolean, layout: Layout): Document {
  const key = keyFor(field, layout)
  const forms = values.flatMap((value) => formsOf(field, value, layout))
  if (!layout.fields.get(field)?.wasText) {
    return { [key]: { [wanted ? '$in' : '$nin']: forms } }
  }
  const asText = { [key]: { $type: 'string' }, $expr: { $in: [instantIn(key), values.filter(Boolean)] } }
  return { [wanted ? '$or' : '$nor']: [{ [key]: { $in: forms } }, asText] }
}

function ordering(field: string, operator: string, bound: Scalar, layout: Layout): Document {
  const key = keyFor(field, layout)
  if (bound === null) {
    return nothing
  }
  // MongoDB compares only within one type, so text that may be stored as an ObjectId or a UUID gets a branch for that.
  const bounds = formsOf(field, bound, layout).filter((form) => form === bound || typeof form === 'object')
  const branches: Document[] = bounds.map((form) => ({ [key]: { [operator]: form } }))
  if (layout.fields.get(field)?.wasText) {
    const instant = instantIn(key)
    // In an expression, null is less than any date.
    const holds = { $and: [{ $ne: [instant, null] }, { [operator]: [instant, bound] }] }
    branches.push({ [key]: { $type: 'string' }, $expr: holds })
  }
  return { $or: branches }
}

/** An expression for a field's date, whether the document holds a date or ISO text. */
function instantIn(key: string): Document {
  return { $convert: { input: `$${key}`, to: 'date', onError: null, onNull: null } }
}

/** Each piece between two `%` is found by a lookahead, which never backtracks, so no pattern takes exponential time. */
function regexOf(pattern: string, anyCase: boolean): string {
  const any = '[\\s\\S]'
  // U+0000 marks each `%` for the split. One in the pattern itself is escaped, as BSON demands anyway.
  const literal = (spellings: string[]): string => regexLiteral(spellings).replace('\0', '\\x00')
  const [first, ...rest] = translatePattern(pattern, anyCase, '\0', any, literal).split('\0')
  const last = rest.pop()
  const middle = rest.map((piece, at) => `(?=(${any}*?${piece}))(?:\\${at + 1})`).join('')
  return `^${first}${middle}${last === undefined ? '' : `${any}*${last}`}(?!${any})`
}
