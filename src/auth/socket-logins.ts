import type { Connection, User } from '../index'
import type { PluginHost } from '../plugin'
import type { Awaitable } from '../values/awaitable'
import type { Account } from './users'

/** Why a caller counts as logged in. */
export interface Credential {
  /** Gives the account, as long as the credential still holds. */
  readonly check: () => Promise<Account | undefined>
  /** When it expires, in milliseconds since 1970. */
  readonly expiresAt: number
  /** What the `login` and `logout` events are told beside the user. */
  readonly details: object
}

/** One socket's log-in. */
interface SocketLogin {
  readonly credential: Credential
  /** Absent until the first check has passed. */
  account?: Account
  /** The latest check, while it runs. */
  checking?: Promise<void>
  expiry?: NodeJS.Timeout
}

const longestTimerMs = 2 ** 31 - 1

/** Keeps the users of open sockets true to their records and their tokens. */
export class SocketLogins {
  readonly #host: PluginHost
  readonly #logins = new Map<Connection, SocketLogin>()
  /** Under `undefined` are the sockets whose user is not known yet. */
  readonly #byUser = new Map<string | undefined, Set<Connection>>()
  readonly #closed = new WeakSet<Connection>()

  constructor(host: PluginHost) {
    this.#host = host
    host.app.on('disconnect', (connection) => {
      this.#closed.add(connection)
      this.#forget(connection)
    })
  }

  /** Logs a socket in, in place of whoever was. */
  async logIn(connection: Connection, credential: Credential): Promise<void> {
    if (this.#closed.has(connection)) {
      return
    }
    this.logOut(connection)
    const login: SocketLogin = { credential }
    this.#logins.set(connection, login)
    this.#addToUser(connection, undefined)
    this.#scheduleExpiry(connection, login)
    await this.#check(connection, login)
  }

  /** Logs a socket out, and gives what it was logged in with. */
  logOut(connection: Connection): object | undefined {
    const login = this.#forget(connection)
    if (!login?.account) {
      return undefined
    }
    connection.user = undefined
    return this.#emit('logout', connection, login)
  }

  /** A socket's user, once any check that is under way has ended. Its calls and its guarded events wait for this. */
  userOf(connection: Connection): Awaitable<User | undefined> {
    const checking = this.#logins.get(connection)?.checking
    return checking ? checking.then(() => this.userOf(connection)) : connection.user
  }

  /** Checks again the sockets of a user whose record was written, or with `undefined` all sockets. */
  checkAgain(key: string | undefined): Awaitable<void> {
    const connections =
      key === undefined
        ? [...this.#logins.keys()]
        : [...(this.#byUser.get(key) ?? []), ...(this.#byUser.get(undefined) ?? [])]
    const checks = connections.flatMap((connection) => {
      const login = this.#logins.get(connection)
      return login ? this.#check(connection, login) : []
    })
    return checks.length === 0 ? undefined : Promise.all(checks).then(() => undefined)
  }

  async #check(connection: Connection, login: SocketLogin): Promise<void> {
    const checking = this.#accountOf(login).then((account) => {
      // Discard a check that a later check, or a later log-in, has replaced.
      if (this.#logins.get(connection) === login && login.checking === checking) {
        login.checking = undefined
        this.#apply(connection, login, account)
      }
    })
    login.checking = checking
    // The socket's guards now wait for the check, so no event reaches it on its former rights.
    this.#host.recheck(connection)
    await this.userOf(connection)
  }

  async #accountOf({ credential }: SocketLogin): Promise<Account | undefined> {
    try {
      return await credential.check()
    } catch (err) {
      this.#host.app.log.error({ err }, "A socket's user could not be checked, so it was logged out")
      return undefined
    }
  }

  #apply(connection: Connection, login: SocketLogin, account: Account | undefined): void {
    if (!account) {
      this.logOut(connection)
      return
    }
    const isFirstCheck = !login.account
    this.#removeFromUser(connection, login.account?.key)
    this.#addToUser(connection, account.key)
    login.account = account
    connection.user = account.user
    if (isFirstCheck) {
      this.#emit('login', connection, login)
    }
  }

  #emit(event: 'login' | 'logout', connection: Connection, { credential, account }: SocketLogin): object {
    const result = { ...credential.details, user: account?.user }
    this.#host.app.emit(event, result, { connection, provider: connection.provider })
    return result
  }

  #scheduleExpiry(connection: Connection, login: SocketLogin): void {
    const leftMs = login.credential.expiresAt - Date.now()
    if (leftMs === Infinity) {
      return
    }
    const onTime =
      leftMs > longestTimerMs ? () => this.#scheduleExpiry(connection, login) : () => this.logOut(connection)
    login.expiry = setTimeout(onTime, Math.min(leftMs, longestTimerMs)).unref()
  }

  #forget(connection: Connection): SocketLogin | undefined {
    const login = this.#logins.get(connection)
    if (login) {
      clearTimeout(login.expiry)
      this.#logins.delete(connection)
      this.#removeFromUser(connection, login.account?.key)
    }
    return login
  }

  #addToUser(connection: Connection, key: string | undefined): void {
    const connections = this.#byUser.get(key) ?? new Set<Connection>()
    connections.add(connection)
    this.#byUser.set(key, connections)
  }

  #removeFromUser(connection: Connection, key: string | undefined): void {
    const connections = this.#byUser.get(key)
    connections?.delete(connection)
    if (connections?.size === 0) {
      this.#byUser.delete(key)
    }
  }
}
