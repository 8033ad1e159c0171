import type { FastifyRequest } from 'fastify'
import { Forbidden } from '../errors/http'
import { listOf } from '../values/records'

/** Which other origins' pages may call the app. */
export interface CorsOptions {
  /** `true` for any origin, or those allowed, such as `https://app.example.com`. */
  origin: boolean | string | RegExp | readonly (string | RegExp)[]
  /** Whether their requests may carry cookies. */
  credentials?: boolean
}

/** The one rule for which foreign origins are let in, on every transport. */
export function allowsOrigin(cors: CorsOptions | undefined, origin: string): boolean {
  return listOf(cors?.origin ?? false).some((allowed) => {
    if (allowed instanceof RegExp) {
      // Not `test`, which keeps a position between calls where the pattern has the g flag.
      return origin.search(allowed) >= 0
    }
    return allowed === true || allowed === '*' || allowed === origin
  })
}

/** Refuses a foreign origin's handshake. Browsers apply no same-origin rule to sockets, so the server must. */
export function checkOrigin(cors: CorsOptions | undefined, request: FastifyRequest): void {
  const { origin } = request.headers
  if (origin === undefined || allowsOrigin(cors, origin)) {
    return
  }
  if (URL.canParse(origin) && new URL(origin).host === request.host.toLowerCase()) {
    return
  }
  throw new Forbidden("This origin may not connect. Allow it in the app's cors option")
}
