import { anchorsOf, type Anchor } from '../query/equalities'
import { matcherOf } from '../query/match'
import type { Condition, QuerySchema } from '../query/types'
import { isRecord } from '../values/records'

/** Which rows of a source someone cares about. */
export interface RowFilter {
  readonly matches: (row: unknown) => boolean
  /** Equalities of which each matching row meets one, if the condition has such. They let an index find the filter. */
  readonly anchors: readonly Anchor[] | undefined
  /** The fields that the filter looks at. */
  fields(): string[]
}

/** The filter that every row passes. */
export const everyRow: RowFilter = { matches: () => true, anchors: undefined, fields: () => [] }

/** The filter for the rows that match a condition. */
export function rowFilterOf(condition: Condition, schema: QuerySchema): RowFilter {
  const matches = matcherOf(condition, schema)
  return {
    matches: (row) => isRecord(row) && matches(row),
    anchors: anchorsOf(condition),
    fields: () => fieldsIn(condition),
  }
}

function fieldsIn(condition: Condition): string[] {
  return 'conditions' in condition ? condition.conditions.flatMap(fieldsIn) : [condition.field]
}
