import type { ShareableRead } from '../changes/sharing'
import { RelatedSort } from '../query/joins'
import { isList, isPlainObject } from '../values/records'

const objectIds = new WeakMap<object, number>()
let objectsSoFar = 0

/** Text that is the same for two reads just when they ask one store the same. */
export function keyOf({ store, question }: ShareableRead<unknown>): string {
  return `${store.id}${spelled(question)}`
}

/** Whether two questions, or parts of them, are equal, with their keys in one order. It is quick, and in doubt says no. */
export function isSame(first: unknown, second: unknown): boolean {
  if (first === second) {
    return true
  }
  if (isList(first)) {
    return isList(second) && first.length === second.length && first.every((item, at) => isSame(item, second[at]))
  }
  if (!isPlainObject(first) || !isPlainObject(second)) {
    return first instanceof Date && second instanceof Date && first.getTime() === second.getTime()
  }
  const names = Object.keys(second)
  let at = 0
  for (const name in first) {
    if (name !== names[at++] || !isSame(first[name], second[name])) {
      return false
    }
  }
  return at === names.length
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
