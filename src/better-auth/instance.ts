/** What the plugin uses of Better Auth's context. */
export interface BetterAuthContext {
  /** Where its routes are, with their path. It is empty where no `baseURL` is set. */
  readonly baseURL: string
  /** It may have none of these keys, which `object` allows for. */
  readonly options: object & {
    readonly basePath?: string | undefined
    readonly trustedOrigins?: unknown
    readonly user?:
      { readonly additionalFields?: Record<string, { input?: boolean | undefined }> | undefined } | undefined
  }
  /** The origins whose pages may use its cookie. */
  readonly trustedOrigins: string[]
  /** Whether a URL belongs to one of those origins. */
  isTrustedOrigin(url: string): boolean
  /** The object through which it writes users and sessions. */
  readonly internalAdapter: object
}

/** What `betterAuth()` of the package `better-auth` gives. Alula never loads that package itself. */
export interface BetterAuthInstance {
  /** Answers a request to one of its routes. */
  handler(request: Request): Promise<Response>
  /** Its methods for server code. */
  readonly api: {
    getSession(input: {
      headers: Headers
      query: { disableCookieCache: boolean; disableRefresh: boolean }
    }): Promise<unknown>
    signOut(input: { headers: Headers }): Promise<unknown>
  }
  /** Its settings and its database adapter, once it has started. */
  readonly $context: Promise<BetterAuthContext>
}
