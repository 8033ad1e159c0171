import type { Mount } from '../call/mount'
import { outsideTransaction } from '../changes/commit'
import { FilterIndex } from '../changes/filter-index'
import { andThen, isPromise, type Awaitable } from '../values/awaitable'
import type { DecidingMethods } from './deciding-methods'
import type { SocketClient } from './socket-client'
import type { StrayFilters } from './stray-filters'
import { verdictOf, type Verdict } from './verdict'

/** The clients that a service's guards let hear some of its events. */
export interface Audience {
  /** Runs the guards for a client, which has connected or whose user has changed. */
  judge(client: SocketClient): void
  remove(client: SocketClient): void
  /** At least all the clients that may hear of a record, or `undefined` where any client may. */
  candidatesFor(record: unknown): Iterable<SocketClient> | undefined
  mayHear(client: SocketClient, record: unknown, route: Record<string, string>): Awaitable<boolean>
}

/** The audience for the events that some methods' guards decide on. */
export function audienceOf(mount: Mount, deciding: DecidingMethods, strayFilters: StrayFilters): Audience {
  const { definition, host } = mount
  const verdictFor = (origin: SocketClient, route: Record<string, string>): Awaitable<Verdict> =>
    outsideTransaction(() => verdictOf({ mount, origin, route, strayFilters }, deciding))
  if (definition.parameters.length > 0) {
    // Guards may judge by the path's parameters, so they run for each event.
    return unjudged((client, record, route) =>
      andThen(verdictFor(client, route), (verdict) => verdict?.matches(record) ?? false),
    )
  }
  const hasGuards = (method: string): boolean =>
    definition.guardsFor(method).length + definition.rulesFor(method).length > 0
  if (deciding.every((methods) => methods.some(hasGuards))) {
    return new JudgedAudience((client) => (definition.isOn(client.transport) ? verdictFor(client, {}) : undefined))
  }
  // A filter method may judge by the user, so the event waits for any check of that user which is under way.
  return unjudged((client) => andThen(host.identify?.(client, mount.path), () => true))
}

function unjudged(mayHear: Audience['mayHear']): Audience {
  return { judge() {}, remove() {}, candidatesFor: () => undefined, mayHear }
}

/** Keeps each client's verdict, indexed so that a record finds its hearers without asking everyone. */
class JudgedAudience implements Audience {
  readonly #verdictFor: (client: SocketClient) => Awaitable<Verdict>
  readonly #verdicts = new FilterIndex<SocketClient>()
  /** The clients whose guards are still running. */
  readonly #pending = new Map<SocketClient, Promise<void>>()

  constructor(verdictFor: (client: SocketClient) => Awaitable<Verdict>) {
    this.#verdictFor = verdictFor
  }

  judge(client: SocketClient): void {
    const verdict = this.#verdictFor(client)
    this.remove(client)
    if (!isPromise(verdict)) {
      return this.#keep(client, verdict)
    }
    const pending = verdict.then((settled) => {
      // Discard a verdict that a later judgement has replaced.
      if (this.#pending.get(client) === pending) {
        this.#pending.delete(client)
        this.#keep(client, settled)
      }
    })
    this.#pending.set(client, pending)
  }

  remove(client: SocketClient): void {
    this.#verdicts.delete(client)
    this.#pending.delete(client)
  }

  candidatesFor(record: unknown): SocketClient[] {
    return [...this.#verdicts.matching(record), ...this.#pending.keys()]
  }

  mayHear(client: SocketClient, record: unknown): Awaitable<boolean> {
    const pending = this.#pending.get(client)
    return pending ? pending.then(() => this.mayHear(client, record)) : this.#verdicts.matches(client, record)
  }

  #keep(client: SocketClient, verdict: Verdict): void {
    if (verdict) {
      this.#verdicts.set(client, verdict)
    }
  }
}
