import { authenticated, type App, type RateLimitOptions } from '../index'
import { authenticationPath, sessionKey, userKey } from '../logins/credential'
import { warnOfOpenEvents } from '../logins/open-events'
import { SocketLogins } from '../logins/socket-logins'
import { definePlugin, type PluginHost } from '../plugin'
import { trimSlashes } from '../values/paths'
import { limitAttempts } from './attempts'
import { AuthenticationService, type Parts } from './authentication-service'
import { Credentials, type Strategy } from './credentials'
import { HashQueue } from './hash-queue'
import { mistakes } from './mistakes'
import { PasswordConfirmation } from './password-confirmation'
import { PasswordLogins, type VerifyOldHash } from './password-logins'
import { redactHashes } from './passwords'
import { SessionCleanup } from './session-cleanup'
import { Sessions } from './sessions'
import { Tokens } from './tokens'
import { UserCache } from './user-cache'
import { UserWrites } from './user-writes'
import { Users } from './users'
import { warnOfWritableRoles } from './warnings'

export type { AuthenticationResult } from './authentication-service'
export type { Strategy } from './credentials'
export type { Session } from './session'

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
  /** The path of a store for sessions. A log-out then ends its token, and users can list and end their sessions. */
  sessions?: string
  /** Whether a client must send `currentPassword` to change its own email or password. Default: `false`. */
  confirmPassword?: boolean
  /**
   * Checks a password against a hash that another program made. At a log-in that passes, Alula's own hash replaces it.
   *
   * @example
   * verifyOldHash: (password, hash) => bcrypt.compare(password, hash)
   */
  verifyOldHash?: VerifyOldHash
  /**
   * For how many seconds a token's user is kept in memory. Any change that Alula sees ends an entry at once. Instances
   * that share no change log see each other's changes, log-outs included, only when an entry expires. Default: off.
   */
  userCache?: number
}

/**
 * Adds password and token log-in at `/authentication`, and sets `params.user` before any middleware.
 *
 * @example
 * app.configure(authentication({ secret: process.env.SECRET }))
 */
export function authentication(options: AuthenticationOptions): (app: App) => void {
  const { secret, expiresIn = 86_400, attempts = { max: 20 }, strategies = {}, userCache = 0, verifyOldHash } = options
  if (typeof secret !== 'string' || secret.length < 32) {
    throw mistakes.weakSecret()
  }
  if (!Number.isFinite(expiresIn) || expiresIn <= 0) {
    throw mistakes.badExpiry()
  }
  if (!Number.isFinite(userCache) || userCache < 0) {
    throw mistakes.badUserCache()
  }
  const names = {
    path: trimSlashes(options.users ?? 'users'),
    email: options.emailField ?? 'email',
    password: options.passwordField ?? 'password',
  }

  return definePlugin('authentication()', (host) => {
    const users = new Users(host, names)
    const hashes = new HashQueue(host.limits.hashesPerAddress)
    const credentialParts = {
      users,
      tokens: new Tokens(secret, expiresIn),
      sessions: options.sessions === undefined ? undefined : new Sessions(host, users, trimSlashes(options.sessions)),
      cache: userCache > 0 ? new UserCache(host, users, userCache) : undefined,
      strategies: new Map(Object.entries(strategies)),
    }
    const parts: Parts = {
      ...credentialParts,
      credentials: new Credentials(credentialParts),
      passwords: new PasswordLogins(host, users, hashes, verifyOldHash),
      sockets: new SocketLogins(host),
    }
    const countAttempt = limitAttempts(host.app, hashes, attempts)
    if (options.confirmPassword) {
      // Before the users' other extension, so that nothing is hashed or looked up for a change that is refused.
      const confirmationParts = { users, passwords: parts.passwords, countAttempt }
      host.extendService(
        names.path,
        (service, fieldFor) => new PasswordConfirmation(confirmationParts, service, fieldFor),
      )
    }
    host.onStart(() => users.check(verifyOldHash !== undefined))
    protectUsers(host, users, hashes)
    keepSessions(host, parts, expiresIn)
    identifyCallers(host, parts, hashes)
    new AuthenticationService(parts).mountIn(host.app)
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

function protectUsers(host: PluginHost, users: Users, hashes: HashQueue): void {
  const { path, password } = users.names
  const rolesFields = new Map<string, string | undefined>()
  host.extendService(
    path,
    (service, fieldFor) => {
      rolesFields.set(service.path, fieldFor('roles'))
      return new UserWrites(users, hashes, service, fieldFor)
    },
    'users',
  )
  host.redact((text, field) => redactHashes(text, field === password))
  host.onStart(({ services }) => {
    warnOfOpenEvents(host.app, services)
    for (const service of services.filter((one) => rolesFields.has(one.path))) {
      warnOfWritableRoles(host.app, service, rolesFields.get(service.path))
    }
  })
}

function keepSessions(host: PluginHost, { sessions, sockets, users, tokens }: Parts, expiresIn: number): void {
  if (!sessions) {
    return
  }
  // Said apart, since only a ready-made rule tells OpenAPI and `alula routes` that strangers are refused.
  host.extendService(sessions.path, () => ({ access: authenticated }))
  host.extendService(sessions.path, () => sessions.extension)
  host.follow(sessions.path, (change) => sockets.checkAgain(change.op === 'reset' ? undefined : sessionKey(change.id)))
  host.onStart(() => sessions.check())
  new SessionCleanup(host, sessions, users, tokens).attach(expiresIn)
}

function identifyCallers(host: PluginHost, { credentials, sockets, users }: Parts, hashes: HashQueue): void {
  host.identify(({ connection, request }, path) => {
    hashes.noteRequest(request)
    return connection ? sockets.userOf(connection) : credentials.userOfRequest(request.headers, path)
  })
  host.app.on('connection', async (connection) => {
    const credential = credentials.ofHandshake(connection.headers)
    if (credential) {
      await sockets.logIn(connection, credential)
    }
  })
  host.follow(users.names.path, (change) => sockets.checkAgain(change.op === 'reset' ? undefined : userKey(change.id)))
}
