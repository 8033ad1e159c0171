import type { Params } from '../index'
import type { Credential } from '../logins/credential'
import { LoginService, refuseLogIn } from '../logins/login-service'
import type { SocketLogins } from '../logins/socket-logins'
import { credentialIn, tokenCredential } from './credentials'
import type { BetterAuthInstance } from './instance'

/** Takes a session's token as Alula's and Feathers' clients send one, since a browser cannot set a handshake's headers. */
export class TokenService extends LoginService {
  readonly #auth: BetterAuthInstance

  constructor(auth: BetterAuthInstance, sockets: SocketLogins) {
    super(sockets)
    this.#auth = auth
  }

  async create({ strategy, accessToken }: Record<string, unknown>, params: Params = {}): Promise<object> {
    const credential = strategy === 'jwt' ? tokenCredential(this.#auth, accessToken, params.headers) : undefined
    return (await this.logIn(credential, params)) ?? refuseLogIn()
  }

  protected credentialOf({ headers }: Params): Credential | undefined {
    return headers && credentialIn(this.#auth, headers)
  }
}
