import { verbs as allVerbs } from '../description/routes'
import { checkNames } from '../errors/names'
import type { Guard, MiddlewareSource } from '../guards/middleware'
import { isClassWith } from '../hooks/registration'
import type { ExpressMiddleware } from '../hosting/express/adapter'
import { nestApp, Nested } from '../hosting/nested'
import type { PlainRoute, RouteHandler } from '../server/rest/plain-routes'
import { transportNames } from '../server/transport'
import { Service } from '../service/service'
import { trimSlashes } from '../values/paths'
import { isClass, isList, isRecord, kindOf } from '../values/records'
import { covers, type MiddlewareStack, type StackSource } from './middleware-stack'
import { mistakes } from './mistakes'
import type { MountOptions } from './options'
import type { Registry } from './registry'

/** Reads the arguments of `app.use`, `app.all` and the plain routes, and files what they declare. */
export class Declarations {
  readonly #stack: MiddlewareStack
  readonly #registry: Registry
  readonly #addedTransports: readonly { name: string }[]
  readonly #routes: (() => PlainRoute)[] = []
  #isClosed = false

  constructor(stack: MiddlewareStack, registry: Registry, addedTransports: readonly { name: string }[]) {
    this.#addedTransports = addedTransports
    this.#stack = stack
    this.#registry = registry
  }

  /** Builds the services and checks the wiring, and gives the plain routes. */
  resolve(): PlainRoute[] {
    this.#registry.prepare()
    this.#stack.check()
    return this.#routes.map((resolve) => resolve())
  }

  close(): void {
    this.#isClosed = true
  }

  checkOpen(what: string): void {
    if (this.#isClosed) {
      throw mistakes.alreadyStarted(what)
    }
  }

  use(args: unknown[]): void {
    const hasPath = typeof args[0] === 'string'
    const [given, target, options = {}] = (hasPath ? args : ['', ...args]) as [string, unknown, unknown]
    const where = hasPath ? `app.use('${given}')` : 'app.use()'
    const path = trimSlashes(given)
    const middleware = middlewareOf(target)
    const names = middleware ? [] : ['methods', 'broadcast', 'announceExits']
    const { methods, transports, broadcast, announceExits = false } = this.#optionsOf(options, names, where)
    if (middleware) {
      this.#stack.add(path.endsWith('*') ? path : trimSlashes(`${path}/*`), middleware, transports, where)
    } else if (hasPath && (typeof target === 'function' || (typeof target === 'object' && target !== null))) {
      let handlers: Guard[] | undefined
      const errorHandlers = (): Guard[] => {
        handlers ??= this.#stack.errorHandlers(path)
        return handlers
      }
      const guards = this.#stack.covering(path)
      this.#registry.mount(path, {
        service: target,
        methods,
        transports,
        broadcast,
        announceExits,
        guards,
        errorHandlers,
      })
    } else {
      throw mistakes.badUse(where, kindOf(target), 'a path and a service, or middleware')
    }
  }

  all(path: string, handlers: unknown[]): void {
    const [list, options = {}] = handlers
    if (!isList(list)) {
      return this.route('all', path, handlers)
    }
    const where = `app.all('${path}')`
    const { middleware = [], transports } = this.#optionsOf(options, ['middleware'], where)
    for (const source of [...list, ...middleware]) {
      this.#stack.add(trimSlashes(path), source as MiddlewareSource, transports, where)
    }
  }

  route(verb: string, given: string, handlers: unknown[]): void {
    const path = trimSlashes(given)
    const where = `app.${verb}('${given}')`
    const handler = handlers.at(-1)
    this.checkOpen(where)
    if (typeof handler !== 'function') {
      throw mistakes.badUse(where, kindOf(handler), 'a handler')
    }
    const earlier = this.#stack.covering(path)
    this.#routes.push(() => {
      const hidden = verb === 'all' && this.#registry.mounted.find((mount) => covers(path, mount.path))
      if (hidden) {
        throw mistakes.routeOverService(where, hidden.path)
      }
      const own = handlers.slice(0, -1).map((source) => this.#stack.guardOf(source as MiddlewareSource, where))
      return {
        verbs: verb === 'all' ? [...allVerbs] : [verb.toUpperCase()],
        path,
        guards: [...earlier(), ...own],
        errorHandlers: this.#stack.errorHandlers(path),
        handler: handler as RouteHandler,
      }
    })
  }

  #optionsOf(options: unknown, names: string[], where: string): MountOptions & { middleware?: MiddlewareSource[] } {
    this.checkOpen(where)
    if (!isRecord(options)) {
      throw mistakes.badUse(where, kindOf(options), 'options as its last argument')
    }
    checkNames(Object.keys(options), [...names, 'transports'], where)
    const known = new Set([...transportNames, ...this.#addedTransports.map(({ name }) => name)])
    checkNames((options as MountOptions).transports ?? [], [...known], `The transports option of ${where}`)
    return options
  }
}

/** What `use` was given, unless that is a service. A function is middleware unless it is a service's class. */
function middlewareOf(target: unknown): StackSource | undefined {
  if (target instanceof Nested) {
    return target
  }
  if (typeof target !== 'function' || target.prototype instanceof Service) {
    return undefined
  }
  if ('handle' in target && 'listen' in target) {
    return nestApp(target as unknown as ExpressMiddleware)
  }
  return isClassWith(target, 'handle') || !isClass(target) ? (target as StackSource) : undefined
}
