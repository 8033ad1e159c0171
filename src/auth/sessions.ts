import type { App } from '../app/app'
import type { Connection, User } from '../service/params'
import type { Awaitable } from '../values/awaitable'
import type { Account } from './users'

/** Why a socket counts as logged in. */
export interface Grant {
  /** The account, as long as the grant still holds. */
  readonly check: () => Promise<Account | undefined>
  /** When it ends, in milliseconds since 1970. */
  readonly endsAt: number
  /** What the `login` and `logout` events are told beside the user. */
  readonly facts: object
}

interface Session {
  readonly grant: Grant
  account?: Account
  checking?: Promise<void>
  timer?: NodeJS.Timeout
}

const longestTimerMs = 2 ** 31 - 1

/** Keeps the users of open sockets true to their records and their tokens. */
export class Sessions {
  /** Set while sockets are being checked because a user's record was written. */
  rechecks: Promise<unknown> | undefined
  readonly #app: App
  readonly #sessions = new Map<Connection, Session>()
  /** Under `undefined` are the sockets whose user is not known yet. */
  readonly #byUser = new Map<string | undefined, Set<Connection>>()
  readonly #closed = new WeakSet<Connection>()

  constructor(app: App) {
    this.#app = app
    app.on('disconnect', (connection) => {
      this.#closed.add(connection)
      this.#forget(connection)
    })
  }

  /** Logs a socket in, in place of whoever was. */
  async begin(connection: Connection, grant: Grant): Promise<void> {
    if (this.#closed.has(connection)) {
      return
    }
    this.end(connection)
    const session: Session = { grant }
    this.#sessions.set(connection, session)
    this.#file(connection, undefined, true)
    this.#watchClock(connection, session)
    this.#check(connection, session)
    await this.userOf(connection)
  }

  /** Logs a socket out, and gives what it was logged in with. */
  end(connection: Connection): object | undefined {
    const session = this.#forget(connection)
    if (!session?.account) {
      return undefined
    }
    const result = { ...session.grant.facts, user: session.account.user }
    connection.user = undefined
    this.#app.emit('logout', result, { connection, provider: connection.provider })
    return result
  }

  /** A socket's user, once any check that is under way has ended. Its calls and its guarded events wait for this. */
  userOf(connection: Connection): Awaitable<User | undefined> {
    const checking = this.#sessions.get(connection)?.checking
    return checking ? checking.then(() => this.userOf(connection)) : connection.user
  }

  /** Checks again the sockets of a user whose record was written, or with `undefined` all sockets. */
  changed(key: string | undefined): void {
    const affected =
      key === undefined ? this.#sessions.keys() : [key, undefined].flatMap((one) => [...(this.#byUser.get(one) ?? [])])
    const checks = [...affected].map(async (connection) => {
      this.#check(connection, this.#sessions.get(connection)!)
      await this.userOf(connection)
    })
    if (checks.length === 0) {
      return
    }
    const rechecks = (this.rechecks = Promise.allSettled([this.rechecks, ...checks]).then(() => {
      if (this.rechecks === rechecks) {
        this.rechecks = undefined
      }
    }))
  }

  #check(connection: Connection, session: Session): void {
    const checking = session.grant
      .check()
      .catch(
        (err: unknown) =>
          void this.#app.log.error({ err }, "A socket's user could not be checked, so it was logged out"),
      )
      .then((account) => {
        if (this.#sessions.get(connection) !== session || session.checking !== checking) {
          return
        }
        session.checking = undefined
        if (!account) {
          return void this.end(connection)
        }
        const isNew = !session.account
        this.#file(connection, session.account?.key, false)
        this.#file(connection, account.key, true)
        session.account = account
        connection.user = account.user
        if (isNew) {
          this.#app.emit(
            'login',
            { ...session.grant.facts, user: account.user },
            { connection, provider: connection.provider },
          )
        }
      })
    session.checking = checking
    // Assigning has the socket judged again, and that judgement waits for the check.
    const { user } = connection
    connection.user = user
  }

  #watchClock(connection: Connection, session: Session): void {
    const left = session.grant.endsAt - Date.now()
    if (left === Infinity) {
      return
    }
    const onTime = (): unknown => (left > longestTimerMs ? this.#watchClock(connection, session) : this.end(connection))
    session.timer = setTimeout(onTime, Math.min(left, longestTimerMs)).unref()
  }

  #forget(connection: Connection): Session | undefined {
    const session = this.#sessions.get(connection)
    if (!session) {
      return undefined
    }
    clearTimeout(session.timer)
    this.#sessions.delete(connection)
    this.#file(connection, session.account?.key, false)
    return session
  }

  #file(connection: Connection, key: string | undefined, present: boolean): void {
    const connections = this.#byUser.get(key) ?? new Set<Connection>()
    if (present) {
      this.#byUser.set(key, connections.add(connection))
    } else if (connections.delete(connection) && connections.size === 0) {
      this.#byUser.delete(key)
    }
  }
}
