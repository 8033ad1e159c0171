import { hash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { User } from '../index'
import { bearerIn, sessionKey, userKey, type Credential, type Identity } from '../logins/credential'
import { isRecord, type Fields } from '../values/records'
import { mayUseCookie } from './cookie-origin'
import { fetchHeadersOf } from './headers'
import type { BetterAuthInstance } from './instance'

/** A cached cookie would outlive a revoked session, and a refresh would set a cookie that nobody is sent. */
const query = { disableCookieCache: true, disableRefresh: true }

/** The key of a session. It travels to other instances, so it does not contain the token. */
export function keyOfToken(token: unknown): string {
  return sessionKey(hash('sha256', String(token), 'base64url'))
}

/** What the headers of a request or a handshake may prove: a bearer token, or else a cookie. */
export function credentialIn(auth: BetterAuthInstance, headers: IncomingHttpHeaders): Credential | undefined {
  const token = bearerIn(headers)
  if (token !== undefined) {
    return tokenCredential(auth, token, headers)
  }
  if (headers.cookie === undefined) {
    return undefined
  }
  const withCookie = fetchHeadersOf({ ...headers, authorization: undefined })
  return {
    check: async () =>
      (await mayUseCookie(await auth.$context, withCookie)) ? identityOf(auth, withCookie) : undefined,
    end: () => auth.api.signOut({ headers: withCookie }),
    details: {},
  }
}

/** A session's token as a credential. It holds only where Better Auth has its `bearer` plugin. */
export function tokenCredential(
  auth: BetterAuthInstance,
  accessToken: unknown,
  headers: IncomingHttpHeaders | undefined,
): Credential | undefined {
  if (typeof accessToken !== 'string' || !/^[!-~]+$/.test(accessToken)) {
    return undefined
  }
  // Without the cookie, which Better Auth would fall back on for a bad token, whatever site sent it.
  const withToken = fetchHeadersOf({ ...headers, cookie: undefined, authorization: `Bearer ${accessToken}` })
  return {
    check: () => identityOf(auth, withToken),
    end: () => auth.api.signOut({ headers: withToken }),
    details: { accessToken, authentication: { strategy: 'jwt' } },
  }
}

async function identityOf(auth: BetterAuthInstance, headers: Headers): Promise<Identity | undefined> {
  const found = await auth.api.getSession({ headers, query })
  if (!isRecord(found) || !isRecord(found.user) || !isRecord(found.session)) {
    return undefined
  }
  const { user, session } = found
  return {
    user: withRoles(user),
    keys: [userKey(user.id), keyOfToken(session.token)],
    expiresAt: new Date(session.expiresAt as Date).getTime() || Infinity,
  }
}

/** Better Auth's admin plugin keeps a user's roles in `role`, joined by commas, and `role()` looks in `roles`. */
function withRoles(user: Fields): User {
  if (Array.isArray(user.roles) || typeof user.role !== 'string') {
    return user
  }
  return { ...user, roles: user.role.split(',').map((role) => role.trim()) }
}
