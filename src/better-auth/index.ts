import type { App } from '../index'
import { authenticationPath, bearerIn, refuseBadToken } from '../logins/credential'
import { warnOfOpenEvents } from '../logins/open-events'
import { SocketLogins } from '../logins/socket-logins'
import { definePlugin, type PluginHost } from '../plugin'
import { AccountChanges } from './account-changes'
import { credentialIn } from './credentials'
import type { BetterAuthContext, BetterAuthInstance } from './instance'
import { mistakes } from './mistakes'
import { serveRoutes } from './routes'
import { TokenService } from './token-service'

export type { BetterAuthInstance } from './instance'

/** What `betterAuth` takes beside the instance. */
export interface BetterAuthOptions {
  /** How often each open socket's session is read again, in seconds, for changes that another program made. Default: 60. */
  recheckEvery?: number
}

/**
 * Serves the routes of your Better Auth instance, and sets `params.user` from its cookie or bearer token on every transport.
 *
 * @example
 * import { betterAuth as createAuth } from 'better-auth'
 *
 * const auth = createAuth({ database, emailAndPassword: { enabled: true } })
 * app.configure(betterAuth(auth))
 */
export function betterAuth(auth: BetterAuthInstance, options: BetterAuthOptions = {}): (app: App) => void {
  const { recheckEvery = 60 } = options
  const lack = (['handler', 'api', '$context'] as const).find((name) => !auth?.[name])
  if (lack) {
    throw mistakes.notBetterAuth(lack)
  }
  if (typeof recheckEvery !== 'number' || !(recheckEvery > 0)) {
    throw mistakes.badRecheck()
  }

  return definePlugin('betterAuth()', (host) => {
    const sockets = new SocketLogins(host, recheckEvery * 1000)
    const changes = new AccountChanges(host, sockets)
    new TokenService(auth, sockets).mountIn(host.app)
    identifyCallers(host, auth, sockets)
    host.onStart(async ({ fastify, services }) => {
      const context = await auth.$context
      checkRolesAreClosed(context)
      changes.watch(context.internalAdapter)
      serveRoutes(fastify, context, (request) => changes.during(() => auth.handler(request)))
      warnOfOpenEvents(host.app, services)
    })
    // For plugins that describe the app, as openapi does.
    host.app.set('alula/auth', { path: authenticationPath })
  })
}

function identifyCallers(host: PluginHost, auth: BetterAuthInstance, sockets: SocketLogins): void {
  host.identify(({ connection, request: { headers } }, path) => {
    if (connection) {
      return sockets.userOf(connection)
    }
    // A cookie outlives its session, so a stale one makes a stranger and no 401.
    const refuse = (): undefined => (bearerIn(headers) === undefined ? undefined : refuseBadToken(path))
    const credential = credentialIn(auth, headers)
    return credential ? credential.check().then((identity) => identity?.user ?? refuse()) : refuse()
  })
  host.app.on('connection', async (connection) => {
    const credential = credentialIn(auth, connection.headers)
    if (credential) {
      await sockets.logIn(connection, credential)
    }
  })
}

/** Better Auth takes an additional field from a sign-up unless it is told not to. */
function checkRolesAreClosed({ options }: BetterAuthContext): void {
  for (const name of ['role', 'roles']) {
    const field = options.user?.additionalFields?.[name]
    if (field && field.input !== false) {
      throw mistakes.writableRoles(name)
    }
  }
}
