import { isList, isRecord, type Class } from '../values/records'
import { hides, secrecyOf, secrecyOfRecord } from './secrecy'

/**
 * Makes a record's hidden fields non-enumerable, at any depth. Code can still read them by name, but a spread, JSON
 * and a store all pass over them. The record is changed in place, so give it a copy.
 */
export function concealHiddenFields(value: unknown, models: readonly Class[]): void {
  if (isList(value)) {
    value.forEach((item) => concealHiddenFields(item, models))
    return
  }
  if (!isRecord(value)) {
    return
  }
  const own = secrecyOfRecord(value)
  const rules = [...models.map(secrecyOf), ...(own ? [own] : [])]
  for (const [name, field] of Object.entries(value)) {
    if (rules.some((rule) => hides(rule, name))) {
      Object.defineProperty(value, name, { enumerable: false })
    } else if (typeof field === 'object') {
      concealHiddenFields(
        field,
        rules.flatMap(({ nested }) => nested.get(name) ?? []),
      )
    }
  }
}
