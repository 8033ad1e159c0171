import { listOf } from '../values/records'
import { Conflict } from './http'

/** The refusal for a value that another record has. The driver's words stay in `cause`, which is never sent. */
export function taken(fields: string | readonly string[] | undefined, cause?: unknown): Conflict {
  const names = listOf(fields ?? [])
  if (names.length === 0) {
    return new Conflict('Another record has one of these values', { cause })
  }
  const all = names.join(' and ')
  const message = names.length === 1 ? `${all} is taken` : `this combination of ${all} is taken`
  return new Conflict(`Another record has this ${all}`, { errors: names.map((path) => ({ path, message })), cause })
}
