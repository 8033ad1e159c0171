import type { App } from '../app/app'
import type { ModelPlan } from '../model/types'

/** What a service knows of one place where it is mounted. */
export interface Binding {
  readonly app: App
  readonly path: string
  /** The model, whether it was declared on the service or on a wrapper around it. */
  readonly model: ModelPlan | undefined
}

/** Set on a store, which applies route parameters and keeps protected fields by itself. */
export const STORE: unique symbol = Symbol('alula.store')

// Kept beside the instances, which are never patched.
const bindings = new WeakMap<object, Binding[]>()
const unmounted: readonly Binding[] = []

/** Records that a service, or a wrapper around it, is mounted. */
export function bind(service: object, binding: Binding): void {
  bindings.set(service, [...bindingsOf(service), binding])
}

/** Every place where a service is mounted, oldest first. */
export function bindingsOf(service: object): readonly Binding[] {
  return bindings.get(service) ?? unmounted
}
