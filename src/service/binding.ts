import type { App } from '../app/app'
import type { ModelPlan } from '../model/types'
import type { Fields } from '../values/records'

/** What a service knows of one place where it is mounted. */
export interface Binding {
  readonly app: App
  /** The model, whether it was declared on the service or on a wrapper around it. */
  readonly model: ModelPlan | undefined
  /** Whether clients may call a method here. */
  exposes(method: string): boolean
  /** Told of each committed write, whether or not it sends an event. */
  changed(touched: readonly Fields[] | undefined): void
}

/** On a store, the prototype with its own actions. These keep protected fields, and note their reads and writes. */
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
