import { isList, type Fields } from './records'

/** About how long a value's JSON is, found without writing it. */
export function jsonSizeOf(value: unknown): number {
  if (typeof value === 'string') {
    return value.length + 3
  }
  if (typeof value !== 'object' || value === null) {
    return 6
  }
  if (ArrayBuffer.isView(value)) {
    return value.byteLength
  }
  let size = value instanceof Date ? 27 : 3
  if (isList(value)) {
    for (const item of value) {
      size += jsonSizeOf(item)
    }
    return size
  }
  for (const key in value) {
    size += key.length + 3 + jsonSizeOf((value as Fields)[key])
  }
  return size
}
