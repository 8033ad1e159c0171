import type { MiddlewareSource } from '../guards/middleware'
import type { Rule, RuleMap } from '../guards/rules'
import { hookEntries } from '../hooks/registration'
import type { AroundHook, HookFunction, HookMap } from '../hooks/types'
import { isList, isRecord, kindOf, type Class } from '../values/records'
import { mistakes } from './mistakes'
import { marker, type ActionOptions, type Enclosure, type ServiceDecorator } from './records'

/** Runs middleware before each client call to a service or to one method, on every transport. */
export function Middleware(...middleware: (MiddlewareSource | readonly MiddlewareSource[])[]): ServiceDecorator {
  return marker('Middleware', 'both', (where) => {
    const list = middleware.flat()
    const wrongAt = list.findIndex((source) => typeof source !== 'function' && typeof source !== 'string')
    if (list.length === 0 || wrongAt >= 0) {
      const wanted = 'a function, a class with handle, or a name'
      throw mistakes.badDecoratorArgument('Middleware', where, kindOf(list[wrongAt]), wanted)
    }
    return { middleware: list }
  })
}

/** Adds around hooks to a service or to one method. On a class, a map by method name reaches inherited methods. */
export function Hook<Data = Record<string, unknown>>(
  type: 'around',
  ...hooks: HookMap<AroundHook<Data>>[]
): ServiceDecorator
/** Adds hooks to a service or to one method. On a class, a map by method name reaches inherited methods. */
export function Hook<Data = Record<string, unknown>>(
  type: 'before' | 'after' | 'error',
  ...hooks: HookMap<HookFunction<Data>>[]
): ServiceDecorator
export function Hook(type: string, ...hooks: unknown[]): ServiceDecorator {
  return marker('Hook', 'both', (where, member) => {
    if (member !== undefined && hooks.some(isRecord)) {
      throw mistakes.misplacedDecorator('Hook with a map', where, 'the class')
    }
    return { hooks: hooks.flatMap((given) => hookEntries({ [type]: given }, `@Hook on ${where}`)) }
  })
}

/**
 * Guards clients' calls and events with a rule, or with a map of rules by method.
 *
 * @example
 * \@Access({ read: anyone, write: owner('userId') })
 */
export function Access(access: Rule | RuleMap): ServiceDecorator {
  return marker('Access', 'both', (where) => {
    for (const rule of isRecord(access) ? Object.values(access) : [access]) {
      if (typeof rule !== 'function') {
        throw mistakes.badDecoratorArgument('Access', where, kindOf(rule), 'a rule or a map of rules')
      }
    }
    return { access }
  })
}

/**
 * Exposes a method `(data, params)` to clients: at `POST /path/name` unless it picks a route, and on sockets.
 *
 * @example
 * \@Action({ input: Transfer, output: Receipt })
 * transfer(data: Transfer, params: Params) {}
 */
export function Action(options: ActionOptions = {}): ServiceDecorator {
  return marker('Action', 'method', (where) => {
    if (isRecord(options) && /^(GET|POST|PUT|PATCH|DELETE)$/.test((options as ActionOptions).method ?? 'POST')) {
      checkActionModels(options, where)
      return { action: options }
    }
    throw mistakes.badDecoratorArgument('Action', where, 'an unknown method', 'GET, POST, PUT, PATCH or DELETE')
  })
}

/** A model that is `undefined`, as an import cycle leaves it, must not pass for no model. */
function checkActionModels(options: ActionOptions, where: string): void {
  for (const key of ['input', 'output'] as const) {
    const given: unknown = options[key]
    const model = key === 'output' && isList(given) && given.length === 1 ? given[0] : given
    if (key in options && typeof model !== 'function') {
      throw mistakes.badDecoratorArgument('Action', where, `${kindOf(model)} as its ${key}`, "a model's class")
    }
  }
}

/** Gives a service a model, which checks its writes, types its queries and hides its hidden fields. */
export function Model(model: Class): ServiceDecorator {
  return marker('Model', 'class', (where) => {
    if (typeof model !== 'function') {
      throw mistakes.badDecoratorArgument('Model', where, kindOf(model), 'a class')
    }
    return { model }
  })
}

/** Declares that a method keeps to `params.scope` by itself. An override must declare it again. */
export function AppliesScope(): ServiceDecorator {
  return marker('AppliesScope', 'method', () => ({ appliesScope: true }))
}

/** Marks one of `Store`'s own methods. It keeps to the scope, and captures what it reads and writes. An override does neither. */
export function StoreAction(): ServiceDecorator {
  return marker('StoreAction', 'method', () => ({ appliesScope: true, isStoreAction: true }))
}

/** Runs each call inside an enclosure, such as a transaction. */
export function Enclose(name: string, run: Enclosure): ServiceDecorator {
  return marker(name, 'both', () => ({ enclosure: { name, run } }))
}
