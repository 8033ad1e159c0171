import type { Change, PluginHost } from '../plugin'
import type { Sessions } from './sessions'
import type { Tokens } from './tokens'
import type { Users } from './users'

const longestPauseSeconds = 600
const rowsAtOnce = 200

/** Removes the rows of tokens that no longer hold. Those tokens are refused anyway, so no call waits for this. */
export class SessionCleanup {
  readonly #host: PluginHost
  readonly #sessions: Sessions
  readonly #users: Users
  readonly #tokens: Tokens
  /** The jobs run one after another, so that a bulk write of users cannot take all of the database's connections. */
  #lastJob = Promise.resolve()
  /** The users whose job has not begun. */
  readonly #waitingUsers = new Set<string>()
  #isClosed = false

  constructor(host: PluginHost, sessions: Sessions, users: Users, tokens: Tokens) {
    this.#host = host
    this.#sessions = sessions
    this.#users = users
    this.#tokens = tokens
  }

  attach(tokenLifeSeconds: number): void {
    const host = this.#host
    const pauseMs = Math.min(tokenLifeSeconds, longestPauseSeconds) * 1000
    let timer: NodeJS.Timeout | undefined
    host.follow(this.#users.names.path, (change) => this.#userChanged(change))
    host.onStart(() => {
      timer = setInterval(() => this.#enqueue(() => this.#removeExpired()), pauseMs).unref()
    })
    host.onClose(() => {
      this.#isClosed = true
      clearInterval(timer)
      return this.#lastJob
    })
  }

  #userChanged(change: Change): void {
    if (change.op === 'reset' || change.op === 'create') {
      return
    }
    const { password } = this.#users.names
    const { before, after } = change
    const keptPassword = before && after && password in before && before[password] === after[password]
    const userId = String(change.id)
    if (!keptPassword && !this.#waitingUsers.has(userId)) {
      this.#waitingUsers.add(userId)
      this.#enqueue(() => this.#removeOutdated(userId))
    }
  }

  #enqueue(job: () => Promise<void>): void {
    this.#lastJob = this.#lastJob
      .then(() => (this.#isClosed ? undefined : job()))
      .catch((err: unknown) => this.#host.app.log.warn({ err }, 'Ended sessions could not be removed'))
  }

  /** Removes the sessions of a removed user, or of a user's former passwords. */
  async #removeOutdated(userId: string): Promise<void> {
    this.#waitingUsers.delete(userId)
    // The rows are read before the user, so that a log-in with an even newer password is not among them.
    const rows = await this.#sessions.find({ userId })
    const stored = rows.length > 0 ? await this.#users.storedRecordOf(userId) : undefined
    const digest = stored && this.#tokens.digestOf(stored[this.#users.names.password])
    for (const { id } of rows.filter(({ passwordDigest }) => passwordDigest !== digest)) {
      await this.#sessions.remove(id)
    }
  }

  /** Removes one batch, and leaves the next to a job of its own. */
  async #removeExpired(): Promise<void> {
    const query = { expiresAt: { $lt: new Date() }, $limit: rowsAtOnce }
    const rows = await this.#sessions.find(query)
    for (const { id } of rows) {
      await this.#sessions.discard(id)
    }
    if (rows.length === rowsAtOnce) {
      this.#enqueue(() => this.#removeExpired())
    }
  }
}
