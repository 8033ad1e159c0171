import type { Rule } from '../guards/rules'
import type { Class } from '../values/records'
import {
  anyClassExcludes,
  applies,
  declarationsOf,
  exposedGettersOf,
  isHidden,
  lineageOf,
  showsOnlyExposed,
  type Declaration,
} from './declarations'
import { anyFieldIsHidden } from './field'
import { flatViewOf, type FlatView } from './flat-view'
import { modelsOf } from './shape'

/** What clients may see of a class's records. It needs no plan, so it holds for classes that no service has. */
export interface Secrecy {
  /** The fields that are hidden by name. */
  readonly hidden: ReadonlySet<string>
  /** Where the class shows only some fields, those fields. */
  readonly shown: ReadonlySet<string> | undefined
  /** The rules of the fields that only some clients may read. Such a field is left out wherever its rule is not judged. */
  readonly readRules: ReadonlyMap<string, Rule>
  /** The rules of the fields that only some clients may change. */
  readonly writeRules: ReadonlyMap<string, Rule>
  /** Every property that has a decorator. */
  readonly declared: ReadonlySet<string>
  /** The getters whose values are sent. */
  readonly getters: readonly string[]
  /** The models of the fields that hold records. */
  readonly nested: ReadonlyMap<string, readonly Class[]>
  /** The quick way to view a record that was granted no read rule. A secrecy that differs from its class's has none. */
  readonly flatView: FlatView | undefined
}

// These maps add to what decorators recorded on a class, so they live as long as the class does.
const hiddenByPlugins = new WeakMap<Class, string[]>()
const originals = new WeakMap<Class, Class>()
let anyHiddenByPlugins = false
let cache = new WeakMap<Class, Secrecy>()

/** Hides more fields of a class and its subclasses, from now on. */
export function hideFields(type: Class, names: readonly string[]): void {
  if (names.length === 0) {
    return
  }
  hiddenByPlugins.set(type, [...(hiddenByPlugins.get(type) ?? []), ...names])
  anyHiddenByPlugins = true
  cache = new WeakMap()
}

/** Makes a class that hides what `type` hides, but has none of its methods or getters. */
export function classHidingLike(type: Class): Class {
  const bare = class {}
  originals.set(bare, type)
  return bare
}

/** Whether any class in this process may have a hidden field or an exposed getter. */
export function anythingIsHidden(): boolean {
  return anyFieldIsHidden() || anyHiddenByPlugins || anyClassExcludes()
}

/** The secrecy of a class, read once. */
export function secrecyOf(type: Class): Secrecy {
  let secrecy = cache.get(type)
  if (!secrecy) {
    const original = originals.get(type)
    secrecy = original ? { ...secrecyOf(original), getters: [] } : readSecrecy(type)
    cache.set(type, secrecy)
  }
  return secrecy
}

/** The secrecy of a record's own class. A plain object has none. */
export function secrecyOfRecord(record: object): Secrecy | undefined {
  const prototype = Object.getPrototypeOf(record) as object | null
  if (prototype === Object.prototype || typeof prototype?.constructor !== 'function') {
    return undefined
  }
  return secrecyOf(prototype.constructor as Class)
}

/** Whether a field is kept from clients. */
export function hides({ hidden, shown }: Pick<Secrecy, 'hidden' | 'shown'>, name: string): boolean {
  return (hidden.size > 0 && hidden.has(name)) || (shown !== undefined && !shown.has(name))
}

/** These models, and all that are nested in them at any depth. */
export function withNestedModels(models: readonly Class[]): Set<Class> {
  const reached = new Set(models)
  for (const model of reached) {
    for (const inner of [...secrecyOf(model).nested.values()].flat()) {
      reached.add(inner)
    }
  }
  return reached
}

/** Whether any of these models, or any nested in them, hides a field from any client. */
export function holdHidden(models: readonly Class[]): boolean {
  return [...withNestedModels(models)]
    .map(secrecyOf)
    .some(({ hidden, shown, readRules }) => hidden.size + readRules.size > 0 || shown)
}

function readSecrecy(type: Class): Secrecy {
  const declarations = declarationsOf(type)
  const namesOf = (test: (declaration: Declaration) => boolean): string[] =>
    declarations.filter(test).map(({ name }) => name)
  const nested = declarations.map((declaration) => [declaration.name, modelsOf(declaration)] as const)
  const rulesTo = (use: 'read' | 'write'): Map<string, Rule> =>
    new Map(declarations.flatMap(({ name, options }) => (options?.[use] ? [[name, options[use]]] : [])))
  const secrecy = {
    readRules: rulesTo('read'),
    writeRules: rulesTo('write'),
    hidden: new Set([...namesOf(isHidden), ...lineageOf(type).flatMap((owner) => hiddenByPlugins.get(owner) ?? [])]),
    shown: showsOnlyExposed(type) ? new Set(namesOf(({ exposure }) => applies(exposure, 'toPlain'))) : undefined,
    declared: new Set(namesOf(() => true)),
    getters: exposedGettersOf(type),
    nested: new Map(nested.filter(([, models]) => models.length > 0)),
  }
  const names = [...new Set([...secrecy.declared, ...secrecy.hidden])]
  const isKeptBack = (name: string): boolean => hides(secrecy, name) || secrecy.readRules.has(name)
  const flatView = flatViewOf({
    shown: names.filter((name) => !isKeptBack(name)),
    hidden: names.filter(isKeptBack),
    showsOthers: secrecy.shown === undefined,
  })
  return { ...secrecy, flatView }
}
