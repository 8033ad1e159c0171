import { isDeepStrictEqual } from 'node:util'
import type { Connection, User } from '../index'
import type { PluginHost } from '../plugin'
import type { Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import type { Credential, Identity } from './credential'

/** One socket's log-in. */
interface SocketLogin {
  readonly credential: Credential
  /** The keys that it is filed under. */
  keys: readonly string[]
  /** Absent until the first check has passed. */
  identity?: Identity
  /** The latest check, while it runs. */
  checking?: Promise<void>
  timer?: NodeJS.Timeout
}

const longestTimerMs = 2 ** 31 - 1
/** Files the sockets whose keys are not known yet, which any change may concern. */
const unknownKey = ''

/** Keeps the users of open sockets true to their records and their credentials. */
export class SocketLogins {
  readonly #host: PluginHost
  readonly #pollMs: number
  readonly #logins = new Map<Connection, SocketLogin>()
  readonly #byKey = new Map<string, Set<Connection>>()
  readonly #closed = new WeakSet<Connection>()

  /** `pollMs` is how often each credential is looked at for changes that nobody reports. */
  constructor(host: PluginHost, pollMs = Infinity) {
    this.#host = host
    this.#pollMs = pollMs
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
    const login: SocketLogin = { credential, keys: [] }
    this.#logins.set(connection, login)
    this.#file(connection, login, credential.keys ?? [unknownKey])
    await this.#check(connection, login)
  }

  logOut(connection: Connection): void {
    const login = this.#forget(connection)
    if (login?.identity) {
      connection.user = undefined
      this.#emit('logout', connection, login)
    }
  }

  /** What a socket is logged in with. */
  credentialOf(connection: Connection): Credential | undefined {
    const login = this.#logins.get(connection)
    return login?.identity && login.credential
  }

  /** A socket's user, once any check that is under way has ended. Its calls and its guarded events wait for this. */
  userOf(connection: Connection): Awaitable<User | undefined> {
    const checking = this.#logins.get(connection)?.checking
    return checking ? checking.then(() => this.userOf(connection)) : connection.user
  }

  /** Checks again the sockets whose identity has a key, or with `undefined` all sockets. */
  checkAgain(key: string | undefined): Awaitable<void> {
    const connections =
      key === undefined
        ? [...this.#logins.keys()]
        : [...(this.#byKey.get(key) ?? []), ...(this.#byKey.get(unknownKey) ?? [])]
    const checks = connections.flatMap((connection) => {
      const login = this.#logins.get(connection)
      return login ? this.#check(connection, login) : []
    })
    return checks.length === 0 ? undefined : Promise.all(checks).then(() => undefined)
  }

  async #check(connection: Connection, login: SocketLogin): Promise<void> {
    const checking = this.#identityOf(login).then((identity) => {
      // Discard a check that a later check, or a later log-in, has replaced.
      if (this.#logins.get(connection) === login && login.checking === checking) {
        login.checking = undefined
        this.#apply(connection, login, identity)
      }
    })
    login.checking = checking
    // The socket's guards now wait for the check, so no event reaches it on its former rights.
    this.#host.recheck(connection)
    await this.userOf(connection)
  }

  async #identityOf({ credential }: SocketLogin): Promise<Identity | undefined> {
    try {
      return await credential.check()
    } catch (err) {
      this.#host.app.log.error({ err }, "A socket's user could not be checked, so it was logged out")
      return undefined
    }
  }

  #apply(connection: Connection, login: SocketLogin, identity: Identity | undefined): void {
    if (!identity) {
      this.logOut(connection)
      return
    }
    const isFirstCheck = !login.identity
    this.#file(connection, login, identity.keys)
    // A poll compares with the user as it was read, and the app's code may change the one that it is given.
    login.identity = this.#pollMs === Infinity ? identity : copyOf(identity)
    this.#scheduleCheck(connection, login, identity.expiresAt)
    connection.user = identity.user
    if (isFirstCheck) {
      this.#emit('login', connection, login, identity.user)
    }
  }

  #emit(event: 'login' | 'logout', connection: Connection, login: SocketLogin, user = login.identity?.user): void {
    this.#host.app.emit(event, { ...login.credential.details, user }, { connection, provider: connection.provider })
  }

  #scheduleCheck(connection: Connection, login: SocketLogin, expiresAt: number): void {
    const waitMs = Math.min(expiresAt - Date.now(), this.#pollMs)
    clearTimeout(login.timer)
    if (waitMs === Infinity) {
      return
    }
    const onTime = (): void => {
      if (Date.now() >= expiresAt) {
        void this.#check(connection, login)
        return
      }
      this.#scheduleCheck(connection, login, expiresAt)
      if (this.#pollMs !== Infinity) {
        void this.#poll(connection, login)
      }
    }
    login.timer = setTimeout(onTime, Math.min(waitMs, longestTimerMs)).unref()
  }

  /** A check judges the socket again and refreshes its live lists, so a poll starts one only where something differs. */
  async #poll(connection: Connection, login: SocketLogin): Promise<void> {
    try {
      const identity = await login.credential.check()
      if (this.#logins.get(connection) === login && !isDeepStrictEqual(copyOf(identity?.user), login.identity?.user)) {
        await this.#check(connection, login)
      }
    } catch (err) {
      this.#host.app.log.warn({ err }, "A socket's session could not be looked at. It will be tried again")
    }
  }

  #forget(connection: Connection): SocketLogin | undefined {
    const login = this.#logins.get(connection)
    if (login) {
      clearTimeout(login.timer)
      this.#logins.delete(connection)
      this.#file(connection, login, [])
    }
    return login
  }

  /** Files a socket under some keys, in place of those that it had. */
  #file(connection: Connection, login: SocketLogin, keys: readonly string[]): void {
    for (const key of login.keys) {
      const connections = this.#byKey.get(key)
      connections?.delete(connection)
      if (connections?.size === 0) {
        this.#byKey.delete(key)
      }
    }
    for (const key of keys) {
      const connections = this.#byKey.get(key) ?? new Set<Connection>()
      connections.add(connection)
      this.#byKey.set(key, connections)
    }
    login.keys = keys
  }
}
