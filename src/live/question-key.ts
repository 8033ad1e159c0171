import type { ShareableRead } from '../changes/sharing'
import { RelatedSort } from '../query/joins'
import { isList, isPlainObject } from '../values/records'

const objectIds = new WeakMap<object, number>()
let objectsSoFar = 0

/** Text that is the same for two reads just when they ask one store the same. */
export function keyOf({ store, question }: ShareableRead<unknown>): string {
  return `${store.id}${spelled(question)}`
}

/** Whether two questions, or parts of them, are equal. It is quicker than their keys, and in doubt says no. */
export function isSame(first: unknown, second: unknown): boolean {
  if (first === second) {
    return true
  }
  if (isList(first)) {
    return isList(second) && first.length === second.length && first.every((item, at) => isSame(item, second[at]))
  }
  if (!isPlainObject(first) || !isPlainObject(second)) {
    return false
  }
  for (const name in first) {
    if (!isSame(first[name], second[name])) {
      return false
    }
  }
  for (const name in second) {
    if (first[name] === undefined && second[name] !== undefined) {
      return false
    }
  }
  return true
}

/** Each value is marked with its type, and text with its length, so that no two values are spelled alike. */
function spelled(value: unknown): string {
  if (typeof value === 'string') {
    return `"${value.length}:${value}`
  }
  if (typeof value === 'number' || typeof value === 'boolean' || typeof value === 'bigint' || value === null) {
    return `${typeof value === 'bigint' ? 'n' : '#'}${value};`
  }
  if (typeof value !== 'object') {
    return '-'
  }
  if (value instanceof Date) {
    return `@${value.getTime()};`
  }
  let text = ''
  if (isList(value)) {
    for (const item of value) {
      text += spelled(item)
    }
    return `[${text}]`
  }
  if (!isPlainObject(value) && !(value instanceof RelatedSort)) {
    return `&${idOf(value)};`
  }
  for (const [name, member] of Object.entries(value)) {
    text += name + spelled(member)
  }
  return `{${text}}`
}

/** A join's storage is the same only as itself. */
function idOf(object: object): number {
  const id = objectIds.get(object) ?? ++objectsSoFar
  objectIds.set(object, id)
  return id
}
