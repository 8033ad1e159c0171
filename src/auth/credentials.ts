import type { IncomingHttpHeaders } from 'node:http'
import type { Params, User } from '../index'
import { bearerIn, refuseBadToken, sessionKey, userKey, type Credential, type Identity } from '../logins/credential'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Sessions } from './sessions'
import { sessionIdOf, type Payload, type Tokens } from './tokens'
import type { UserCache } from './user-cache'
import type { Account, Users } from './users'

/** Another way to prove who is calling. Each method gives the user's id, or nothing. */
export interface Strategy {
  /** Judges a log-in that names this strategy. The caller then gets a token. */
  login?(data: Record<string, unknown>, params: Params): Awaitable<string | number | undefined>
  /** Judges the headers of a request or a handshake that has no bearer token. */
  identify?(headers: IncomingHttpHeaders): Awaitable<string | number | undefined>
}

/** What credentials are checked against. */
export interface CredentialParts {
  readonly users: Users
  readonly tokens: Tokens
  readonly sessions: Sessions | undefined
  readonly cache: UserCache | undefined
  readonly strategies: ReadonlyMap<unknown, Strategy>
}

/** Finds the user that a token or a strategy's headers stand for. */
export class Credentials {
  readonly #parts: CredentialParts
  readonly #headerStrategies: readonly Strategy[]

  constructor(parts: CredentialParts) {
    this.#parts = parts
    this.#headerStrategies = [...parts.strategies.values()].filter((strategy) => 'identify' in strategy)
  }

  /** Who makes an HTTP request. Where the cache knows the token, this waits for nothing and verifies nothing. */
  userOfRequest(headers: IncomingHttpHeaders, path: string): Awaitable<User | undefined> {
    const token = bearerIn(headers)
    if (token !== undefined) {
      return this.#parts.cache?.hit(token) ?? andThen(this.#userOfToken(token), (user) => user ?? refuseBadToken(path))
    }
    return this.#headerStrategies.length > 0 ? this.#userOfHeaders(headers) : undefined
  }

  /** What a socket's handshake may prove. */
  ofHandshake(headers: IncomingHttpHeaders): Credential | undefined {
    const token = bearerIn(headers)
    if (token !== undefined) {
      return this.ofToken(token, 'jwt')
    }
    if (this.#headerStrategies.length === 0) {
      return undefined
    }
    const check = async (): Promise<Identity | undefined> => {
      const id = await this.#idInHeaders(headers)
      const account = id === undefined ? undefined : await this.#parts.users.byId(id)
      return account && { user: account.user, keys: [userKey(account.key)], expiresAt: Infinity }
    }
    return { check, details: {} }
  }

  /** A token as a credential. Its check passes the cache by, since a change has often just set that check off. */
  ofToken(accessToken: unknown, strategy: string): Credential | undefined {
    const payload = this.#parts.tokens.read(accessToken)
    if (!payload) {
      return undefined
    }
    const keys = [userKey(payload.sub), sessionKey(sessionIdOf(payload))]
    const expiresAt = payload.exp * 1000
    const check = async (): Promise<Identity | undefined> => {
      const account = Date.now() < expiresAt ? await this.#accountOf(payload) : undefined
      return account && { user: account.user, keys, expiresAt }
    }
    const end = async (): Promise<void> => this.#parts.sessions?.end(payload)
    return { check, end, keys, details: { accessToken, authentication: { strategy, payload } } }
  }

  #userOfToken(token: string): Awaitable<User | undefined> {
    const payload = this.#parts.tokens.read(token)
    return payload && this.#load(token, payload.sub, payload.exp * 1000, () => this.#accountOf(payload))
  }

  async #userOfHeaders(headers: IncomingHttpHeaders): Promise<User | undefined> {
    const { cache, users } = this.#parts
    const id = await this.#idInHeaders(headers)
    if (id === undefined) {
      return undefined
    }
    // This key has a space, so no bearer token can equal it.
    const key = userKey(id)
    return cache?.hit(key) ?? this.#load(key, String(id), Infinity, () => users.byId(id))
  }

  #load(
    key: string,
    userId: string,
    expiresAt: number,
    read: () => Promise<Account | undefined>,
  ): Promise<User | undefined> {
    const { cache } = this.#parts
    return cache ? cache.load(key, userId, expiresAt, read) : read().then((account) => account?.user)
  }

  async #accountOf(payload: Payload): Promise<Account | undefined> {
    const { users, tokens, sessions } = this.#parts
    // With no store of sessions, nothing could tell that a token's session has ended.
    const isLive = sessions ? await sessions.isLive(payload) : payload.sid === undefined
    const account = isLive ? await users.byId(payload.sub) : undefined
    return account && tokens.digestOf(account.hash) === payload.pwd ? account : undefined
  }

  async #idInHeaders(headers: IncomingHttpHeaders): Promise<string | number | undefined> {
    for (const strategy of this.#headerStrategies) {
      const id = await strategy.identify?.(headers)
      if (isId(id)) {
        return id
      }
    }
    return undefined
  }
}

/** Whether a strategy has given a user's id. */
export function isId(id: unknown): id is string | number {
  return typeof id === 'string' || typeof id === 'number'
}
