import type { HookContext } from '../hooks/types'
import type { Awaitable } from '../values/awaitable'

/** What a plugin adds to a service, beyond what the service declares. Hooks can neither skip nor undo it. */
export interface ServiceExtension {
  /** Fields that no client may see, whether or not the model declares them. */
  readonly hidden?: readonly string[]
  /** Fields whose values from a client are ignored. */
  readonly readonly?: readonly string[]
  /** Runs on the data of `create`, `modify` and `update` before the model checks it. */
  beforeModel?(context: HookContext): Awaitable<void>
  /** Runs on the same data after all before hooks. */
  beforeMethod?(context: HookContext): Awaitable<void>
}
