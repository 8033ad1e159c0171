import type { App } from '../app/app'
import { Capture } from '../changes/capture'
import type { ModelPlan } from '../model/types'
import type { Dependents } from './store-call'

/** What a service knows of one place where it is mounted. */
export interface Binding {
  readonly app: App
  readonly path: string
  /** The model, whether it was declared on the service or on a wrapper around it. */
  readonly model: ModelPlan | undefined
  /** This service's name for the field that counts writes to its source, whichever model on that source declares it. */
  readonly versionField: string | undefined
  /** Whether clients may call a method here. */
  exposes(method: string): boolean
  /** The records that name this service's own by `@BelongsTo`, if any do. */
  dependents(): Dependents | undefined
}

// A service may be any object, and is never patched, so what Alula knows of it is kept beside it.
const bindings = new WeakMap<object, readonly Binding[]>()
const captures = new WeakMap<object, Capture>()
const unmounted: readonly Binding[] = []

/** Records that a service, or a wrapper around it, is mounted. It replaces an earlier binding to the same place. */
export function bind(service: object, binding: Binding): void {
  const known = bindingsOf(service)
  const at = known.findIndex(({ app, path }) => app === binding.app && path === binding.path)
  bindings.set(service, at < 0 ? [...known, binding] : known.with(at, binding))
}

/** Every place where a service is mounted, oldest first. The list is a new one after each change. */
export function bindingsOf(service: object): readonly Binding[] {
  return bindings.get(service) ?? unmounted
}

/** What captures a service's reads and writes. */
export function captureOf(service: object): Capture {
  const capture = captures.get(service) ?? new Capture()
  captures.set(service, capture)
  return capture
}
