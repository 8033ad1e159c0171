import type { ModelInfo } from '../plugin'
import { isRecord, listOf } from '../values/records'

/**
 * Makes a record's hidden fields non-enumerable, in nested records too. Code can still read them by name, but a spread,
 * JSON and a store all pass over them. The record is changed in place, so give it a copy.
 */
export function concealHiddenFields(value: unknown, model: ModelInfo): void {
  for (const record of listOf(value).filter(isRecord)) {
    for (const name of Object.keys(record)) {
      const nested = model.fields.get(name)?.value.model
      if (model.hides(name)) {
        Object.defineProperty(record, name, { enumerable: false })
      } else if (nested) {
        concealHiddenFields(record[name], nested)
      }
    }
  }
}
