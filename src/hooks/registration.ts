import { methodName } from '../service/actions'
import { isClass, isRecord, kindOf } from '../values/records'
import { mistakes } from './mistakes'
import type { HookType } from './types'

/** A function, or a class that the container builds. */
export interface Runnable {
  readonly name: string
  readonly length: number
  readonly prototype?: unknown
}

/** One hook, and the method that it is for. */
export interface HookEntry {
  readonly type: HookType
  /** A method's name, or `all`. */
  readonly method: string
  readonly hook: Runnable
  /** Where it was registered, for error messages. */
  readonly where: string
}

const hookTypes: readonly string[] = ['before', 'after', 'error', 'around']

/** Flattens every accepted spelling into one checked list, in running order. */
export function hookEntries(hooks: object, where: string): HookEntry[] {
  const entries: HookEntry[] = []
  for (const [type, given] of Object.entries(hooks) as [string, unknown][]) {
    if (!isHookType(type)) {
      throw mistakes.unknownHookType(where, type)
    }
    const { all = [], ...byMethod } = isRecord(given) ? given : { all: [given] }
    for (const [method, list] of [['all', all] as const, ...Object.entries(byMethod)]) {
      for (const hook of [list].flat(2)) {
        entries.push({ type, method: methodName(method), hook: checkedHook(hook, type, where), where })
      }
    }
  }
  return entries
}

function isHookType(name: string): name is HookType {
  return hookTypes.includes(name)
}

function checkedHook(hook: unknown, type: HookType, where: string): Runnable {
  if (typeof hook !== 'function') {
    throw mistakes.notAHook(where, kindOf(hook))
  }
  if (isClassWith(hook, 'run')) {
    return hook
  }
  if (isClass(hook)) {
    throw mistakes.notAHook(where, 'a class with no run method')
  }
  if (type !== 'around' && hook.length === 2) {
    throw mistakes.aroundAsPlainHook(where, nameOf(hook))
  }
  return hook
}

/** Whether a function is a class whose instances have this method. */
export function isClassWith(fn: Runnable, method: string): boolean {
  return typeof (fn.prototype as Record<string, unknown> | undefined)?.[method] === 'function'
}

/** A function's name for a message. */
export function nameOf(fn: { readonly name: string }): string {
  return fn.name || '(anonymous)'
}
