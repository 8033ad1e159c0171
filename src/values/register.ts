/**
 * Tells the compiler about your app, once for the whole program. Each key is optional.
 *
 * - `app` types the services of `this.app`, `context.app`, `req.app` and every other plain `App`.
 * - `user` types `params.user`.
 * - `query` lists the query keys of your own, which `Query` and the client then accept.
 *
 * @example
 * declare module 'alula' {
 *   interface Register {
 *     app: typeof app
 *     user: Omit<Account, 'password'>
 *     query: { search: string }
 *   }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- users add the keys
export interface Register {}

/** The services of the registered app, by path. */
export type RegisteredServices = Register extends { app: { readonly '~services': infer Services } } ? Services : unknown

/** The registered query keys. No query needs any of them. */
export type RegisteredQuery = Register extends { query: infer Keys } ? Partial<Keys> : unknown
