import { createHmac, randomUUID } from 'node:crypto'
import { loadFastJwt } from './peers'

const { createSigner, createVerifier } = loadFastJwt()

const audience = 'alula/1'

/** What a token says. The audience names the format's version. */
export interface Payload {
  /** The user's id, as text. */
  sub: string
  /** A keyed digest of the password's hash, so that changing the password ends the token. */
  pwd: string
  /** When it expires, in seconds since 1970. */
  exp: number
  /** Tells one token from another. */
  jti?: string
  /** The id of its session, where the app keeps sessions. */
  sid?: string
}

/** The id of a token's row among the sessions. A token with no session gets a row only when it is logged out. */
export function sessionIdOf({ sid, jti, sub, exp }: Payload): string {
  return sid ?? jti ?? `${exp} ${sub}`
}

/** Signs and checks an app's tokens, with HS256 and nothing else. */
export class Tokens {
  readonly #secret: string
  readonly #sign: (payload: object) => string
  readonly #verify: (token: string) => unknown

  constructor(secret: string, expiresInSeconds: number) {
    this.#secret = secret
    this.#sign = createSigner({ key: secret, algorithm: 'HS256', aud: audience, expiresIn: expiresInSeconds * 1000 })
    this.#verify = createVerifier({
      key: secret,
      algorithms: ['HS256'],
      allowedAud: audience,
      requiredClaims: ['sub', 'pwd', 'exp', 'aud'],
    })
  }

  issue(sub: string, hash: unknown, hasSession: boolean): string {
    const jti = randomUUID()
    return this.#sign({ sub, pwd: this.digestOf(hash), jti, ...(hasSession && { sid: jti }) })
  }

  /** What a valid token says, or `undefined`. */
  read(token: unknown): Payload | undefined {
    try {
      return this.#verify(token as string) as Payload
    } catch {
      return undefined
    }
  }

  digestOf(hash: unknown): string {
    return createHmac('sha256', this.#secret)
      .update(`password ${typeof hash === 'string' ? hash : ''}`)
      .digest('base64url')
      .slice(0, 22)
  }
}
