import type { Rule, RuleMap } from '../guards/rules'
import type { HookContext } from '../hooks/types'
import type { Awaitable } from '../values/awaitable'
import type { Class } from '../values/records'

/** What a plugin adds to a service, beyond what the service declares. Hooks can neither skip nor undo it. */
export interface ServiceExtension {
  /** The model of a service that has none of its own. */
  readonly model?: Class
  /** What `@Access` takes. A client must pass it as well as the service's own rules. */
  readonly access?: Rule | RuleMap
  /** Keys with text that `beforeModel` takes out of a write's data. OpenAPI and GraphQL list them beside the fields. */
  readonly extraInputs?: readonly string[]
  /** Fields that no client may see, whether or not the model declares them. */
  readonly hidden?: readonly string[]
  /** Fields whose values from a client are ignored. */
  readonly readonly?: readonly string[]
  /** Runs on the data of `create`, `modify` and `update` before the model checks it. */
  beforeModel?(context: HookContext): Awaitable<void>
  /** Runs on the same data after all before hooks. */
  beforeMethod?(context: HookContext): Awaitable<void>
}
