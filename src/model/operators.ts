import { addDecimals, canonicalDecimal } from '../query/decimals'
import { InvalidValue, readerOf, type ScalarKind } from '../query/kinds'
import { canonicalJson } from '../values/canonical-json'
import { isList, isRecord, listOf, type Fields } from '../values/records'
import type { FieldPlan, ModelPlan } from './types'

/** What `modify` takes for a field that has `@Field({ atomic: true })`, in place of a value. Text is for a decimal. */
type OperatorOn<Value> = Value extends readonly (infer Item)[]
  ? { $add: readonly Item[] } | { $remove: readonly Item[] }
  : Value extends number
    ? { $inc: number }
    : Value extends bigint
      ? { $inc: bigint | number | string }
      : Value extends string
        ? { $inc: string }
        : never

/**
 * The data of a `modify`: for each field a value, or an operator where the field is atomic.
 *
 * @example
 * const patch: Patch<Post> = { likes: { $inc: 1 }, tags: { $add: ['news'] } }
 */
export type Patch<Data> = { [Key in keyof Data]?: Data[Key] | OperatorOn<Data[Key]> }

/** An operator whose name fits its field. */
export interface Operator {
  readonly name: '$inc' | '$add' | '$remove'
  readonly operand: unknown
}

const notInc = new InvalidValue('takes one operator, $inc')
const notAddOrRemove = new InvalidValue('takes one operator, $add or $remove')
const noOperand = new InvalidValue('has an operator with no value')
const unfitStoredValue = new InvalidValue('holds a value of another type, which no operator can change')

/** Whether a value is meant as an operator. */
export function isOperator(value: unknown): value is Fields {
  return isRecord(value) && Object.keys(value).some((key) => key.startsWith('$'))
}

/** Whether a field's type has any operator. */
export function hasOperators({ list, kind, format }: Pick<FieldPlan, 'list' | 'kind' | 'format'>): boolean {
  return list !== undefined || format === 'decimal' || kind === 'integer' || kind === 'number' || kind === 'bigint'
}

/** Takes an operator apart. The operand for a list is a list, and is not checked further. */
export function parseOperator(sent: Fields, field: FieldPlan): Operator | InvalidValue {
  const [name, ...others] = Object.keys(sent)
  const fits = field.list ? name === '$add' || name === '$remove' : name === '$inc'
  if (name === undefined || !fits || others.length > 0) {
    return field.list ? notAddOrRemove : notInc
  }
  const operand = sent[name]
  if (operand === null || operand === undefined) {
    return noOperand
  }
  return { name: name as Operator['name'], operand: field.list ? listOf(operand) : operand }
}

/** What a field holds after an operator, or an InvalidValue. An empty field counts as 0, or as a list with no items. */
export function applyOperator({ name, operand }: Operator, field: FieldPlan, stored: unknown): unknown {
  if (name === '$inc') {
    return sumOf(field, stored ?? 0, operand)
  }
  const items = stored ?? []
  if (!isList(items)) {
    return unfitStoredValue
  }
  const keyOf = field.shape.format === 'decimal' ? canonicalDecimal : canonicalJson
  const given = new Map(listOf(operand).map((item) => [keyOf(item), item]))
  if (name === '$remove') {
    return items.filter((item) => !given.has(keyOf(item)))
  }
  for (const item of items) {
    given.delete(keyOf(item))
  }
  return [...items, ...given.values()]
}

function sumOf({ kind, format }: FieldPlan, stored: unknown, operand: unknown): unknown {
  const read = readerOf(kind as ScalarKind, format)
  const before = read(stored)
  const step = read(operand)
  if (before instanceof InvalidValue) {
    return unfitStoredValue
  }
  if (step instanceof InvalidValue) {
    return step
  }
  if (format === 'decimal') {
    return read(addDecimals(before as string, step as string))
  }
  return read(kind === 'bigint' ? (before as bigint) + (step as bigint) : (before as number) + (step as number))
}

/** A record as a `modify` would leave it. An operator that cannot be carried out leaves its field as it is. */
export function recordAfter(stored: Fields, data: Fields, model: ModelPlan | undefined): Fields {
  const record = { ...stored, ...data }
  for (const [name, sent] of Object.entries(data)) {
    const field = model?.fields.get(name)
    if (field?.atomic && isOperator(sent)) {
      const operator = parseOperator(sent, field)
      const value = operator instanceof InvalidValue ? operator : applyOperator(operator, field, stored[name])
      record[name] = value instanceof InvalidValue ? stored[name] : value
    }
  }
  return record
}
