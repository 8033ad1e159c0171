import { isStream } from './binary'

/** An object whose fields are not known. */
export type Fields = Record<string, unknown>

/** A class, whatever its constructor takes. */
export type Class<Instance = object> = new (...args: never[]) => Instance

/** Whether a value is an object of fields: not a list, a date, bytes, a stream or another built-in. */
export function isRecord(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) {
    return false
  }
  return (
    value.constructor === Object || (Object.prototype.toString.call(value) === '[object Object]' && !isStream(value))
  )
}

/** Whether a value is an object of fields with no class, as an object literal or a spread makes. */
export function isPlainObject(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null) {
    return false
  }
  const prototype = Object.getPrototypeOf(value) as object | null
  // Not compared with Object.prototype, since a test runner's sandbox has one of its own.
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** `Array.isArray`, without the `any`. */
export const isList = Array.isArray as (value: unknown) => value is unknown[]

/** A list as it is, and anything else as a list of one. */
export function listOf<Item>(value: Item | readonly Item[]): Item[] {
  return (isList(value) ? value : [value]) as Item[]
}

/** Names a value's kind for an error message, without repeating the value. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined || (typeof value === 'number' && !Number.isFinite(value))) {
    return String(value)
  }
  if (isList(value)) {
    return 'a list'
  }
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

/** Whether a function was written as a class, and so cannot be called. */
export function isClass(value: unknown): boolean {
  return typeof value === 'function' && /^class\b/.test(Function.prototype.toString.call(value))
}

/** A copy of one of Alula's own objects, with more keys. On Node 20 a spread that is followed by a new key is ten times slower. */
export function extended<Base extends object, const More extends object>(base: Base, more: More): Base & More {
  return Object.assign({}, base, more)
}
