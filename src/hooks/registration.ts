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
  return Object.entries(hooks).flatMap(([type, given]: [string, unknown]) => {
    if (!hookTypes.includes(type)) {
      throw mistakes.unknownHookType(where, type)
    }
    const { all = [], ...byMethod } = isRecord(given) ? given : { all: [given] }
    return [['all', all] as const, ...Object.entries(byMethod)].flatMap(([method, list]) =>
      [list].flat(2).map((hook: unknown): HookEntry => {
        if (typeof hook !== 'function') {
          throw mistakes.notAHook(where, kindOf(hook))
        }
        if (isClass(hook) && !isClassWith(hook, 'run')) {
          throw mistakes.notAHook(where, 'a class with no run method')
        }
        if (type !== 'around' && hook.length === 2 && !isClassWith(hook, 'run')) {
          throw mistakes.aroundAsPlainHook(where, nameOf(hook))
        }
        return { type: type as HookType, method: methodName(method), hook, where }
      }),
    )
  })
}

/** Whether a function is a class whose instances have this method. */
export function isClassWith(fn: Runnable, method: string): boolean {
  return typeof (fn.prototype as Record<string, unknown> | undefined)?.[method] === 'function'
}

/** A function's name for a message. */
export function nameOf(fn: { readonly name: string }): string {
  return fn.name || '(anonymous)'
}
