import type { IncomingHttpHeaders } from 'node:http'
import { NotAuthenticated, Service, type Params, type User } from '../index'
import type { CallerInfo } from '../plugin'
import type { Awaitable } from '../values/awaitable'
import type { HashQueue } from './hash-queue'
import { passwordFits } from './passwords'
import type { Credential, SocketLogins } from './socket-logins'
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

/** What the service is made of. */
export interface Parts {
  readonly users: Users
  readonly tokens: Tokens
  readonly sockets: SocketLogins
  readonly hashes: HashQueue
  readonly strategies: ReadonlyMap<unknown, Strategy>
}

/** Where the service is mounted. */
export const authenticationPath = 'authentication'

/** Logs in with `create`, and logs out with `remove`. */
export class AuthenticationService extends Service<object> {
  readonly options = { allowRemoveAll: true }
  readonly #parts: Parts

  constructor(parts: Parts) {
    super()
    this.#parts = parts
  }

  async create(data: Record<string, unknown>, params: Params = {}): Promise<AuthenticationResult> {
    const { strategy } = data
    if (strategy === undefined) {
      throw new NotAuthenticated("A log-in names its strategy, such as 'local'")
    }
    const accessToken = await this.#tokenFor(data, params)
    const credential = tokenCredential(this.#parts, accessToken, strategy as string)
    const account = await credential?.check()
    if (!credential || !account) {
      throw new NotAuthenticated('Invalid login')
    }
    const result = { ...credential.details, user: account.user } as AuthenticationResult
    if (params.connection) {
      await this.#parts.sockets.logIn(params.connection, credential)
    } else if (params.provider) {
      this.app.emit('login', result, params)
    }
    return result
  }

  remove(_id: string | null, params: Params = {}): object {
    if (params.connection) {
      return this.#parts.sockets.logOut(params.connection) ?? refuseLogOut()
    }
    const details = tokenCredential(this.#parts, bearerIn(params.headers), 'jwt')?.details
    const result = details && params.user ? { ...details, user: params.user } : refuseLogOut()
    this.app.emit('logout', result, params)
    return result
  }

  async #tokenFor(data: Record<string, unknown>, params: Params): Promise<unknown> {
    const { users, tokens, hashes, strategies } = this.#parts
    if (data.strategy === 'jwt') {
      return data.accessToken
    }
    if (data.strategy !== 'local') {
      const id = await strategies.get(data.strategy)?.login?.(data, params)
      const account = isId(id) ? await users.byId(id) : undefined
      return account && tokens.issue(account.key, account.hash)
    }
    const { [users.names.email]: email, [users.names.password]: password } = data
    if (typeof email !== 'string' || typeof password !== 'string') {
      return undefined
    }
    const found = await users.withEmail(email)
    const fits = await hashes.run('log-in', params, () => passwordFits(password, found?.hash))
    // The token is bound to the hash that was checked, so a change of password meanwhile ends it too.
    return fits && found ? tokens.issue(String(found.id), found.hash) : undefined
  }
}

/** Who is calling. A bad token is a 401, except where the caller may be asking for a new one. */
export function identify(parts: Parts, { connection, request }: CallerInfo, path: string): Awaitable<User | undefined> {
  parts.hashes.noteRequest(request)
  if (connection) {
    return parts.sockets.userOf(connection)
  }
  const credential = credentialIn(parts, request.headers)
  const mustHold = bearerIn(request.headers) !== undefined && path !== authenticationPath
  if (!credential && !mustHold) {
    return undefined
  }
  return Promise.resolve(credential?.check()).then((account) => {
    if (!account && mustHold) {
      throw new NotAuthenticated('The token is not valid, or has expired')
    }
    return account?.user
  })
}

/** What a request's or a handshake's headers may prove. */
export function credentialIn(parts: Parts, headers: IncomingHttpHeaders): Credential | undefined {
  const token = bearerIn(headers)
  if (token !== undefined) {
    return tokenCredential(parts, token, 'jwt')
  }
  const strategies = [...parts.strategies.values()].filter((strategy) => 'identify' in strategy)
  if (strategies.length === 0) {
    return undefined
  }
  const check = async (): Promise<Account | undefined> => {
    for (const strategy of strategies) {
      const id = await strategy.identify?.(headers)
      if (isId(id)) {
        return parts.users.byId(id)
      }
    }
    return undefined
  }
  return { check, expiresAt: Infinity, details: {} }
}

function tokenCredential({ tokens, users }: Parts, accessToken: unknown, strategy: string): Credential | undefined {
  const payload = tokens.read(accessToken)
  if (!payload) {
    return undefined
  }
  const check = async (): Promise<Account | undefined> => {
    const account = await users.byId(payload.sub)
    return account && tokens.digestOf(account.hash) === payload.pwd ? account : undefined
  }
  return { check, expiresAt: payload.exp * 1000, details: { accessToken, authentication: { strategy, payload } } }
}

function bearerIn(headers: IncomingHttpHeaders | undefined): string | undefined {
  return /^Bearer +(\S+)$/i.exec(headers?.authorization ?? '')?.[1]
}

function isId(id: unknown): id is string | number {
  return typeof id === 'string' || typeof id === 'number'
}

function refuseLogOut(): never {
  throw new NotAuthenticated('You are not logged in')
}
