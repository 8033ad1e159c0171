import type { App } from '../app/app'
import { extensionsOf } from '../call/extensions'
import { admitsEveryone, type MiddlewareFunction } from '../guards/middleware'
import { rateLimit, type RateLimitOptions } from '../guards/rate-limit'
import { trimSlashes } from '../transports/gateway'
import type { HookContext } from '../hooks/types'
import { isRecord } from '../values/records'
import { authenticationPath, AuthenticationService, type Strategy } from './authentication-service'
import { HashQueue } from './hash-queue'
import { mistakes } from './mistakes'
import { redactHashes } from './passwords'
import { Sessions } from './sessions'
import { Tokens } from './tokens'
import { Users } from './users'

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

  return (app) => {
    const extensions = extensionsOf(app)
    const hashes = new HashQueue(extensions.limits!.hashesPerAddress)
    const sessions = new Sessions(app)
    const users = new Users(app, names, hashes, (key) => sessions.changed(key))
    const service = new AuthenticationService(users, new Tokens(secret, expiresIn), sessions, hashes, strategies)
    extensions.leakGuard!.addRedactor((text, field) => redactHashes(text, field === names.password))

    extensions.identify = (origin, path) => {
      hashes.noteRequest(origin.request)
      return service.identify(origin, path)
    }
    extensions.amendmentFor = (mount) => users.amendmentFor(mount)
    extensions.usersSettled = () => sessions.rechecks
    extensions.login = {
      path: authenticationPath,
      users: names.path,
      emailField: names.email,
      passwordField: names.password,
      strategies: Object.keys(strategies).filter((name) => 'login' in strategies[name]!),
    }
    // A users service that is already in use must hash from now on, and not only from the start.
    app.findService(names.path)

    if (attempts) {
      const limit = rateLimit({ name: authenticationPath, key: ({ ip }) => ip, ...attempts })
      // A token cannot be guessed, and every reconnecting client presents one.
      const limitAttempts: MiddlewareFunction = (req, res) =>
        req.action !== 'create' || (isRecord(req.body) && req.body.strategy === 'jwt') || limit(req, res)
      admitsEveryone.add(limitAttempts)
      app.all(authenticationPath, [limitAttempts])
    }
    app.service(authenticationPath, service).hooks({ before: sendNoEvent })
    app.on('connection', async (connection) => {
      const grant = service.grantInHeaders(connection.headers)
      if (grant) {
        await sessions.begin(connection, grant)
      }
    })
  }
}

function sendNoEvent(context: HookContext): void {
  context.event = null
}
