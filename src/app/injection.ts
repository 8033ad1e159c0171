import 'reflect-metadata'
import {
  container as root,
  injectable,
  injectWithTransform,
  type DependencyContainer,
  type InjectionToken,
} from 'tsyringe'
import type { HookedService } from '../call/hooked-service'
import { WiringError } from '../errors/wiring'
import type { Request } from '../guards/middleware'
import type { RouteHandler } from '../server/rest/plain-routes'
import type { Class } from '../values/records'
import { mistakes } from './mistakes'

type ServiceFinder = (path: string, wantedBy: string) => HookedService

const finderToken = Symbol('alula.findService')

class ByPath {
  transform(find: ServiceFinder, path: string, wantedBy: string): HookedService {
    return find(path, wantedBy)
  }
}

/** Injects the hooked service at a path into a constructor. Two services may inject each other. */
export function InjectService(
  path: string,
): (target: object, member: string | symbol | undefined, parameter: number) => void {
  return (target, member, parameter) => {
    const wantedBy = `Parameter ${parameter + 1} of ${(target as Class).name}'s constructor`
    injectWithTransform(finderToken, ByPath, path, wantedBy)(target, member, parameter)
  }
}

/** The classes that each container was asked for by its app. */
const requested = new WeakMap<DependencyContainer, ReadonlyMap<Class, object>>()

/** Whether the app has built a class that is the token, or that depends on it at any depth. */
export function wasInjected(container: DependencyContainer, token: unknown): boolean {
  const reached = new Set<unknown>(requested.get(container)?.keys())
  for (const type of reached) {
    if (typeof type !== 'function') {
      continue
    }
    for (const key of ['design:paramtypes', 'injectionTokens']) {
      for (const wanted of Object.values((Reflect.getMetadata(key, type) ?? {}) as object)) {
        reached.add((wanted as { token?: unknown } | undefined)?.token ?? wanted)
      }
    }
  }
  return reached.has(token)
}

/** Builds an app's services, middleware and hooks, each once, in the app's own container. */
export class Builder {
  readonly container: DependencyContainer = root.createChildContainer()
  readonly #built = new Map<Class, object>()

  constructor(find: ServiceFinder) {
    this.container.register(finderToken, { useValue: find })
    requested.set(this.container, this.#built)
  }

  build(type: Class): object {
    let instance = this.#built.get(type)
    if (instance) {
      return instance
    }
    const token = type as InjectionToken<object>
    const registered = this.container.isRegistered(token, true)
    if (!registered) {
      declareParameters(type)
    }
    try {
      instance = this.container.resolve(token)
    } catch (error) {
      if (error instanceof WiringError) {
        throw error
      }
      const mistake = mistakes.cannotBuild(type.name, error instanceof Error ? error.message : String(error))
      mistake.cause = error
      throw mistake
    }
    if (!registered) {
      this.container.register(token, { useValue: instance })
    }
    this.#built.set(type, instance)
    return instance
  }
}

/** What the compiler records for a parameter whose type is not a class. The container would silently inject an empty value. */
const placeholders: unknown[] = [undefined, Object, Function, String, Number, Boolean, Array, Promise]

/** Tells tsyringe a class's parameters, so that `@injectable()` is not needed, or names the one that is not known. */
function declareParameters(type: Class): void {
  const owner = constructorOwner(type)
  const types = (Reflect.getOwnMetadata('design:paramtypes', owner) ?? []) as unknown[]
  const tokens = (Reflect.getOwnMetadata('injectionTokens', owner) ?? []) as Record<
    number,
    { token?: unknown } | undefined
  >
  const count = Math.max(owner.length, ...Object.keys(tokens).map((at) => Number(at) + 1))
  const parameters = Array.from({ length: Math.max(count, types.length) }, (_, at) =>
    tokens[at]?.token === undefined ? types[at] : tokens[at],
  )
  const unknownAt = parameters.findIndex((parameter) => placeholders.includes(parameter))
  if (unknownAt >= 0 && unknownAt < count) {
    throw mistakes.unknownParameterType(type.name, unknownAt + 1)
  }
  // Parameters past `count` have default values. From the first of unknown type on, those defaults are used.
  Reflect.defineMetadata('design:paramtypes', unknownAt < 0 ? parameters : parameters.slice(0, unknownAt), type)
  injectable()(type)
}

/** The class that declares the constructor's parameters. A subclass with no constructor inherits its parent's. */
function constructorOwner(type: Class): Class {
  const parent = Object.getPrototypeOf(type) as Class
  if (type.length > 0 || hasParameterMetadata(type) || parent === Function.prototype) {
    return type
  }
  const owner = constructorOwner(parent)
  // With no metadata, a constructor that takes nothing cannot be told from none at all.
  return hasParameterMetadata(owner) ? owner : type
}

function hasParameterMetadata(type: Class): boolean {
  return Reflect.hasOwnMetadata('design:paramtypes', type) || Reflect.hasOwnMetadata('injectionTokens', type)
}

/** A route handler that gets the path's parameters, in order. */
export function ioc(handler: (...parameters: string[]) => unknown): RouteHandler
/** A route handler that gets what is listed: a path parameter by its name, and anything else from the container. */
export function ioc<const Wanted extends readonly (string | symbol | Class)[]>(
  wanted: Wanted,
  handler: (
    ...values: {
      [At in keyof Wanted]: Wanted[At] extends Class<infer Instance>
        ? Instance
        : Wanted[At] extends string
          ? string
          : unknown
    }
  ) => unknown,
): RouteHandler
export function ioc(first: unknown, second?: unknown): RouteHandler {
  const handler = (second ?? first) as (...values: unknown[]) => unknown
  if (second === undefined) {
    return (req) => handler(...Object.values(req.params))
  }
  const resolve = ({ params, app }: Request, token: InjectionToken<unknown>): unknown =>
    typeof token === 'string' && Object.hasOwn(params, token) ? params[token] : app.container.resolve(token)
  return (req) => handler(...(first as InjectionToken<unknown>[]).map((token) => resolve(req, token)))
}
