import type { Fields } from '../values/records'
import type { LeakGuard } from './leak-guard'

/**
 * The client's view of a record that holds only plain values and dates, as most do. It gives the record itself where
 * nothing is to be taken out, and `undefined` where the record needs the general walk of `view.ts`.
 */
export type FlatView = (record: Fields, guard: LeakGuard | undefined) => Fields | undefined

/** What a class's flat view does with each field. */
export interface FlatFields {
  readonly shown: readonly string[]
  readonly hidden: readonly string[]
  /** Whether a field that is in neither list is shown. */
  readonly showsOthers: boolean
}

/** Assigning one of these would change what the copy is, and not just what it holds. */
const unsafeKeys = ['__proto__', 'toJSON']

/**
 * Makes a class's flat view. The function is generated, since V8 caches an assignment to a named property better than
 * one to a computed key. Only the class's own names go into the code.
 */
export function flatViewOf({ shown, hidden, showsOthers }: FlatFields): FlatView {
  const quoted = (names: readonly string[]): string[] => names.map((name) => JSON.stringify(name))
  // A hidden field is never read, since it may be a getter that throws or does work.
  const keep = (key: string): string =>
    hidden.length > 0 ? `value = copy[${key}] = record[${key}]` : `value = record[${key}]`
  const safe = shown.filter((name) => !unsafeKeys.includes(name))
  const body = `return (record, guard) => {
    const copy = {}
    let hasHidden = false
    for (const key in record) {
      let value
      switch (key) {
        ${quoted(hidden)
          .map((key) => `case ${key}: hasHidden = true; continue`)
          .join('\n')}
        ${quoted(safe)
          .map((key) => `case ${key}: ${keep(key)}; break`)
          .join('\n')}
        default:
          if (${!showsOthers} || unsafeKeys.includes(key) || guard?.watches(key)) return undefined
          ${keep('key')}
      }
      if (!isSentAsItIs(value, key, guard)) return undefined
    }
    return hasHidden ? copy : record
  }`
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const make = new Function('unsafeKeys', 'isSentAsItIs', body) as (...parts: unknown[]) => FlatView
  return make(unsafeKeys, isSentAsItIs)
}

function isSentAsItIs(value: unknown, key: string, guard: LeakGuard | undefined): boolean {
  if (typeof value === 'string') {
    return guard?.redact === undefined || guard.redact(value, key) === value
  }
  return typeof value !== 'object' || value === null || value instanceof Date
}
