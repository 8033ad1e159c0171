import type { SourceView } from '../changes/source'
import type { ServiceDefinition } from './definition'
import { exposeMethods, hookedServiceOf, type HookedService } from './hooked-service'
import type { Host } from './host'
import { ServiceCalls } from './service-calls'
import { ServiceEvents } from './service-events'

/** What is known of a mount once its service has been built. */
export interface Built {
  readonly definition: ServiceDefinition
  readonly source: SourceView
}

/** A service at a path. The mount exists before its service is built, so that services can inject each other. */
export class Mount {
  readonly host: Host
  readonly path: string
  readonly calls = new ServiceCalls(this)
  readonly events = new ServiceEvents(this)
  /** What server code is given. */
  readonly hooked: HookedService
  readonly #build: () => Built
  #built: Built | undefined

  /** `build` builds the service, and hands it to `define`. */
  constructor(host: Host, path: string, build: () => Built) {
    this.host = host
    this.path = path
    this.#build = build
    this.hooked = hookedServiceOf(this)
  }

  get isBuilt(): boolean {
    return this.#built !== undefined
  }

  /** Builds the service, unless that is done. */
  get definition(): ServiceDefinition {
    return (this.#built ?? this.#build()).definition
  }

  /** The table or collection that the service stands on. */
  get source(): SourceView {
    return (this.#built ?? this.#build()).source
  }

  /** Sets the definition, or replaces it when a plugin or another mount has added to it. */
  define(built: Built): void {
    if (!this.#built) {
      exposeMethods(this, built.definition)
    }
    this.#built = built
    this.calls.dropPlans()
  }
}
