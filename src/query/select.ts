import type { Fields } from '../values/records'
import { checkField, readSelect } from './operands'
import type { QuerySchema } from './types'

/** The checked fields of a `$select`, each once. */
export function parseSelect(value: unknown, schema: QuerySchema): readonly string[] | undefined {
  if (value === undefined) {
    return undefined
  }
  const names = new Set(readSelect(value))
  for (const name of names) {
    checkField(name, schema)
  }
  return [...names]
}

/** A copy of a record, of the same class, with only its id and the selected fields. */
export function selectFields(record: Fields, select: readonly string[], idField: string): Fields {
  const selected: Fields = {}
  if (Object.hasOwn(record, idField)) {
    selected[idField] = record[idField]
  }
  for (const field of select) {
    if (Object.hasOwn(record, field)) {
      selected[field] = record[field]
    }
  }
  const prototype = Object.getPrototypeOf(record) as object | null
  return prototype === Object.prototype ? selected : (Object.setPrototypeOf(selected, prototype) as Fields)
}
