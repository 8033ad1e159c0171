import type { BetterAuthContext } from './instance'

/**
 * Whether a request's cookie may count. A browser sends it with other sites' forms, images and sockets too, so it counts
 * only where the page that made the request is the app's own, or among Better Auth's `trustedOrigins`.
 */
export async function mayUseCookie(context: BetterAuthContext, headers: Headers): Promise<boolean> {
  const site = headers.get('sec-fetch-site')
  if (site === 'same-origin') {
    return true
  }
  const page = headers.get('origin') ?? headers.get('referer')
  if (page === null) {
    // The user typed the address, or the caller is no browser.
    return site === null || site === 'none'
  }
  if (context.isTrustedOrigin(page)) {
    return true
  }
  const host = headers.get('host')
  if (context.baseURL === '' && URL.canParse(page) && new URL(page).host === host?.toLowerCase()) {
    return true
  }
  return isTrustedForRequest(context, page, headers)
}

/** Asks a `trustedOrigins` that is a function, as Better Auth does for each request to its own routes. */
async function isTrustedForRequest(context: BetterAuthContext, page: string, headers: Headers): Promise<boolean> {
  const url = context.baseURL || `http://${headers.get('host')}`
  if (typeof context.options.trustedOrigins !== 'function' || !URL.canParse(url)) {
    return false
  }
  const originsFor = context.options.trustedOrigins as (request: Request) => Promise<unknown[]>
  const origins = await originsFor(new Request(url, { headers }))
  return context.isTrustedOrigin.call({ trustedOrigins: origins.filter(Boolean) }, page)
}
