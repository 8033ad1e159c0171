import { Field, type Hidden } from '../index'

/**
 * One log-in, as the store of the `sessions` option keeps it. The plugin gives that store this model.
 *
 * @example
 * app.use('/sessions', new SqlService<Session>({ db, table: 'sessions' }))
 */
export class Session {
  /** The token's `sid`. */
  @Field({ type: String }) id!: string
  /** The user's id, as text. A row with none marks a token that had no session as logged out. No client sees such a row. */
  @Field({ type: String, index: true }) userId?: string
  /** When the user logged in. */
  @Field({ type: Date }) createdAt!: Date
  /** When the token expires. The row is removed some time after that. */
  @Field({ type: Date, index: true }) expiresAt!: Date
  /** The start of the log-in's `User-Agent` header. */
  @Field({ type: String }) userAgent?: string
  /** The token's `pwd`, by which the sessions of a former password are found. */
  @Field({ type: String, hidden: true }) passwordDigest?: Hidden<string>
}
