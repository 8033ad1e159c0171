import type { Class } from '../values/records'
import {
  anyClassExcludes,
  applies,
  declarationsOf,
  lineageOf,
  showsOnlyExposed,
  type Declaration,
} from './declarations'
import { anyFieldIsHidden } from './field'
import { modelsOf } from './shape'

/** What clients may not see of a class's records. It needs no plan, so it holds for classes that no service has. */
export interface Secrecy {
  /** The fields that are hidden by name. */
  readonly hidden: ReadonlySet<string>
  /** Where the class shows only some fields, those. */
  readonly shown: ReadonlySet<string> | undefined
  /** The models of the fields that hold records. */
  readonly nested: ReadonlyMap<string, readonly Class[]>
}

const hiddenLater = new WeakMap<Class, string[]>()
let anyHiddenLater = false
let known = new WeakMap<Class, Secrecy>()

/** Hides more fields of a class and its subclasses, from now on. */
export function hideFields(type: Class, names: readonly string[]): void {
  if (names.length === 0) {
    return
  }
  hiddenLater.set(type, [...(hiddenLater.get(type) ?? []), ...names])
  anyHiddenLater = true
  known = new WeakMap()
}

/** Whether any class in this process may have a hidden field. */
export function anythingIsHidden(): boolean {
  return anyFieldIsHidden() || anyHiddenLater || anyClassExcludes()
}

/** The secrecy of a class, read once. */
export function secrecyOf(type: Class): Secrecy {
  let secrecy = known.get(type)
  if (!secrecy) {
    known.set(type, (secrecy = readSecrecy(type)))
  }
  return secrecy
}

/** Whether a field is kept from clients. */
export function hides({ hidden, shown }: Secrecy, name: string): boolean {
  return (hidden.size > 0 && hidden.has(name)) || (shown !== undefined && !shown.has(name))
}

/** Whether any of these models, or any nested in them, hides a field. */
export function holdHidden(models: readonly Class[]): boolean {
  const reached = new Set(models)
  for (const model of reached) {
    const { hidden, shown, nested } = secrecyOf(model)
    if (hidden.size > 0 || shown) {
      return true
    }
    for (const inner of [...nested.values()].flat()) {
      reached.add(inner)
    }
  }
  return false
}

function readSecrecy(type: Class): Secrecy {
  const declarations = declarationsOf(type)
  const namesOf = (test: (declaration: Declaration) => boolean): string[] =>
    declarations.filter(test).map(({ name }) => name)
  const nested = declarations.map((declaration) => [declaration.name, modelsOf(declaration)] as const)
  return {
    hidden: new Set([...namesOf(isHidden), ...lineageOf(type).flatMap((owner) => hiddenLater.get(owner) ?? [])]),
    shown: showsOnlyExposed(type) ? new Set(namesOf(({ exposure }) => applies(exposure, 'toPlain'))) : undefined,
    nested: new Map(nested.filter(([, models]) => models.length > 0)),
  }
}

// No reply asks for a group, so what is exposed only to one is shown to nobody.
function isHidden({ options, exclusion, exposure }: Declaration): boolean {
  return Boolean(options?.hidden || applies(exclusion, 'toPlain') || exposure?.options.groups?.length)
}
