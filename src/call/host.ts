import type { App } from '../app/app'
import type { Guard, MiddlewareSource } from '../guards/middleware'
import type { HookEntry } from '../hooks/registration'
import type { HookContext } from '../hooks/types'
import type { LeakGuard } from '../model/leak-guard'
import type { Touched } from '../service/changes'
import type { Class } from '../values/records'
import type { Announcement } from './announcement'
import type { ResultLimits } from './large-results'
import type { Mount } from './mount'

/** What a mounted service needs of its app. */
export interface Host {
  readonly app: App
  readonly hooks: readonly HookEntry[]
  readonly leakGuard: LeakGuard
  readonly resultLimits: ResultLimits
  readonly events: {
    /** Whether any client may hear an event, now or later. While none may, events are not even copied. */
    readonly hasAudience: boolean
    broadcast(mount: Mount, event: string, announcement: Announcement, context: HookContext): void
    changed(mount: Mount, touched: Touched): void
    setPublisher(mount: Mount, args: unknown[]): void
  }
  /** The app's one instance of a class. */
  build(type: Class): object
  guardOf(source: MiddlewareSource, where: string): Guard
}
