import { isList, isRecord, type Fields } from '../values/records'
import { readItem } from './has'
import {
  badQuery,
  isField,
  operators,
  readBranches,
  readCount,
  readOperand,
  readOperands,
  readPattern,
  readSelect,
  readSort,
  takesHas,
} from './operands'
import type { QuerySchema } from './types'

/**
 * A client's query with its values in their declared types, for the hooks. Any use of a hidden field is a 400.
 * Keys that it does not know stay as they are, since a hook or a method may give them a meaning.
 */
export function readClientQuery(query: Fields, schema: QuerySchema): Fields {
  // A spread makes every key an own one, so that no assignment below reaches a prototype.
  const read = { ...query }
  for (const key of Object.keys(read)) {
    read[key] = readEntry(key, read[key], schema)
  }
  return read
}

function readEntry(key: string, value: unknown, schema: QuerySchema): unknown {
  switch (key) {
    case '$or':
    case '$and':
      return readBranches(value, key).map((branch) => readClientQuery(branch, schema))
    case '$limit':
    case '$skip':
      return value === undefined ? value : readCount(value, key)
    case '$sort':
      return value === undefined ? value : readClientSort(value, schema)
    case '$select':
      return value === undefined ? value : readSelect(value).map((field) => visible(field, schema))
  }
  // The other service checks what is asked of it.
  if (key === '$include' && schema.relations) {
    return value
  }
  const kind = schema.fields.get(visible(key, schema))?.kind
  if (key.startsWith('$')) {
    refuseHiddenWithin(value, schema)
  }
  if (kind === undefined) {
    return value
  }
  // A hand-written service may search inside a list or an object, though no store does.
  if (kind === 'json' && !isRecord(value)) {
    return value === 'null' ? null : value
  }
  if (!isRecord(value)) {
    return readOperand(value, key, schema)
  }
  const comparisons = { ...value }
  for (const [operator, operand] of Object.entries(comparisons)) {
    if (operator === '$has' && takesHas(key, schema)) {
      comparisons[operator] = readItem(operand, key, schema)
    } else if (kind !== 'json' || operand === 'null') {
      comparisons[operator] = readComparison(key, operator, operand, schema)
    }
  }
  return comparisons
}

function readClientSort(value: unknown, schema: QuerySchema): Fields {
  const keys = readSort(value)
  const sort = { ...(value as Fields) }
  for (const { field, direction } of keys) {
    sort[visible(field, schema)] = direction
  }
  return sort
}

function readComparison(field: string, operator: string, operand: unknown, schema: QuerySchema): unknown {
  const op = operators.get(operator)
  if (op === 'in' || op === 'nin') {
    return readOperands(operand, field, schema)
  }
  if (op === 'like' || op === 'ilike') {
    return readPattern(operand, field, schema)
  }
  return op ? readOperand(operand, field, schema) : operand
}

function visible(path: string, schema: QuerySchema): string {
  const name = schema.fields.has(path) || !path.includes('.') ? path : (path.split('.', 1)[0] ?? path)
  const field = schema.fields.get(name)
  if (field?.hidden || field?.holdsHidden || schema.hides?.(name)) {
    throw badQuery(path, 'is not a field that a client may query')
  }
  return path
}

/** A foreign adapter may know more operators, such as `$nor` or `$expr`, whose filters name fields too. */
function refuseHiddenWithin(value: unknown, schema: QuerySchema): void {
  if (typeof value === 'string' && value.startsWith('$')) {
    visible(value.slice(1), schema)
  }
  if (!isList(value) && !isRecord(value)) {
    return
  }
  for (const [key, inner] of Object.entries(value)) {
    visible(key, schema)
    refuseHiddenWithin(inner, schema)
  }
}

/** Whether a query has a condition that can rule rows out. A bulk write with none would reach every row. */
export function hasFieldCondition(query: Fields | undefined, schema: QuerySchema): boolean {
  return hasCondition(query, (key, value) => {
    if (schema.relations?.has(key)) {
      return narrowsByRelation(value, schema.idField)
    }
    const hasItemTest = isRecord(value) && value.$has !== undefined && takesHas(key, schema)
    return isField(key, schema) && (hasItemTest || narrowsByField(value, key === schema.idField))
  })
}

function hasCondition(query: unknown, isCondition: (key: string, value: unknown) => boolean): boolean {
  if (!isRecord(query)) {
    return false
  }
  const narrows = (branch: unknown): boolean => hasCondition(branch, isCondition)
  return Object.entries(query).some(([key, value]) => {
    if (key === '$and') {
      return isList(value) && value.some(narrows)
    }
    if (key === '$or') {
      return isList(value) && value.length > 0 && value.every(narrows)
    }
    return isCondition(key, value)
  })
}

/**
 * `$none` does not count at any depth, since it holds for every row whose children the client cannot see.
 * The inner filter is judged by its shape alone. Its own service refuses the keys that it does not know.
 */
function narrowsByRelation(test: unknown, idField: string): boolean {
  const isCondition = (key: string, value: unknown): boolean => {
    const hasItemTest = isRecord(value) && value.$has !== undefined
    return (
      !key.startsWith('$') &&
      (hasItemTest || narrowsByField(value, key === idField) || narrowsByRelation(value, idField))
    )
  }
  return isRecord(test) && [test.$is, test.$some].some((filter) => hasCondition(filter, isCondition))
}

function narrowsByField(test: unknown, isId: boolean): boolean {
  if (!isRecord(test)) {
    return test !== undefined
  }
  return Object.entries(test).some(([operator, operand]) => excludes(operator, operand, isId))
}

/** Whether a comparison can rule a row out. */
function excludes(operator: string, operand: unknown, isId: boolean): boolean {
  const op = operators.get(operator)
  if (!op || operand === undefined) {
    return false
  }
  if (op === 'like' || op === 'ilike') {
    return typeof operand === 'string' && !/^%+$/.test(operand)
  }
  if (op !== 'ne' && op !== 'nin') {
    return true
  }
  // No id is null, so `id: { $ne: null }` matches every row.
  return (isList(operand) ? operand : [operand]).some((value) => !isId || (value !== null && value !== 'null'))
}
