import type { Fields } from '../values/records'
import { compareValues } from './sort'
import type { Condition, Scalar } from './types'

/** One field and a value that it may equal. Live lists are indexed by these. */
export interface Anchor {
  readonly field: string
  readonly value: Scalar
}

/** The fields that a condition pins to exactly one value other than null, such as a scope's owner. */
export function pinnedValues(condition: Condition): Fields {
  const pinned = new Map<string, Scalar>()
  for (const { field, value } of equalitiesOf(condition)) {
    const agrees = !pinned.has(field) || compareValues(pinned.get(field), value) === 0
    pinned.set(field, agrees ? value : null)
  }
  return Object.fromEntries([...pinned].filter(([, value]) => value !== null))
}

function equalitiesOf(condition: Condition): Anchor[] {
  if (condition.op === 'eq') {
    return [condition]
  }
  return condition.op === 'and' ? condition.conditions.flatMap(equalitiesOf) : []
}

/** A list of equalities such that every matching record meets at least one, or `undefined` where there is no such list. */
export function anchorsOf(condition: Condition): readonly Anchor[] | undefined {
  switch (condition.op) {
    case 'eq':
      return [{ field: condition.field, value: condition.value }]
    case 'in':
      return condition.values.map((value) => ({ field: condition.field, value }))
    case 'and': {
      const choices = condition.conditions.map(anchorsOf).filter((anchors) => anchors !== undefined)
      // A boolean or null is a poor index key, since many records share it. The last choice wins: a scope comes last.
      const tellsApart = ({ value }: Anchor): boolean => value !== null && typeof value !== 'boolean'
      return choices.findLast((anchors) => anchors.every(tellsApart)) ?? choices[0]
    }
    case 'or': {
      const branches = condition.conditions.map(anchorsOf)
      return branches.every((anchors) => anchors !== undefined) ? branches.flat() : undefined
    }
    default:
      return undefined
  }
}
