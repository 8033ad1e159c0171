import type { Publisher } from '../call/channel'
import { mistakes } from '../call/mistakes'
import type { Mount } from '../call/mount'
import { eventName } from '../service/actions'

/** The publishers of an app and of its services. */
export class Publishers {
  /** By service and then by event. `undefined` stands for the app, and for every event. */
  readonly #all = new Map<Mount | undefined, Map<string | undefined, Publisher>>()

  /** Takes `(publisher)` or `(event, publisher)`, for one service or for the app. */
  set(mount: Mount | undefined, args: unknown[]): void {
    const publisher = args.at(-1)
    if (typeof publisher !== 'function') {
      throw mistakes.notAPublisher(mount ? `publish() on '${mount.path}'` : 'app.publish()')
    }
    const event = typeof args[0] === 'string' ? eventName(args[0]) : undefined
    const byEvent = this.#all.get(mount) ?? new Map<string | undefined, Publisher>()
    byEvent.set(event, publisher as Publisher)
    this.#all.set(mount, byEvent)
  }

  /** The most specific publisher for an event. */
  find(mount: Mount, event: string): Publisher | undefined {
    const own = this.#all.get(mount)
    const apps = this.#all.get(undefined)
    return own?.get(event) ?? own?.get(undefined) ?? apps?.get(event) ?? apps?.get(undefined)
  }

  /** Refuses a publisher for an event that its service does not have. */
  check(mount: Mount): void {
    for (const event of this.#all.get(mount)?.keys() ?? []) {
      if (event && !mount.definition.declaration.events.has(event)) {
        throw mistakes.unknownEvent(`publish() on '${mount.path}'`, event)
      }
    }
  }
}
