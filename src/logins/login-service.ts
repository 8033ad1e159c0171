import { NotAuthenticated, Service, type App, type HookContext, type Params, type User } from '../index'
import { authenticationPath, type Credential } from './credential'
import type { SocketLogins } from './socket-logins'

/** What the `authentication` service does for any kind of credential: `create` logs in, and `remove` logs out. */
export abstract class LoginService extends Service<object> {
  readonly options = { allowRemoveAll: true }
  readonly #sockets: SocketLogins

  constructor(sockets: SocketLogins) {
    super()
    this.#sockets = sockets
  }

  mountIn(app: App): void {
    app.use(authenticationPath, this, { broadcast: false })
    app.service(authenticationPath).hooks({ before: sendNoEvent })
  }

  async remove(_id: string | null, params: Params = {}): Promise<object> {
    const { connection } = params
    const credential = connection ? this.#sockets.credentialOf(connection) : this.credentialOf(params)
    const user = connection ? connection.user : params.user
    if (!credential || !user) {
      throw new NotAuthenticated('You are not logged in')
    }
    const result = { ...credential.details, user }
    // The socket goes first, so that it is logged out even where the session cannot be ended.
    if (connection) {
      this.#sockets.logOut(connection)
    }
    await credential.end?.()
    if (!connection) {
      this.app.emit('logout', result, params)
    }
    return result
  }

  /** The credential that a log-out over HTTP is for. */
  protected abstract credentialOf(params: Params): Credential | undefined

  /** Logs the caller in, or gives `undefined` where the credential does not hold. */
  protected async logIn(credential: Credential | undefined, params: Params): Promise<{ user: User } | undefined> {
    const identity = await credential?.check()
    if (!credential || !identity) {
      return undefined
    }
    const result = { ...credential.details, user: identity.user }
    if (params.connection) {
      await this.#sockets.logIn(params.connection, credential)
    } else if (params.provider) {
      this.app.emit('login', result, params)
    }
    return result
  }
}

/** The one answer to every failed log-in, which does not say what was wrong. */
export function refuseLogIn(): never {
  throw new NotAuthenticated('Invalid login')
}

/** A token must not reach listeners on other instances, or the log. */
function sendNoEvent(context: HookContext): void {
  context.event = null
}
