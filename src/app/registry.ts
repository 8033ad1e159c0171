import { checkHooks, ServiceDefinition, type MountSettings, type Surroundings } from '../call/definition'
import { extendedDeclaration } from '../call/extended-declaration'
import type { ServiceExtension } from '../call/extension'
import type { Host } from '../call/host'
import { mistakes as callMistakes } from '../call/mistakes'
import { Mount, type Built } from '../call/mount'
import type { SourceAddress } from '../changes/source'
import { scan } from '../decorators/scanner'
import { bind, captureOf } from '../service/binding'
import { trimSlashes } from '../values/paths'
import type { Class } from '../values/records'
import { mistakes } from './mistakes'
import { versionFieldFor } from './version-fields'

/** Makes a plugin's extension for one mount. `target` is the mount that the plugin named, which has the same source. */
export type Extender = (definition: ServiceDefinition, mount: Mount, target: Mount) => ServiceExtension

const alone: Surroundings = { extensions: [], otherModels: [] }

/** An app's services by path. Each is built when it is first needed, so that the container can be set up after `use`. */
export class Registry {
  /** In mounting order. */
  readonly mounted: Mount[] = []
  readonly #host: Host
  readonly #onBuilt: (definition: ServiceDefinition) => void
  readonly #byPath = new Map<string, Mount>()
  readonly #settings = new Map<Mount, MountSettings>()
  /** Who first named each path, for the mistake if nothing is ever mounted there. */
  readonly #wantedBy = new Map<Mount, string>()
  /** The plugin's option that each path came from, for the same mistake. */
  readonly #pathOptions = new Map<string, string | undefined>()
  /** Each built mount's definition, before plugins and other mounts add to it. */
  readonly #declared = new Map<Mount, ServiceDefinition>()
  /** The built mounts on each source. */
  readonly #bySource = new Map<object, Mount[]>()
  /** Mounts that must be built as soon as they can be: those that were injected, and those that plugins extend. */
  readonly #wanted = new Set<Mount>()
  readonly #extenders: { target: Mount; extend: Extender; made: Map<Mount, ServiceExtension> }[] = []

  constructor(host: Host, onBuilt: (definition: ServiceDefinition) => void) {
    this.#host = host
    this.#onBuilt = onBuilt
  }

  mount(path: string, settings: MountSettings): void {
    if (!/^((:\w+|[\p{L}\p{N}_.~@-]+)(\/|$))*$/u.test(path)) {
      throw mistakes.badPath(path)
    }
    const shapeOf = (text: string): string => text.replace(/:\w+/g, ':')
    const mount = this.#reserve(path, 'app.use')
    const isShapeTaken = path.includes(':') && this.mounted.some((other) => shapeOf(other.path) === shapeOf(path))
    if (this.#settings.has(mount) || isShapeTaken) {
      throw mistakes.pathTaken(path)
    }
    this.#settings.set(mount, settings)
    this.mounted.push(mount)
    // An instance needs no building, and may use `this.app` from now on.
    if (typeof settings.service !== 'function') {
      this.#build(mount)
    }
  }

  /** The mount for a path, which may not have its service yet. The start fails if it never gets one. */
  demand(path: string, wantedBy: string): Mount {
    const mount = this.#reserve(trimSlashes(path), wantedBy)
    this.#wanted.add(mount)
    return mount
  }

  /** Extends the service at a path, and every other mount on the same source. */
  extend(path: string, wantedBy: string, extend: Extender, option?: string): void {
    const target = this.demand(path, wantedBy)
    this.#pathOptions.set(target.path, option ?? this.#pathOptions.get(target.path))
    this.#extenders.push({ target, extend, made: new Map() })
    if (target.isBuilt) {
      this.#redefineAllOn(target.source.source)
    }
  }

  /** The mount at a path, with its service built. */
  find(path: string): Mount | undefined {
    const mount = this.#byPath.get(path) ?? this.#byPath.get(trimSlashes(path))
    if (!mount || !this.#settings.has(mount)) {
      return undefined
    }
    this.#build(mount)
    for (const wanted of this.#wanted) {
      if (this.#settings.has(wanted) && this.#wanted.delete(wanted)) {
        this.#build(wanted)
      }
    }
    return mount
  }

