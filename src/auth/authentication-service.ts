import type { IncomingHttpHeaders } from 'node:http'
import type { Origin } from '../call/dispatch'
import { NotAuthenticated } from '../errors/http'
import type { Params, User } from '../service/params'
import { Service } from '../service/service'
import type { Awaitable } from '../values/awaitable'
import type { HashQueue } from './hash-queue'
import { passwordFits } from './passwords'
import type { Grant, Sessions } from './sessions'
import type { Payload, Tokens } from './tokens'
import type { Account, Users } from './users'

/** Another way to prove who is calling. Each method gives the user's id, or nothing. */
export interface Strategy {
  /** Judges a log-in that names this strategy. The caller then gets a token. */
  login?(data: Record<string, unknown>, params: Params): Awaitable<string | number | undefined>
  /** Judges the headers of a request or a handshake that has no bearer token. */
  identify?(headers: IncomingHttpHeaders): Awaitable<string | number | undefined>
}

/** What a log-in gives. */
export interface AuthenticationResult {
  /** The token to send as `Authorization: Bearer …`. */
  accessToken: string
  /** How the caller logged in, and what the token says. */
  authentication: { strategy: string; payload: Payload }
  /** The user's record. */
  user: User
}

/** Where the service is mounted. */
export const authenticationPath = 'authentication'

const bearerOf = (headers: IncomingHttpHeaders | undefined): string | undefined =>
  /^Bearer +(\S+)$/i.exec(headers?.authorization ?? '')?.[1]

/** Logs in with `create`, logs out with `remove`, and says who each caller is. */
export class AuthenticationService extends Service<object> {
  readonly options = { allowRemoveAll: true }
  readonly #users: Users
  readonly #tokens: Tokens
  readonly #sessions: Sessions
  readonly #hashes: HashQueue
  readonly #strategies: ReadonlyMap<string, Strategy>
  readonly #readsHeaders: boolean

  constructor(
    users: Users,
    tokens: Tokens,
    sessions: Sessions,
    hashes: HashQueue,
    strategies: Readonly<Record<string, Strategy>>,
  ) {
    super()
    this.#users = users
    this.#tokens = tokens
    this.#sessions = sessions
    this.#hashes = hashes
    this.#strategies = new Map(Object.entries(strategies))
    this.#readsHeaders = Object.values(strategies).some((strategy) => 'identify' in strategy)
  }

  setup(): void {
    this.#users.check()
  }

  async create(data: Record<string, unknown>, params: Params = {}): Promise<AuthenticationResult> {
    const { strategy } = data
    if (strategy === undefined) {
      throw new NotAuthenticated("A log-in names its strategy, such as 'local'")
    }
    const accessToken = strategy === 'jwt' ? data.accessToken : await this.#issue(data, params)
    const grant = this.#grantFor(accessToken, strategy as string)
    const account = await grant?.check()
    if (!grant || !account) {
      throw new NotAuthenticated('Invalid login')
    }
    const result = { ...grant.facts, user: account.user } as AuthenticationResult
    if (params.connection) {
      await this.#sessions.begin(params.connection, grant)
    } else if (params.provider) {
      this.app.emit('login', result, params)
    }
    return result
  }

  remove(_id: string | null, params: Params = {}): object {
    if (params.connection) {
      return this.#sessions.end(params.connection) ?? notLoggedIn()
    }
    const facts = this.#grantFor(bearerOf(params.headers), 'jwt')?.facts
    const result = facts && params.user ? { ...facts, user: params.user } : notLoggedIn()
    this.app.emit('logout', result, params)
    return result
  }

  /** Who is calling. A bad token is a 401, except where the caller may be asking for a new one. */
  identify({ connection, request: { headers } }: Origin, path: string): Awaitable<User | undefined> {
    if (connection) {
      return this.#sessions.userOf(connection)
    }
    const grant = this.grantInHeaders(headers)
    const mustHold = bearerOf(headers) !== undefined && path !== authenticationPath
    if (!grant && !mustHold) {
      return undefined
    }
    return Promise.resolve(grant?.check()).then((account) => {
      if (!account && mustHold) {
        throw new NotAuthenticated('The token is not valid, or has expired')
      }
      return account?.user
    })
  }

  /** What a request's or a handshake's headers may prove. */
  grantInHeaders(headers: IncomingHttpHeaders): Grant | undefined {
    const token = bearerOf(headers)
    if (token !== undefined) {
      return this.#grantFor(token, 'jwt')
    }
    if (!this.#readsHeaders) {
      return undefined
    }
    const check = async (): Promise<Account | undefined> => {
      for (const strategy of this.#strategies.values()) {
        const id = await strategy.identify?.(headers)
        if (isId(id)) {
          return this.#users.byId(id)
        }
      }
    }
    return { check, endsAt: Infinity, facts: {} }
  }

  async #issue(data: Record<string, unknown>, params: Params): Promise<string | undefined> {
    if (data.strategy !== 'local') {
      const id = await this.#strategies.get(data.strategy as string)?.login?.(data, params)
      const account = isId(id) ? await this.#users.byId(id) : undefined
      return account && this.#tokens.issue(account.key, account.hash)
    }
    const { email, password } = this.#users.credentialsIn(data)
    if (typeof email !== 'string' || typeof password !== 'string') {
      return undefined
    }
    const found = await this.#users.withEmail(email)
    // The token is bound to the hash that was checked, so a change of password meanwhile ends it too.
    const fits = await this.#hashes.run('log-in', params, () => passwordFits(password, found?.hash))
    return fits && found ? this.#tokens.issue(String(found.id), found.hash) : undefined
  }

  #grantFor(accessToken: unknown, strategy: string): Grant | undefined {
    const payload = this.#tokens.read(accessToken)
    if (!payload) {
      return undefined
    }
    const check = async (): Promise<Account | undefined> => {
      const account = await this.#users.byId(payload.sub)
      return account && this.#tokens.digestOf(account.hash) === payload.pwd ? account : undefined
    }
    return { check, endsAt: payload.exp * 1000, facts: { accessToken, authentication: { strategy, payload } } }
  }
}

function isId(id: unknown): id is string | number {
  return typeof id === 'string' || typeof id === 'number'
}

function notLoggedIn(): never {
  throw new NotAuthenticated('You are not logged in')
}
