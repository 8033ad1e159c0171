import type { Document } from 'mongodb'
import { BadRequest } from '../../errors/http'
import { translatePattern } from '../../query/pattern-syntax'
import type { Condition, Scalar } from '../../query/types'

/** How a collection's keys are named and stored. */
export interface Keys {
  readonly idField: string
  /** Every form in which an id may be stored. */
  formsOf(id: Scalar): unknown[]
}

const nothing = { _id: { $in: [] } }

/** A field's name in a document. */
export function keyFor(field: string, { idField }: Keys): string {
  // MongoDB would read these as an operator or a path.
  if (field.startsWith('$') || field.includes('.') || (field === '_id' && idField !== '_id')) {
    throw new BadRequest(`'${field}' cannot be a field's name`)
  }
  return field === idField ? '_id' : field
}

/** A condition as a MongoDB filter. */
export function filterOf(condition: Condition, keys: Keys): Document {
  if ('conditions' in condition) {
    const parts = condition.conditions.map((part) => filterOf(part, keys))
    return parts.length > 0 ? { [`$${condition.op}`]: parts } : condition.op === 'and' ? {} : nothing
  }
  const key = keyFor(condition.field, keys)
  const listed = (values: readonly Scalar[]): unknown[] =>
    key === '_id' ? values.flatMap((id) => keys.formsOf(id)) : [...values]
  const bounds = (value: Scalar): unknown[] =>
    listed([value]).filter((form) => form === value || typeof form === 'object')
  switch (condition.op) {
    case 'eq':
    case 'ne':
      return { [key]: { [condition.op === 'eq' ? '$in' : '$nin']: listed([condition.value]) } }
    case 'in':
    case 'nin':
      return { [key]: { [`$${condition.op}`]: listed(condition.values) } }
    case 'like':
    case 'ilike':
      return { [key]: { $regex: regexOf(condition.pattern, condition.op === 'ilike') } }
    default:
      // MongoDB compares within one type, and an id may be stored in another.
      return condition.value === null
        ? nothing
        : { $or: bounds(condition.value).map((bound) => ({ [key]: { [`$${condition.op}`]: bound } })) }
  }
}

/** Each piece between two `%` is found by a lookahead, which never backtracks, so no pattern takes exponential time. */
function regexOf(pattern: string, anyCase: boolean): string {
  const any = '[\\s\\S]'
  const [first, ...rest] = translatePattern(pattern, anyCase, '\0', any, (spellings) =>
    spellings.length > 1
      ? `[${spellings.join('')}]`
      : spellings[0]!.replace(/[$()*+.?[\\\]^{|}]/, '\\$&').replace('\0', '\\x00'),
  ).split('\0')
  const last = rest.pop()
  const middle = rest.map((piece, at) => `(?=(${any}*?${piece}))(?:\\${at + 1})`).join('')
  return `^${first}${middle}${last === undefined ? '' : `${any}*${last}`}(?!${any})`
}
