import { isDate, isUint8Array } from 'node:util/types'
import { isStream } from './binary'
import { isList, isRecord, type Fields } from './records'

/** A deep copy that keeps dates, bytes and each record's class. */
export function copyOf<Value>(value: Value): Value {
  return typeof value === 'object' && value !== null ? (copyObject(value) as Value) : value
}

function copyObject(value: object): unknown {
  if (isList(value)) {
    return value.map(copyOf)
  }
  if (isDate(value)) {
    return new Date(value.getTime())
  }
  if (isUint8Array(value)) {
    return Uint8Array.prototype.slice.call(value)
  }
  if (!isRecord(value)) {
    return isStream(value) ? value : structuredClone(value)
  }
  const prototype = Object.getPrototypeOf(value) as object | null
  // A value that writes its own JSON (an ObjectId, a decimal) may keep its state where a copy cannot reach.
  if (prototype !== Object.prototype && typeof value.toJSON === 'function' && !Object.keys(value).length) {
    return value
  }
  const copy: Fields = { ...value }
  for (const key in copy) {
    const field = copy[key]
    if (typeof field === 'object' && field !== null) {
      copy[key] = copyObject(field)
    }
  }
  return prototype === Object.prototype ? copy : Object.setPrototypeOf(copy, prototype)
}
