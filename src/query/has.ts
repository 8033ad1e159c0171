import { fromText, InvalidValue, valueReaders } from './kinds'
import { badQuery } from './operands'
import type { Condition, HasCondition, QuerySchema } from './types'

/** The operand of `$has`, in the kind of the list's items. */
export function readItem(value: unknown, field: string, schema: QuerySchema): HasCondition['value'] {
  const kind = schema.fields.get(field)?.list?.kind ?? typeof value
  if (kind !== 'string' && kind !== 'integer' && kind !== 'number' && kind !== 'boolean') {
    throw badQuery(field, 'needs one text, number or boolean for $has')
  }
  const item = valueReaders[kind](typeof value === 'string' ? fromText(value, kind) : value)
  if (item instanceof InvalidValue) {
    throw badQuery(field, `has an item for $has that ${item.reason}`)
  }
  return item as HasCondition['value']
}

/** The public `Condition` cannot gain a member, so a `$has` travels under that type, and `hasTestOf` finds it again. */
export function hasCondition(field: string, value: HasCondition['value']): Condition {
  const condition: HasCondition = { op: 'has', field, value }
  return condition as unknown as Condition
}

/** The condition as a `$has`, if it is one. */
export function hasTestOf(condition: Condition | HasCondition): HasCondition | undefined {
  return condition.op === 'has' ? condition : undefined
}

/** The first `$has` in a condition, at any depth. */
export function findHasTest(condition: Condition): HasCondition | undefined {
  return 'conditions' in condition ? condition.conditions.map(findHasTest).find(Boolean) : hasTestOf(condition)
}

/** A condition that holds wherever this one may, for rows whose lists are not known. */
export function withoutHasTests(condition: Condition): Condition {
  if (!findHasTest(condition)) {
    return condition
  }
  return 'conditions' in condition
    ? { op: condition.op, conditions: condition.conditions.map(withoutHasTests) }
    : { op: 'and', conditions: [] }
}
