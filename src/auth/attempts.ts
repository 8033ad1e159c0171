import { rateLimit, type App, type Params, type RateLimitOptions, type Request, type Response } from '../index'
import { authenticationPath } from '../logins/credential'
import { withoutPort } from '../values/addresses'
import { isRecord, type Fields } from '../values/records'
import type { HashQueue } from './hash-queue'

/** Counts a check of a password as the log-in with this data would be counted. It throws a 429 past the limit. */
export type CountAttempt = (data: Fields, params: Params) => Promise<void>

/** Limits the log-ins, and gives the function that counts other guesses at a password against the same limit. */
export function limitAttempts(app: App, hashes: HashQueue, options: RateLimitOptions | false): CountAttempt {
  if (!options) {
    return () => Promise.resolve()
  }
  const limit = rateLimit({
    name: authenticationPath,
    key: ({ ip }) => ip,
    // A token cannot be guessed, and every client that reconnects presents one.
    when: ({ action, body }) => action === 'create' && !(isRecord(body) && body.strategy === 'jwt'),
    ...options,
  })
  app.all(authenticationPath, [limit])

  return async (body, params) => {
    const raw = hashes.requestOf(params)
    // The options' `key` and `when` are written for log-ins, so they are shown one.
    const logIn: Partial<Request> = {
      app,
      path: authenticationPath,
      action: 'create',
      params: {},
      query: {},
      body,
      recheck: false,
      ip: withoutPort(raw?.ip ?? ''),
      headers: params.headers ?? {},
      provider: params.provider,
      serviceParams: params,
      raw: raw as Request['raw'],
    }
    // A rate limit refuses by throwing, and never touches the response.
    await limit(logIn as Request, {} as Response)
  }
}
