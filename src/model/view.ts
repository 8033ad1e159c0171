import { isDate } from 'node:util/types'
import { isList, type Class, type Fields } from '../values/records'
import { anythingIsHidden, hides, secrecyOf, type Secrecy } from './secrecy'
import type { ModelPlan } from './types'

type Rules = readonly Secrecy[]

/** Set while an object is cleaned for its own toJSON: copies keep their class, and cycles are its affair. */
type Rehearsal = Map<object, unknown> | undefined

const none: Rules = []
const deepest = 500
const pageKeys = ['total', 'limit', 'skip', 'data']

/**
 * What a client may see of a value. Nothing is changed, and only what loses a field is copied.
 * `model` is that of the record, the list's items or the page's rows, whatever their class.
 */
export function clientView(value: unknown, model: ModelPlan | undefined): unknown {
  if (typeof value !== 'object' || value === null || !anythingIsHidden()) {
    return value
  }
  return view(value, model ? [topRule(value, model)] : none, 0, undefined)
}

function topRule(value: object, model: ModelPlan): Secrecy {
  const rule = secrecyOf(model.type)
  if (!isList((value as Fields).data) || value instanceof model.type) {
    return rule
  }
  const isPage = pageKeys.every((key) => key in value) && !pageKeys.every((key) => model.fields.has(key))
  if (!isPage && model.fields.has('data')) {
    return rule
  }
  const envelope = isPage ? pageKeys : []
  return {
    hidden: new Set([...rule.hidden].filter((name) => !envelope.includes(name))),
    shown: rule.shown && new Set([...rule.shown, ...envelope]),
    nested: new Map(rule.nested).set('data', [model.type, ...(rule.nested.get('data') ?? [])]),
  }
}

function view(value: unknown, declared: Rules, depth: number, rehearsal: Rehearsal): unknown {
  if (typeof value !== 'object' || value === null) {
    return value
  }
  if (rehearsal?.has(value)) {
    return rehearsal.get(value)
  }
  if (depth > deepest) {
    throw new Error(`A result has a cycle, or is nested more than ${deepest} deep`)
  }
  const writesItself = typeof (value as Fields).toJSON === 'function'
  if ((writesItself && isDate(value)) || ArrayBuffer.isView(value)) {
    return value
  }
  const rules = isList(value) ? declared : withOwnRule(value, declared)
  if (!rehearsal) {
    return writesItself ? viewJson(value, rules, depth) : viewInside(value, rules, depth, undefined)
  }
  rehearsal.set(value, value)
  const shown = viewInside(value, rules, depth, rehearsal)
  if (shown !== value) {
    rehearsal.set(value, Object.setPrototypeOf(shown, Object.getPrototypeOf(value) as object | null))
  }
  return shown
}

function withOwnRule(record: object, declared: Rules): Rules {
  const prototype = Object.getPrototypeOf(record) as object | null
  if (prototype === Object.prototype || typeof prototype?.constructor !== 'function') {
    return declared
  }
  const rule = secrecyOf(prototype.constructor as Class)
  return declared.includes(rule) ? declared : [...declared, rule]
}

function viewInside(value: object, rules: Rules, depth: number, rehearsal: Rehearsal): object {
  return isList(value)
    ? viewItems(value, rules, depth + 1, rehearsal)
    : viewFields(value as Fields, rules, depth + 1, rehearsal)
}

function viewItems(items: unknown[], rules: Rules, depth: number, rehearsal: Rehearsal): unknown[] {
  let copy: unknown[] | undefined
  for (let at = 0; at < items.length; at++) {
    const item = items[at]
    const shown = view(item, rules, depth, rehearsal)
    if (!Object.is(shown, item)) {
      ;(copy ??= [...items])[at] = shown
    }
  }
  return copy ?? items
}

function viewFields(record: Fields, rules: Rules, depth: number, rehearsal: Rehearsal): Fields {
  let copy: Fields | undefined
  // for-in reads fields faster than a list of keys does.
  for (const key in record) {
    const value = record[key]
    if (isHidden(key, rules)) {
      copy ??= fieldsBefore(key, record)
    } else if (typeof value === 'object' && value !== null) {
      const shown = view(value, rulesWithin(key, rules), depth, rehearsal)
      if (shown !== value) {
        copy ??= fieldsBefore(key, record)
      }
      if (copy) {
        put(copy, key, shown)
      }
    } else if (copy) {
      put(copy, key, value)
    }
  }
  return copy ?? record
}

function fieldsBefore(end: string, record: Fields): Fields {
  const copy: Fields = {}
  for (const key in record) {
    if (key === end) {
      break
    }
    put(copy, key, record[key])
  }
  return copy
}

function put(copy: Fields, key: string, value: unknown): void {
  // A toJSON of the object's own may be bound to the original, which still has its hidden fields.
  if (key !== '__proto__' && (key !== 'toJSON' || typeof value !== 'function')) {
    copy[key] = value
  }
}

function isHidden(key: string, rules: Rules): boolean {
  for (const rule of rules) {
    if (hides(rule, key)) {
      return true
    }
  }
  return false
}

function rulesWithin(key: string, rules: Rules): Rules {
  let within = none
  for (const { nested } of rules) {
    const models = nested.get(key)
    if (models) {
      within = [...new Set([...within, ...models.map(secrecyOf)])]
    }
  }
  return within
}

/** toJSON runs on a copy with no hidden field, so that it cannot pass one on under another name. */
function viewJson(value: object, rules: Rules, depth: number): unknown {
  const clean = view(value, rules, depth, new Map()) as { toJSON(): unknown }
  let json: unknown
  try {
    json = clean.toJSON()
  } catch (error) {
    if (clean === value) {
      throw error
    }
    // It needed a hidden field, or a #private one that no copy has. The visible fields are still a safe answer.
    json = clean
  }
  if (typeof json !== 'object' || json === null) {
    return clean === value ? value : json
  }
  const shown = viewInside(json, isList(json) ? rules : withOwnRule(json, rules), depth, undefined)
  if (clean === value && shown === json) {
    return value
  }
  return isList(shown) ? shown : { ...shown, ...(Object.hasOwn(shown, 'toJSON') && { toJSON: undefined }) }
}
