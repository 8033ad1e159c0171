import type { Host } from '../call/host'
import { checkHooks, Mount, type Source } from '../call/mount'
import { trimSlashes } from '../transports/gateway'
import { mistakes } from './mistakes'

/** An app's services by path. Each is built when it is first needed, so that the container can be set up after `use`. */
export class Registry {
  /** In mounting order. */
  readonly mounted: Mount[] = []
  readonly #host: Host
  readonly #byPath = new Map<string, Mount>()
  /** Injected, and to be built once the constructor that asked for them has returned. */
  readonly #injected = new Set<Mount>()

  constructor(host: Host) {
    this.#host = host
  }

  mount(path: string, source: Source): void {
    if (!/^((:\w+|[\p{L}\p{N}_.~@-]+)(\/|$))*$/u.test(path)) {
      throw mistakes.badPath(path)
    }
    const shapeOf = (text: string): string => text.replace(/:\w+/g, ':')
    const mount = this.#reserve(path, 'app.use')
    if (mount.source || (path.includes(':') && this.mounted.some((other) => shapeOf(other.path) === shapeOf(path)))) {
      throw mistakes.pathTaken(path)
    }
    mount.source = source
    this.mounted.push(mount)
    // An instance needs no building, and may use `this.app` from now on.
    if (typeof source.service !== 'function') {
      mount.load()
    }
  }

  /** A mount that may not have its service yet. */
  inject(path: string, wantedBy: string): Mount {
    const mount = this.#reserve(trimSlashes(path), wantedBy)
    this.#injected.add(mount)
    return mount
  }

  find(path: string): Mount | undefined {
    const mount = this.#byPath.get(path) ?? this.#byPath.get(trimSlashes(path))
    if (!mount?.source) {
      return undefined
    }
    mount.load()
    for (const injected of this.#injected) {
      if (injected.source && this.#injected.delete(injected)) {
        injected.load()
      }
    }
    return mount
  }

  /** Builds every service and every plan. */
  prepare(): void {
    // All are built first, since what a plugin asks of one service may depend on another.
    for (const mount of this.#byPath.values()) {
      mount.load()
    }
    for (const mount of this.#byPath.values()) {
      mount.prepare()
    }
    this.checkAppHooks(this.#host.hooks)
  }

  checkAppHooks(entries: Host['hooks']): void {
    if (entries.length > 0) {
      checkHooks(
        entries,
        this.mounted.flatMap(({ declaration }) => [...declaration.methods.keys()]),
      )
    }
  }

  #reserve(path: string, wantedBy: string): Mount {
    const mount = this.#byPath.get(path) ?? new Mount(this.#host, path, wantedBy)
    this.#byPath.set(path, mount)
    return mount
  }
}
