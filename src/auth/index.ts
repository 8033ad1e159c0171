import { rateLimit, type App, type HookContext, type RateLimitOptions } from '../index'
import { definePlugin, type PluginHost } from '../plugin'
import { trimSlashes } from '../values/paths'
import { isRecord } from '../values/records'
import {
  authenticationPath,
  AuthenticationService,
  credentialIn,
  identify,
  type Parts,
  type Strategy,
} from './authentication-service'
import { HashQueue } from './hash-queue'
import { mistakes } from './mistakes'
import { redactHashes } from './passwords'
import { SocketLogins } from './socket-logins'
import { Tokens } from './tokens'
import { UserWrites } from './user-writes'
import { Users } from './users'
import { warnOfOpenEvents, warnOfWritableRoles } from './warnings'

export type { AuthenticationResult, Strategy } from './authentication-service'

/** What `authentication` takes. */
export interface AuthenticationOptions {
  /** Signs the tokens. At least 32 characters. */
  secret: string | undefined
  /** The path of the users service. Default: `'users'`. */
  users?: string
  /** The field that a user logs in by. Default: `'email'`. */
  emailField?: string
  /** The field that holds the password. Default: `'password'`. */
  passwordField?: string
  /** How long a token lasts, in seconds. Default: one day. */
  expiresIn?: number
  /** The limit on log-in attempts, or `false` for none. Default: 20 a minute for each address. */
  attempts?: RateLimitOptions | false
  /** More ways to log in, by name. */
  strategies?: Readonly<Record<string, Strategy>>
}

/**
 * Adds password and token log-in at `/authentication`, and sets `params.user` before any middleware.
 *
 * @example
 * app.configure(authentication({ secret: process.env.SECRET }))
 */
export function authentication(options: AuthenticationOptions): (app: App) => void {
  const { secret, expiresIn = 86_400, attempts = { max: 20 }, strategies = {} } = options
  if (typeof secret !== 'string' || secret.length < 32) {
    throw mistakes.weakSecret()
  }
  if (!Number.isFinite(expiresIn) || expiresIn <= 0) {
    throw mistakes.badExpiry()
  }
  const names = {
    path: trimSlashes(options.users ?? 'users'),
    email: options.emailField ?? 'email',
    password: options.passwordField ?? 'password',
  }

  return definePlugin('authentication()', (host) => {
    const parts: Parts = {
      users: new Users(host, names),
      tokens: new Tokens(secret, expiresIn),
      sockets: new SocketLogins(host),
      hashes: new HashQueue(host.limits.hashesPerAddress),
      strategies: new Map(Object.entries(strategies)),
    }
    protectUsers(host, parts)
    mountLogIn(host.app, parts, attempts)
    host.identify((caller, path) => identify(parts, caller, path))
    host.app.on('connection', async (connection) => {
      const credential = credentialIn(parts, connection.headers)
      if (credential) {
        await parts.sockets.logIn(connection, credential)
      }
    })
    // For plugins that describe the app, as openapi does.
    host.app.set('alula/auth', {
      path: authenticationPath,
      users: names.path,
      emailField: names.email,
      passwordField: names.password,
      strategies: Object.keys(strategies).filter((name) => strategies[name]?.login !== undefined),
    })
  })
}

function protectUsers(host: PluginHost, { users, hashes, sockets }: Parts): void {
  const { path, password } = users.names
  const rolesFields = new Map<string, string | undefined>()
  host.extendService(path, (service, fieldFor) => {
    rolesFields.set(service.path, fieldFor('roles'))
    return new UserWrites(users, hashes, service, fieldFor)
  })
  host.follow(path, (change) => sockets.checkAgain(change.op === 'reset' ? undefined : String(change.id)))
  host.redact((text, field) => redactHashes(text, field === password))
  host.onStart(({ services }) => {
    users.check()
    warnOfOpenEvents(host.app, services)
    for (const service of services.filter((one) => rolesFields.has(one.path))) {
      warnOfWritableRoles(host.app, service, rolesFields.get(service.path))
    }
  })
}

function mountLogIn(app: App, parts: Parts, attempts: RateLimitOptions | false): void {
  if (attempts) {
    const limit = rateLimit({
      name: authenticationPath,
      key: ({ ip }) => ip,
      // A token cannot be guessed, and every client that reconnects presents one.
      when: ({ action, body }) => action === 'create' && !(isRecord(body) && body.strategy === 'jwt'),
      ...attempts,
    })
    app.all(authenticationPath, [limit])
  }
  app.use(authenticationPath, new AuthenticationService(parts), { broadcast: false })
  app.service(authenticationPath).hooks({ before: sendNoEvent })
}

/** A token must not reach listeners on other instances, or the log. */
function sendNoEvent(context: HookContext): void {
  context.event = null
}
