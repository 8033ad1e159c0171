import { isDate } from 'node:util/types'
import type { Rule } from '../guards/rules'
import { isBinary } from '../values/binary'
import { isList, type Fields } from '../values/records'
import type { LeakGuard } from './leak-guard'
import { anythingIsHidden, hides, secrecyOf, secrecyOfRecord, type Secrecy } from './secrecy'
import type { ModelPlan } from './types'

/** The secrecy of each model that a record is known to have: by its class, or by the field that holds it. */
type Rules = readonly Secrecy[]

/** For each record that was judged, the read rules that it passed. Any other record loses all its ruled fields. */
export type Grants = ReadonlyMap<object, ReadonlySet<Rule>>

type Granted = ReadonlySet<Rule> | undefined

/** What is known of a value beside its service's model. */
export interface ViewOptions {
  readonly grants?: Grants | undefined
  /** The model of an exposed method's result. It alone decides on the fields that it declares. */
  readonly output?: ModelPlan | undefined
}

/** What stays the same during one walk through a value. */
interface Walk {
  readonly guard: LeakGuard | undefined
  readonly grants: Grants | undefined
  /** Set while a copy is made for an object's own `toJSON`. Such a copy keeps its classes, and may have cycles. */
  readonly copiesForToJson: Map<object, unknown> | undefined
}

const noRules: Rules = []
const maxDepth = 500
const pageKeys = ['total', 'limit', 'skip', 'data']

/**
 * What a client may see of a value. Nothing is changed, and only what differs is copied.
 * `model` is that of the record, the list's items or the page's rows, whatever their class.
 */
export function clientView(
  value: unknown,
  model: ModelPlan | undefined,
  guard?: LeakGuard,
  options?: ViewOptions,
): unknown {
  if (!anythingIsHidden() && !guard?.redact) {
    return value
  }
  const rules = typeof value === 'object' && value !== null ? outermostRules(value, model, options?.output) : noRules
  return viewItem(value, rules, 0, { guard, grants: options?.grants, copiesForToJson: undefined })
}

function outermostRules(value: object, model: ModelPlan | undefined, output: ModelPlan | undefined): Rules {
  const ofService = model ? [outermostRule(value, model)] : noRules
  if (!output) {
    return ofService
  }
  const declared = [...output.fields.keys(), ...output.getters]
  return [outermostRule(value, output), ...ofService.map((rule) => showing(rule, declared))]
}

/** A secrecy that keeps none of some fields back. */
function showing(rule: Secrecy, names: readonly string[]): Secrecy {
  const { hidden, shown, readRules } = rule
  return {
    ...rule,
    flatView: undefined,
    hidden: new Set([...hidden].filter((name) => !names.includes(name))),
    shown: shown && new Set([...shown, ...names]),
    readRules: readRules.size === 0 ? readRules : new Map([...readRules].filter(([name]) => !names.includes(name))),
  }
}

/** The model's secrecy, extended to the rows where the value is a page of them. */
function outermostRule(value: object, model: ModelPlan): Secrecy {
  const rule = secrecyOf(model.type)
  if (!isList((value as Fields).data) || value instanceof model.type) {
    return rule
  }
  const isPage = pageKeys.every((key) => key in value) && !pageKeys.every((key) => model.fields.has(key))
  if (!isPage && model.fields.has('data')) {
    return rule
  }
  return {
    ...showing(rule, isPage ? [...pageKeys, 'next'] : []),
    nested: new Map(rule.nested).set('data', [model.type, ...(rule.nested.get('data') ?? [])]),
  }
}

/** A value that cannot be left out, as a list's item cannot. */
function viewItem(value: unknown, rules: Rules, depth: number, walk: Walk): unknown {
  if (typeof value === 'string' && walk.guard?.redact) {
    return walk.guard.redact(value, undefined) ?? null
  }
  return typeof value === 'object' && value !== null ? viewObject(value, rules, depth, walk) : value
}

