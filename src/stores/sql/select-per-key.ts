import type { Condition, KeyWindow, ParsedQuery } from '../../query/types'
import { isJoin } from '../../query/joins'
import { columnOf, orderOf, whereOf } from './conditions'
import type { Dialect } from './dialects'
import { selectOf } from './select'
import type { Values } from './statement'
import type { Table } from './table'

/** Up to here, each key gets a sub-select of its own, which an index can stop early however many rows the key has. */
const mostKeys = 100
const mostRepeatedValues = 4000

/** One statement for the first rows of each key. The rows of one key come in the query's order. */
export function selectPerKey(
  query: ParsedQuery,
  perKey: KeyWindow,
  table: Table,
  dialect: Dialect,
  values: Values,
): string {
  const { field, keys, limit, skip } = perKey
  const overallLimit = query.limit === undefined ? '' : ` limit ${query.limit}`
  const where = withoutKeyList(query.where, perKey)
  if (keys.length > 0 && keys.length <= mostKeys && keys.length * valuesIn(where) <= mostRepeatedValues) {
    const selects = keys.map((value) => {
      const ofKey: Condition = { op: 'and', conditions: [{ op: 'eq', field, value }, where] }
      const text = selectOf({ ...query, where: ofKey, limit, skip }, table, dialect, values)
      return dialect.name === 'sqlite' ? `select * from (${text})` : `(${text})`
    })
    // A limit after a lone sub-select would replace its own.
    return selects.join(' union all ') + (keys.length > 1 ? overallLimit : '')
  }
  const { ref, exact } = columnOf(table, field)
  const place = `row_number() over (partition by ${exact(ref)} order by ${orderOf(query.sort, table, dialect, values)})`
  const ranked = `select ${table.key.ref} as alula_id, ${place} as alula_place from ${table.name} where ${whereOf(query.where, table, dialect, values)}`
  const inWindow = `alula_place > ${skip}${limit === undefined ? '' : ` and alula_place <= ${skip + limit}`}`
  const source = `(${ranked}) alula_ranked cross join ${table.name}`
  return `select ${table.selection} from ${source} where ${table.key.ref} = alula_id and ${inWindow} order by alula_place${overallLimit}`
}

/** Takes out the test that the field is one of the keys, which each sub-select would only repeat. */
function withoutKeyList(condition: Condition, perKey: KeyWindow): Condition {
  if (condition.op === 'and') {
    return { op: 'and', conditions: condition.conditions.map((part) => withoutKeyList(part, perKey)) }
  }
  const { field, keys } = perKey
  const isKeyList =
    condition.op === 'in' && condition.field === field && keys.every((key, at) => condition.values[at] === key)
  return isKeyList ? { op: 'and', conditions: [] } : condition
}

function valuesIn(condition: Condition): number {
  if ('conditions' in condition) {
    return condition.conditions.reduce((sum, part) => sum + valuesIn(part), 1)
  }
  if (isJoin(condition)) {
    return valuesIn(condition.join.where)
  }
  return 'values' in condition ? condition.values.length : 1
}
