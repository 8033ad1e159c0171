import { anythingChanged } from '../changes/change'
import { afterCommit } from '../changes/commit'
import { currentCascade } from '../changes/late-changes'
import { Context } from '../hooks/context'
import type { HookContext } from '../hooks/types'
import { actionNamed, actions, eventName, writeEvents } from '../service/actions'
import { captureOf } from '../service/binding'
import type { Params } from '../service/params'
import { andThen } from '../values/awaitable'
import { announcementsOf, type Announcement } from './announcement'
import type { Invocation } from './invocation'
import { Listeners } from './listeners'
import type { Mount } from './mount'

/** Announces a mounted service's events, to listeners on the server and to clients. */
export class ServiceEvents {
  readonly listeners: Listeners
  /** The listeners that asked for other instances' events too. */
  readonly remoteListeners: Listeners
  readonly #mount: Mount

  constructor(mount: Mount) {
    const report = (err: unknown, event: string): void =>
      mount.host.log.error({ err, path: mount.path, event }, 'A listener failed')
    this.#mount = mount
    this.listeners = new Listeners(report)
    this.remoteListeners = new Listeners(report)
  }

  /** Sends the events of a call that succeeded, one for each record. */
  announce(call: Invocation): void {
    const { context } = call
    const event = context.event && eventName(context.event)
    if (!event || !(this.#mount.host.events.hasAudience || this.listeners.has(event))) {
      return
    }
    for (const announcement of announcementsOf(call, this.#mount.definition.schema.idField)) {
      this.#send(event, announcement, context)
    }
  }

  /** Sends an event that no call made. */
  emit(name: string, data: unknown): void {
    const event = eventName(name)
    // This is how an author tells of a write that went around the service's actions.
    if (writeEvents.includes(event)) {
      captureOf(this.#mount.definition.instance).wrote(anythingChanged)
    }
    const context = this.contextFor('emit', event, data, undefined, {})
    void andThen(this.#mount.host.relations.withParents(this.#mount, [data]), ([stored]) =>
      this.#send(event, { record: data, shown: data ?? null, stored }, context),
    )
  }

  /** The context for an event that no call on this instance made. */
  contextFor(action: string, event: string, result: unknown, id: unknown, params: Params): HookContext {
    const { host, hooked, path } = this.#mount
    const base = actionNamed(action) ?? { ...actions.create, name: action, alias: action }
    const signature = { ...base, event }
    const subject = { app: host.app, service: hooked, path, signature }
    const context = new Context({ type: 'after', subject }, id, undefined, params)
    context.result = result as HookContext['result']
    return context
  }

  #send(event: string, announcement: Announcement, context: HookContext): void {
    const cascade = currentCascade()
    afterCommit(() => {
      // Clients come first, since a listener may change the record or write again.
      this.#mount.host.events.broadcast(this.#mount, event, announcement, context, cascade)
      this.listeners.emit(event, announcement.record, context)
    })
  }
}
