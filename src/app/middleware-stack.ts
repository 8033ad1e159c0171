import type { Guard, MiddlewareFunction, MiddlewareSource } from '../guards/middleware'
import { isClassWith, nameOf } from '../hooks/registration'
import { expressGuard, type ExpressErrorHandler, type ExpressMiddleware } from '../hosting/express/adapter'
import { Nested } from '../hosting/nested'
import { depthOf } from '../values/paths'
import { kindOf, type Class } from '../values/records'
import type { Builder } from './injection'
import { mistakes } from './mistakes'

/** What `app.use` takes beside services. */
export type StackSource = MiddlewareSource | ExpressMiddleware | ExpressErrorHandler | Nested

interface Layer {
  readonly pattern: string
  readonly kind: 'guard' | 'express' | 'error' | 'nested'
  readonly nested: Nested | undefined
  readonly guard: () => Guard
  readonly where: string
  used: boolean
}

/** Express middleware is known by its three parameters, and an error handler by its four. */
function kindOfLayer(source: StackSource): Layer['kind'] {
  if (source instanceof Nested) {
    return 'nested'
  }
  const parameters = typeof source === 'function' && !isClassWith(source, 'handle') ? source.length : 0
  if (parameters === 4) {
    return 'error'
  }
  return parameters === 3 ? 'express' : 'guard'
}

/** Whether a pattern covers a declared path. A parameter on either side matches any segment: in doubt, middleware runs. */
export function covers(pattern: string, path: string): boolean {
  const wanted = pattern.split('/')
  const given = path.split('/')
  if (wanted.at(-1) === '*') {
    wanted.pop()
  } else if (wanted.length < given.length) {
    return false
  }
  return wanted.every((part, at) => {
    const other = given[at]
    // One parameter past a service's path is the id of its records.
    if (other === undefined) {
      return at === given.length && part.startsWith(':')
    }
    return part === other || part === '*' || part.startsWith(':') || other.startsWith(':')
  })
}

/** The app's middleware and what is nested in it, in the order that they were declared. */
export class MiddlewareStack {
  readonly #builder: Builder
  readonly #layers: Layer[] = []
  readonly #named = new Map<string, Exclude<MiddlewareSource, string>>()

  constructor(builder: Builder) {
    this.#builder = builder
  }

  /** The Alula apps inside this one. */
  get children(): NonNullable<Nested['child']>[] {
    return this.#layers.flatMap(({ nested }) => nested?.child ?? [])
  }

  /** Whether anything here answers requests that no route takes. */
  get hasFallbacks(): boolean {
    return this.#layers.some(({ kind }) => kind !== 'guard')
  }

  register(name: string, source: Exclude<MiddlewareSource, string>): void {
    this.#named.set(name, source)
  }

  add(pattern: string, source: StackSource, transports: readonly string[] | undefined, where: string): void {
    const depth = depthOf(pattern)
    const nested = source instanceof Nested ? source : undefined
    const kind = kindOfLayer(source)

    const make = (): Guard => {
      if (nested) {
        return nested.guardAt(depth)
      }
      if (kind === 'guard') {
        return this.guardOf(source as MiddlewareSource, where)
      }
      return expressGuard(source as ExpressMiddleware, depth)
    }
    let guard: Guard | undefined
    // These can answer requests by themselves, so earlier middleware on an overlapping path has something to guard.
    if (kind === 'nested' || kind === 'express') {
      for (const earlier of this.#layers) {
        earlier.used ||= covers(earlier.pattern, pattern.replace(/\*$/, '')) || covers(pattern, earlier.pattern)
      }
    }
    this.#layers.push({
      pattern,
      kind,
      nested,
      where,
      used: kind !== 'guard',
      guard() {
        guard ??= { ...make(), transports }
        return guard
      },
    })
  }

  /** The middleware declared so far that covers a path. It is resolved later, since names may yet be registered. */
  covering(path: string): () => Guard[] {
    const layers = this.#layers.filter(
      ({ kind, pattern }) => (kind === 'guard' || kind === 'express') && covers(pattern, path),
    )
    for (const layer of layers) {
      layer.used = true
    }
    return () => layers.map(({ guard }) => guard())
  }

  /** The error handlers that cover a path, wherever they were declared. */
  errorHandlers(path: string): Guard[] {
    return this.#layers.flatMap(({ kind, pattern, guard }) =>
      kind === 'error' && covers(pattern, path) ? guard() : [],
    )
  }

  /**
   * What to try on a request outside the routes: all that covers its path, as far as the last layer that may answer.
   * Where a route did match, only a virtual host goes before it.
   */
  fallbacks(path: string, hostname: string, routed: boolean): Guard[] {
    // In any letter case, as Express and some file systems match.
    const layers = this.#layers.filter(
      ({ kind, pattern, nested }) =>
        kind !== 'error' && covers(pattern.toLowerCase(), path.toLowerCase()) && (nested?.host?.test(hostname) ?? true),
    )
    const hostAt = layers.findIndex(({ nested }) => nested?.host)
    const last = hostAt >= 0 || routed ? hostAt : layers.findLastIndex(({ kind }) => kind !== 'guard')
    return layers.slice(0, last + 1).map(({ guard }) => guard())
  }

  check(): void {
    for (const { used, where, guard } of this.#layers) {
      guard()
      if (!used) {
        throw mistakes.idleMiddleware(where)
      }
    }
  }

  guardOf(given: MiddlewareSource, where: string): Guard {
    if (typeof given === 'string' && !this.#named.has(given)) {
      throw mistakes.unknownMiddleware(where, given)
    }
    const source = typeof given === 'string' ? this.#named.get(given) : given
    if (typeof source !== 'function') {
      throw mistakes.badUse(where, kindOf(source), 'middleware')
    }
    const name = typeof given === 'string' ? given : nameOf(source)
    const instance = isClassWith(source, 'handle')
      ? (this.#builder.build(source as Class) as { handle: MiddlewareFunction })
      : undefined
    const run = instance ? instance.handle.bind(instance) : (source as MiddlewareFunction)
    if (run.length > 2) {
      throw mistakes.middlewareWithNext(where, name)
    }
    return { name, run }
  }
}
