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
  readonly trustedOrigins: string[]
  isTrustedOrigin(url: string): boolean
  readonly internalAdapter: object
}

/** What `betterAuth()` of the package `better-auth` gives. Alula never loads that package itself. */
export interface BetterAuthInstance {
  handler(request: Request): Promise<Response>
  readonly api: {
    getSession(input: {
      headers: Headers
      query: { disableCookieCache: boolean; disableRefresh: boolean }
    }): Promise<unknown>
    signOut(input: { headers: Headers }): Promise<unknown>
  }
  readonly $context: Promise<BetterAuthContext>
}
