import type { IncomingHttpHeaders } from 'node:http'
import { NotAuthenticated, type User } from '../index'

/** Whom a credential proves the caller to be. */
export interface Identity {
  readonly user: User
  /** Name the records that this rests on, such as the user's and the session's. See `SocketLogins.checkAgain`. */
  readonly keys: readonly string[]
  /** When the credential must be checked again, in milliseconds since 1970. */
  readonly expiresAt: number
}

/** Why a caller counts as logged in. */
export interface Credential {
  /** Gives the identity, as long as the credential still holds. */
  readonly check: () => Promise<Identity | undefined>
  /** Makes the credential useless from now on, where that is possible. */
  readonly end?: (() => Promise<unknown>) | undefined
  /** The identity's keys, where they are known before the first check. */
  readonly keys?: readonly string[]
  /** What a log-in's answer, and the `login` and `logout` events, have beside the user. */
  readonly details: object
}

/** The token of an `Authorization: Bearer` header. */
export function bearerIn(headers: IncomingHttpHeaders | undefined): string | undefined {
  return /^Bearer +(\S+)$/i.exec(headers?.authorization ?? '')?.[1]
}

/** Where clients log in and out. */
export const authenticationPath = 'authentication'

/** A bad bearer token is a 401, except where the caller may be asking for a new one. */
export function refuseBadToken(path: string): undefined {
  if (path !== authenticationPath) {
    throw new NotAuthenticated('The token is not valid, or has expired')
  }
  return undefined
}

/** The key of the identities that rest on a user's record. */
export function userKey(id: unknown): string {
  return `user ${String(id)}`
}

/** The key of the identities that rest on a session. */
export function sessionKey(id: unknown): string {
  return `session ${String(id)}`
}
