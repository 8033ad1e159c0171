import type { Mount } from '../call/mount'
import type { CascadeWrites } from '../changes/cascade'
import type { ChangeFeed } from '../changes/feed'
import { FilterIndex } from '../changes/filter-index'
import { everyRow } from '../changes/row-filter'
import { andThen, isPromise, type Awaitable } from '../values/awaitable'
import type { DecidingMethods } from './deciding-methods'
import { FollowedVerdict } from './followed-verdict'
import type { SocketClient } from './socket-client'
import type { StrayFilters } from './stray-filters'
import { Judge, type Verdict } from './verdict'

/** Who may hear an event. */
export interface Hearers {
  /** At least all the clients that may hear of a record, or `undefined` where any client may. */
  candidatesFor(record: unknown): Iterable<SocketClient> | undefined
  /** What a client may hear of an event that happens now. */
  verdictOf(client: SocketClient, route: Record<string, string>): Awaitable<Verdict>
}

/** The clients that a service's guards let hear some of its events. */
export interface Audience extends Hearers {
  /** Runs the guards for a client, which has connected or whose user has changed. */
  judge(client: SocketClient): void
  remove(client: SocketClient): void
  /** The same clients, with the rights that they had until a cascade's own writes. */
  before(cascade: CascadeWrites): Hearers
}

/** The audience for the events that some methods' guards decide on. */
export function audienceOf(mount: Mount, deciding: DecidingMethods, strayFilters: StrayFilters): Audience {
  const { definition, host } = mount
  const judge = new Judge(mount, deciding, strayFilters)
  if (definition.parameters.length > 0) {
    // Guards may judge by the path's parameters, so they run for each event. That leaves nothing to watch.
    const reads = host.changes.readSet({ isVerdict: true, onChange() {} })
    reads.close()
    return unjudged((client, route) => judge.verdictFor(client, route, { reads, hasFailed: false }))
  }
  if (judge.isNeeded) {
    return new JudgedAudience(judge, host.changes)
  }
  // A filter method may judge by the user, so the event waits for any check of that user which is under way.
  return unjudged((client) => andThen(host.identify?.(client, mount.path), () => everyRow))
}

function unjudged(verdictOf: Audience['verdictOf']): Audience {
  const hearers: Hearers = { candidatesFor: () => undefined, verdictOf }
  return { ...hearers, judge() {}, remove() {}, before: () => hearers }
}

/** Keeps each client's verdict, indexed so that a record finds its hearers without asking everyone. */
class JudgedAudience implements Audience {
  readonly #judge: Judge
  readonly #changes: ChangeFeed
  readonly #verdicts = new FilterIndex<SocketClient>()
  /** The latest judgement of each client whose guards are still running. */
  readonly #pending = new Map<SocketClient, Promise<Verdict>>()
  /** The clients that are being judged, and those whose guards read a store. */
  readonly #followed = new Map<SocketClient, FollowedVerdict>()
  readonly #beforeCascades = new WeakMap<CascadeWrites, Hearers>()

  constructor(judge: Judge, changes: ChangeFeed) {
    this.#judge = judge
    this.#changes = changes
  }

  judge(client: SocketClient): void {
    this.remove(client)
    const followed: FollowedVerdict = new FollowedVerdict(
      this.#changes,
      (judgement) => this.#judge.verdictFor(client, {}, judgement),
      (verdict) => this.#expect(client, followed, verdict),
    )
    this.#followed.set(client, followed)
    followed.start()
  }

  remove(client: SocketClient): void {
    this.#verdicts.delete(client)
    this.#pending.delete(client)
    this.#stopFollowing(client)
  }

  candidatesFor(record: unknown): SocketClient[] {
    return [...this.#verdicts.matching(record), ...this.#pending.keys()]
  }

  verdictOf(client: SocketClient): Awaitable<Verdict> {
    const pending = this.#pending.get(client)
    if (!pending) {
      return this.#verdicts.entries.get(client)
    }
    // A write after this event need not be waited for, but a new user must be: the socket is theirs by then.
    const followed = this.#followed.get(client)
    return pending.then((verdict) => (followed?.isOpen ? verdict : this.verdictOf(client)))
  }

  before(cascade: CascadeWrites): Hearers {
    const hearers = this.#beforeCascades.get(cascade) ?? this.#hearersBefore(cascade)
    this.#beforeCascades.set(cascade, hearers)
    return hearers
  }

  #hearersBefore(cascade: CascadeWrites): Hearers {
    const former = new Map<SocketClient, { followed: FollowedVerdict; verdict: Awaitable<Verdict> }>()
    for (const [client, followed] of this.#followed) {
      const run = followed.runBefore(cascade)
      if (run) {
        former.set(client, { followed, verdict: run.verdict })
      }
    }
    return {
      candidatesFor: (record) => new Set([...this.candidatesFor(record), ...former.keys()]),
      verdictOf: (client) => {
        const earlier = former.get(client)
        // A socket that has another user by now keeps none of the former one's rights.
        return andThen(earlier?.verdict, (verdict) => (earlier?.followed.isOpen ? verdict : this.verdictOf(client)))
      },
    }
  }

  #expect(client: SocketClient, followed: FollowedVerdict, verdict: Awaitable<Verdict>): void {
    // A guard may have given the socket another user.
    if (!followed.isOpen) {
      return
    }
    if (!isPromise(verdict)) {
      return this.#keep(client, followed, verdict)
    }
    const pending = verdict.then((settled) => {
      // Keep no verdict that a later judgement has replaced.
      if (this.#pending.get(client) === pending) {
        this.#pending.delete(client)
        this.#keep(client, followed, settled)
      }
      return settled
    })
    this.#verdicts.delete(client)
    this.#pending.set(client, pending)
  }

  #keep(client: SocketClient, followed: FollowedVerdict, verdict: Verdict): void {
    if (verdict) {
      this.#verdicts.set(client, verdict)
    }
    if (!followed.isWatching) {
      this.#stopFollowing(client)
    }
  }

  #stopFollowing(client: SocketClient): void {
    this.#followed.get(client)?.close()
    this.#followed.delete(client)
  }
}