function viewObject(value: object, declared: Rules, depth: number, walk: Walk): unknown {
  const copies = walk.copiesForToJson
  if (copies?.has(value)) {
    return copies.get(value)
  }
  if (depth > maxDepth) {
    throw new Error(`A result has a cycle, or is nested more than ${maxDepth} deep`)
  }
  const hasToJson = typeof (value as Fields).toJSON === 'function'
  if ((hasToJson && isDate(value)) || ArrayBuffer.isView(value) || isBinary(value)) {
    return value
  }
  const own = isList(value) ? undefined : secrecyOfRecord(value)
  const rules = withRule(declared, own)
  const granted = walk.grants?.get(value)
  if (copies) {
    copies.set(value, value)
    const shown = viewInside(value, rules, depth, walk, granted)
    if (shown !== value) {
      copies.set(value, Object.setPrototypeOf(shown, Object.getPrototypeOf(value) as object | null))
    }
    return shown
  }
  if (hasToJson) {
    return viewJson(value, rules, depth, walk)
  }
  const record = own && own.getters.length > 0 ? withGetters(value as Fields, own.getters) : value
  return viewInside(record, rules, depth, walk, granted)
}

function withRule(rules: Rules, rule: Secrecy | undefined): Rules {
  return !rule || rules.includes(rule) ? rules : [...rules, rule]
}

function withGetters(record: Fields, getters: readonly string[]): Fields {
  const copy = { ...record }
  for (const name of getters) {
    try {
      copy[name] = record[name]
    } catch {
      // The getter needs a field that `$select` or a hook took out, so it has no value to send.
    }
  }
  return copy
}

function viewInside(value: object, rules: Rules, depth: number, walk: Walk, granted: Granted): object {
  return isList(value)
    ? viewItems(value, rules, depth + 1, walk)
    : viewFields(value as Fields, rules, depth + 1, walk, granted)
}

function viewItems(items: unknown[], rules: Rules, depth: number, walk: Walk): unknown[] {
  let copy: unknown[] | undefined
  for (let at = 0; at < items.length; at++) {
    const shown = viewItem(items[at], rules, depth, walk)
    if (!Object.is(shown, items[at])) {
      copy ??= [...items]
      copy[at] = shown
    }
  }
  return copy ?? items
}

function viewFields(record: Fields, rules: Rules, depth: number, walk: Walk, granted: Granted): Fields {
  const { guard } = walk
  const flat = rules.length === 1 && !granted ? rules[0]?.flatView?.(record, guard) : undefined
  if (flat) {
    return flat
  }
  // A judged record always loses its class, or a later view, such as a formatter's, would take its ruled fields out.
  let copy: Fields | undefined = granted && !walk.copiesForToJson ? {} : undefined
  // for-in reads fields faster than a list of keys does.
  for (const key in record) {
    if (isHidden(key, rules, granted)) {
      copy ??= fieldsBefore(key, record)
      continue
    }
    if (guard?.watches(key) && !rules.some(({ declared }) => declared.has(key))) {
      guard.checkCopy(record, key)
    }
    const value = record[key]
    let shown = value
    if (typeof value === 'object' && value !== null) {
      shown = viewObject(value, rulesWithin(key, rules), depth, walk)
    } else if (typeof value === 'string' && guard?.redact) {
      shown = guard.redact(value, key)
    }
    if (!Object.is(shown, value)) {
      copy ??= fieldsBefore(key, record)
    }
    if (copy) {
      put(copy, key, shown)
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
  // An object's own toJSON may be bound to the original, which still has its hidden fields.
  if (key !== '__proto__' && (key !== 'toJSON' || typeof value !== 'function')) {
    copy[key] = value
  }
}

function isHidden(key: string, rules: Rules, granted: Granted): boolean {
  for (const rule of rules) {
    const readRule = rule.readRules.size > 0 ? rule.readRules.get(key) : undefined
    if (hides(rule, key) || (readRule && !granted?.has(readRule))) {
      return true
    }
  }
  return false
}

function rulesWithin(key: string, rules: Rules): Rules {
  let within = noRules
  for (const { nested } of rules) {
    const models = nested.get(key)
    if (models) {
      within = [...new Set([...within, ...models.map(secrecyOf)])]
    }
  }
  return within
}

/** Runs `toJSON` on a copy with no hidden field, so that it cannot pass one on under another name. */
function viewJson(value: object, rules: Rules, depth: number, walk: Walk): unknown {
  const clean = viewObject(value, rules, depth, { ...walk, guard: undefined, copiesForToJson: new Map() }) as {
    toJSON(): unknown
  }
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
    const shown = viewItem(json, rules, depth, walk)
    return clean === value && shown === json ? value : shown
  }
  const shown = viewInside(
    json,
    isList(json) ? rules : withRule(rules, secrecyOfRecord(json)),
    depth,
    walk,
    walk.grants?.get(value),
  )
  if (clean === value && shown === json) {
    return value
  }
  return isList(shown) ? shown : { ...shown, ...(Object.hasOwn(shown, 'toJSON') && { toJSON: undefined }) }
}
