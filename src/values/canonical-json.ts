import { isRecord } from './records'

/** JSON text that is the same for equal values, whatever the order of their keys. A bigint is decimal text. */
export function canonicalJson(value: unknown): string {
  const text = JSON.stringify(value, (_key, field: unknown) => {
    if (typeof field === 'bigint') {
      return String(field)
    }
    return isRecord(field) ? Object.fromEntries(Object.entries(field).sort(([a], [b]) => (a < b ? -1 : 1))) : field
  }) as string | undefined
  return text ?? 'null'
}
