import type { App } from '../app/app'
import type { ModelPlan } from '../model/types'
import type { Fields } from '../values/records'

/** What a service knows of one place where it is mounted. */
export interface Binding {
  readonly app: App
  readonly path: string
  /** The model, whether it was declared on the service or on a wrapper around it. It may be amended until the start. */
  readonly model: ModelPlan | undefined
  /** Whether anything follows this service's writes. While nothing does, `changed` need not be called. */
  readonly watched: boolean
  /** Tells of committed writes, with each whole record as it now is, or was when removed. They are copied if kept. */
  changed(records: readonly Fields[]): void
  emit(event: string, data: unknown): void
}

/** Set on a store, which applies route parameters, keeps protected fields and tells of its own writes. */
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
