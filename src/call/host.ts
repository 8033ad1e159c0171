import type { App } from '../app/app'
import type { Cascade } from '../changes/cascade'
import type { ChangeFeed } from '../changes/feed'
import type { Guard, MiddlewareSource } from '../guards/middleware'
import type { HookEntry } from '../hooks/registration'
import type { HookContext } from '../hooks/types'
import type { LeakGuard } from '../model/leak-guard'
import type { User } from '../service/params'
import type { Awaitable } from '../values/awaitable'
import type { Class } from '../values/records'
import type { Announcement } from './announcement'
import type { Origin } from './client-params'
import type { ResultLimits } from './large-results'
import type { AppLimits } from './limits'
import type { Mount } from './mount'
import type { Relations } from './relations'

/** Takes services' events to clients. */
export interface EventSink {
  /** Whether any client may hear an event, now or later. While none may, events are not even copied. */
  readonly hasAudience: boolean
  broadcast(mount: Mount, event: string, announcement: Announcement, context: HookContext, cascade?: Cascade): void
  setPublisher(mount: Mount, args: unknown[]): void
}

/** What a mounted service needs of its app. */
export interface Host {
  /** Only for handing to the user's own code. */
  readonly app: App
  readonly log: Pick<App['log'], 'error' | 'warn'>
  /** The app's own hooks. */
  readonly hooks: readonly HookEntry[]
  readonly leakGuard: LeakGuard
  readonly limits: AppLimits
  readonly relations: Relations
  readonly resultLimits: ResultLimits
  readonly changes: ChangeFeed
  readonly events: EventSink
  /** Says who is calling. It is `undefined` where no plugin does that. */
  readonly identify: ((origin: Origin, path: string) => Awaitable<User | undefined>) | undefined
  /** The mount at a path. Where there is none, the mistake says that `wantedBy` needs it. */
  mountAt(path: string, wantedBy: string): Mount
  /** The app's one instance of a class. */
  build(type: Class): object
  readonly guardOf: (source: MiddlewareSource, where: string) => Guard
}
