import { NotAuthenticated, type Params, type User } from '../index'
import { bearerIn, type Credential } from '../logins/credential'
import { LoginService, refuseLogIn } from '../logins/login-service'
import type { SocketLogins } from '../logins/socket-logins'
import { isId, type CredentialParts, type Credentials } from './credentials'
import type { PasswordLogins } from './password-logins'
import type { Payload } from './tokens'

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
export interface Parts extends CredentialParts {
  readonly credentials: Credentials
  readonly passwords: PasswordLogins
  readonly sockets: SocketLogins
}

/** Logs in by a password, a token or a strategy of the app's own. */
export class AuthenticationService extends LoginService {
  readonly #parts: Parts

  constructor(parts: Parts) {
    super(parts.sockets)
    this.#parts = parts
  }

  async create(data: Record<string, unknown>, params: Params = {}): Promise<object> {
    const { credentials, tokens, sessions } = this.#parts
    if (data.strategy === undefined) {
      throw new NotAuthenticated("A log-in names its strategy, such as 'local'")
    }
    if (data.strategy === 'jwt') {
      return (await this.logIn(credentials.ofToken(data.accessToken, 'jwt'), params)) ?? refuseLogIn()
    }
    const { id, hash } = (await this.#provenUser(data, params)) ?? refuseLogIn()
    // The token is bound to the hash that was checked, so a change of password meanwhile ends it too.
    const token = tokens.issue(String(id), hash, sessions !== undefined)
    const payload = tokens.read(token) ?? refuseLogIn()
    await sessions?.open(payload, params)
    let result: object | undefined
    try {
      result = await this.logIn(credentials.ofToken(token, data.strategy as string), params)
      return result ?? refuseLogIn()
    } finally {
      if (!result) {
        await sessions?.end(payload)
      }
    }
  }

  protected credentialOf({ headers }: Params): Credential | undefined {
    return this.#parts.credentials.ofToken(bearerIn(headers), 'jwt')
  }

  async #provenUser(
    data: Record<string, unknown>,
    params: Params,
  ): Promise<{ id: unknown; hash: unknown } | undefined> {
    const { users, passwords, strategies } = this.#parts
    if (data.strategy !== 'local') {
      const id = await strategies.get(data.strategy)?.login?.(data, params)
      const account = isId(id) ? await users.byId(id) : undefined
      return account && { id: account.key, hash: account.hash }
    }
    const { [users.names.email]: email, [users.names.password]: password } = data
    const isComplete = typeof email === 'string' && typeof password === 'string'
    return isComplete ? passwords.userWith(email, password, params) : undefined
  }
}