  /** The mistake for a path that has no service. */
  unknownService(path: string, wantedBy: string): Error {
    const paths = this.mounted.map((mount) => mount.path)
    return callMistakes.unknownService(path, wantedBy, paths, this.#pathOptions.get(path))
  }

  /** Builds every service and every plan. */
  prepare(): void {
    // All are built first, since one service's definition may depend on another's. Building one may name more.
    for (const mount of this.#byPath.values()) {
      this.#build(mount)
    }
    this.#host.relations.check()
    this.mounted.forEach((mount) => mount.calls.prepare())
    this.checkAppHooks(this.#host.hooks)
  }

  checkAppHooks(entries: Host['hooks']): void {
    if (entries.length > 0) {
      const methods = this.mounted.flatMap(({ definition }) => [...definition.declaration.methods.keys()])
      checkHooks(entries, methods)
    }
  }

  #reserve(path: string, wantedBy: string): Mount {
    const known = this.#byPath.get(path)
    if (known) {
      return known
    }
    const mount: Mount = new Mount(this.#host, path, () => this.#build(mount))
    this.#byPath.set(path, mount)
    this.#wantedBy.set(mount, wantedBy)
    return mount
  }

  #build(mount: Mount): Built {
    if (mount.isBuilt) {
      return mount
    }
    const { path } = mount
    const settings = this.#settings.get(mount)
    if (!settings) {
      throw this.unknownService(path, this.#wantedBy.get(mount) ?? 'app.use')
    }
    const { service } = settings
    const declaration = scan(typeof service === 'function' ? this.#host.build(service as Class) : service)
    const definition = new ServiceDefinition(path, settings, declaration, this.#host.guardOf, alone)
    const { instance, schema } = definition
    const address = declaration.isStore ? (instance as { sourceAddress?: SourceAddress }).sourceAddress : undefined
    const view = this.#host.changes.attach(path, captureOf(instance), schema, address)
    this.#declared.set(mount, definition)
    this.#define(mount, { definition, source: view })
    this.#bySource.set(view.source, [...(this.#bySource.get(view.source) ?? []), mount])
    this.#redefineAllOn(view.source)
    this.#onBuilt(definition)
    return mount
  }

  /** Gives each mount on a source the extensions of all, and the models of those that share its records. */
  #redefineAllOn(source: object): void {
    const mounts = this.#bySource.get(source) ?? []
    const extenders = this.#extenders.filter(({ target }) => mounts.includes(target))
    for (const mount of mounts.length > 1 || extenders.length > 0 ? mounts : []) {
      const declared = this.#declared.get(mount) as ServiceDefinition
      const extensions = extenders.map(({ target, extend, made }) => {
        const extension = made.get(mount) ?? extend(declared, mount, target)
        made.set(mount, extension)
        return extension
      })
      const otherModels = mounts
        .filter((other) => other !== mount && (other.source === mount.source || mount.source.address?.givesAllFields))
        .map((other) => this.#declared.get(other)?.model)
      const { path, settings } = declared
      const declaration = extendedDeclaration(declared.declaration, extensions)
      const definition = new ServiceDefinition(path, settings, declaration, this.#host.guardOf, {
        extensions,
        otherModels,
      })
      this.#define(mount, { definition, source: mount.source })
    }
  }

  #define(mount: Mount, built: Built): void {
    const { definition } = built
    const { path, model } = definition
    mount.define(built)
    const onSource = [mount, ...(this.#bySource.get(built.source.source) ?? [])]
    const versionField = versionFieldFor(
      built.source,
      onSource.map(({ definition, source }) => ({ model: definition.model, source })),
    )
    for (const layer of definition.declaration.layers) {
      bind(layer, {
        app: this.#host.app,
        path,
        model,
        versionField,
        exposes: (method) => definition.exposes(method),
        dependents: () => this.#host.relations.dependentsOf(mount),
      })
    }
  }
}
