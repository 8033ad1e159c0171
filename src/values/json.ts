/** JSON text, with a bigint as decimal text. */
export function toJson(value: unknown): string {
  try {
    return JSON.stringify(value) ?? 'null'
  } catch {
    // A replacer is slow, so it is used only when needed. A cycle fails here again.
    return JSON.stringify(value, (_, field: unknown) => (typeof field === 'bigint' ? String(field) : field))
  }
}
