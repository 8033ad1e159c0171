import type { Guard, MiddlewareFunction, MiddlewareSource } from '../guards/middleware'
import { isClassWith, nameOf } from '../hooks/registration'
import { kindOf, type Class } from '../values/records'
import type { Builder } from './injection'
import { mistakes } from './mistakes'

interface Layer {
  readonly pattern: string
  readonly sources: readonly MiddlewareSource[]
  readonly transports: readonly string[] | undefined
  readonly where: string
  used: boolean
}

/** Whether a pattern covers a declared path. A parameter on either side fits any segment, so that doubt guards more. */
export function covers(pattern: string, path: string): boolean {
  const [wanted, given] = [pattern.split('/'), path.split('/')]
  const open = wanted.at(-1) === '*'
  if (open) wanted.pop()
  return (
    (open || wanted.length >= given.length) &&
    wanted.every((part, at) => {
      const other = given[at]
      // One parameter past a service's path is the id of its records.
      if (other === undefined) return at === given.length && part.startsWith(':')
      return part === other || part === '*' || part.startsWith(':') || other.startsWith(':')
    })
  )
}

/** The app's middleware, in the order that it was declared. */
export class MiddlewareStack {
  readonly #builder: Builder
  readonly #layers: Layer[] = []
  readonly #named = new Map<string, Exclude<MiddlewareSource, string>>()

  constructor(builder: Builder) {
    this.#builder = builder
  }

  register(name: string, source: Exclude<MiddlewareSource, string>): void {
    this.#named.set(name, source)
  }

  add(
    pattern: string,
    sources: readonly MiddlewareSource[],
    transports: readonly string[] | undefined,
    where: string,
  ): void {
    this.#layers.push({ pattern, sources, transports, where, used: false })
  }

  /** The middleware declared so far that covers a path. It is resolved later, since names may yet be registered. */
  covering(path: string): () => Guard[] {
    const layers = this.#layers.filter(({ pattern }) => covers(pattern, path))
    for (const layer of layers) layer.used = true
    return () =>
      layers.flatMap(({ sources, where, transports }) =>
        sources.map((source) => ({ ...this.guardOf(source, where), transports })),
      )
  }

  checkAllUsed(): void {
    const idle = this.#layers.find(({ used }) => !used)
    if (idle) throw mistakes.idleMiddleware(idle.where)
  }

  guardOf(given: MiddlewareSource, where: string): Guard {
    if (typeof given === 'string' && !this.#named.has(given)) throw mistakes.unknownMiddleware(where, given)
    const source = typeof given === 'string' ? this.#named.get(given) : given
    if (typeof source !== 'function') throw mistakes.badUse(where, kindOf(source), 'middleware')
    const name = typeof given === 'string' ? given : nameOf(source)
    const instance = isClassWith(source, 'handle')
      ? (this.#builder.build(source as Class) as { handle: MiddlewareFunction })
      : undefined
    const run = instance ? instance.handle.bind(instance) : (source as MiddlewareFunction)
    if (run.length > 2) throw mistakes.middlewareWithNext(where, name)
    return { name, run }
  }
}
