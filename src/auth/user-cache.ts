import type { User } from '../index'
import type { PluginHost, WatchedReads } from '../plugin'
import type { Account, Users } from './users'

interface Entry {
  readonly key: string
  readonly userId: string
  /** In milliseconds since 1970. */
  readonly expiresAt: number
  readonly reads: WatchedReads
  /** Settles once the user has been read. Calls that come meanwhile share that read. */
  loading?: Promise<void>
  /** Gives a copy of the user. It is absent until the read has found one. */
  copyUser?: () => User
}

const maxEntries = 10_000

/** The users of recent requests, by token. An entry ends as soon as anything that its read touched is written. */
export class UserCache {
  readonly #host: PluginHost
  readonly #users: Users
  readonly #lifeMs: number
  /** Oldest first. */
  readonly #entries = new Map<string, Entry>()
  readonly #byUser = new Map<string, Set<Entry>>()

  constructor(host: PluginHost, users: Users, seconds: number) {
    this.#host = host
    this.#users = users
    this.#lifeMs = seconds * 1000
    // A hook or an override may give a user without reading the store, and then no read is watched.
    host.follow(users.names.path, (change) => {
      const entries = change.op === 'reset' ? this.#entries.values() : (this.#byUser.get(String(change.id)) ?? [])
      for (const entry of entries) {
        this.#drop(entry)
      }
    })
  }

  /** The caller's own copy of a cached user. */
  hit(key: string): User | undefined {
    const entry = this.#entries.get(key)
    if (!entry?.copyUser || Date.now() >= entry.expiresAt) {
      return undefined
    }
    entry.reads.reuse()
    return entry.copyUser()
  }

  /** Reads a user, and keeps it until `expiresAt` at the latest. Neither a failure nor "no such user" is kept. */
  async load(
    key: string,
    userId: string,
    expiresAt: number,
    read: () => Promise<Account | undefined>,
  ): Promise<User | undefined> {
    let entry = this.#entries.get(key)
    if (!entry || Date.now() >= entry.expiresAt) {
      entry = this.#add(key, userId, expiresAt)
      entry.loading = this.#fill(entry, read)
    }
    await entry.loading
    entry.reads.reuse()
    return entry.copyUser?.()
  }

  async #fill(entry: Entry, read: () => Promise<Account | undefined>): Promise<void> {
    try {
      const account = await entry.reads.record(read)
      entry.copyUser = account && this.#users.copierOf(account)
    } finally {
      if (!entry.copyUser) {
        this.#drop(entry)
      }
    }
  }

  #add(key: string, userId: string, expiresAt: number): Entry {
    const now = Date.now()
    const replaced = this.#entries.get(key)
    if (replaced) {
      this.#drop(replaced)
    }
    for (const oldest of this.#entries.values()) {
      if (oldest.expiresAt > now && this.#entries.size < maxEntries) {
        break
      }
      this.#drop(oldest)
    }
    const entry: Entry = {
      key,
      userId,
      expiresAt: Math.min(expiresAt, now + this.#lifeMs),
      reads: this.#host.watchReads(() => this.#drop(entry)),
    }
    const ofUser = this.#byUser.get(userId) ?? new Set<Entry>()
    this.#byUser.set(userId, ofUser.add(entry))
    this.#entries.set(key, entry)
    return entry
  }

  #drop(entry: Entry): void {
    if (this.#entries.get(entry.key) !== entry) {
      return
    }
    const ofUser = this.#byUser.get(entry.userId)
    ofUser?.delete(entry)
    if (ofUser?.size === 0) {
      this.#byUser.delete(entry.userId)
    }
    this.#entries.delete(entry.key)
    entry.reads.close()
  }
}
