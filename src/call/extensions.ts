import type { App } from '../app/app'
import type { HookContext } from '../hooks/types'
import type { LeakGuard } from '../model/leak-guard'
import type { Touched } from '../service/changes'
import type { User } from '../service/params'
import type { Awaitable } from '../values/awaitable'
import type { Origin } from './dispatch'
import type { Limits } from './limits'
import type { Mount } from './mount'

/** What a plugin asks of one service, beyond what the service declares. */
export interface Amendment {
  readonly hidden: readonly string[]
  readonly readonly: readonly string[]
  /** Runs on a write's data before the model checks it. */
  beforeModel(context: HookContext): void
  /** Runs on a write's data after all its before hooks. */
  beforeMethod(context: HookContext): Awaitable<void>
  /** Told of each committed write, whether or not it sends an event. */
  written(touched: Touched): void
}

/** How clients log in, for those who describe the app. */
export interface Login {
  /** The paths of the log-in service, which sends no events, and of the users service. */
  readonly path: string
  readonly users: string
  readonly emailField: string
  readonly passwordField: string
  /** The names of the further ways to log in. */
  readonly strategies: readonly string[]
}

/** Where a plugin reaches into the call path. */
export interface Extensions {
  /** Says who is calling, before any middleware. */
  identify?: (origin: Origin, path: string) => Awaitable<User | undefined>
  amendmentFor?: (mount: Mount) => Amendment | undefined
  /** Settles once the sockets of users whose records were written are up to date, if any is not. */
  usersSettled?: () => Promise<unknown> | undefined
  login?: Login
  leakGuard?: LeakGuard
  limits?: Limits
  /** Where Alula's own socket protocol is served, if it is. */
  socketPath?: string
}

const extensions = new WeakMap<App, Extensions>()

/** An app's extensions. */
export function extensionsOf(app: App): Extensions {
  if (!extensions.has(app)) {
    extensions.set(app, {})
  }
  return extensions.get(app)!
}
