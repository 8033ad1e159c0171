import type { IncomingHttpHeaders } from 'node:http'
import type { RowLock } from '../query/types'
import type { Register } from '../values/register'
import type {
  ClientWrite,
  precondition,
  Precondition,
  relatedRead,
  RelatedRead,
  relatedWrite,
  resultBound,
  ResultBound,
  rowLock,
  sharedRows,
  upsertCheck,
  UpsertCheck,
} from './store-call'

/** How a client's call arrived. */
export interface Provider {
  /** The provider's key in `Providers`. */
  readonly via: 'rest' | 'websocket' | 'graphql'
}

/** The values of `params.provider`. Every kind of socket is `websocket`. */
export const Providers: { readonly [Via in Provider['via']]: Provider } = Object.freeze({
  rest: Object.freeze({ via: 'rest' }),
  websocket: Object.freeze({ via: 'websocket' }),
  graphql: Object.freeze({ via: 'graphql' }),
})

/** Whoever makes a call. Add your own fields with `Register`, or by augmenting this interface. */
export interface User {
  /** What `owner()` compares with. */
  id?: string | number
  /** What `role()` looks in. */
  roles?: readonly string[]
}

/** `User`, with the fields of the registered user. */
export type RegisteredUser = Register extends { user: infer Own } ? User & Own : User

/** Says who is calling. Only the app's author knows that what a plugin found has the registered fields. */
export function setUser(params: { user?: User | undefined }, user: User | undefined): void {
  params.user = user
}

/** A socket's own params. Each key is copied into the params of every call that it makes. */
export interface Connection {
  /** Who is logged in. Assigning to it judges afresh what the socket may hear. */
  user?: RegisteredUser | undefined
  /** The handshake's headers. */
  headers: IncomingHttpHeaders
  /** How its calls arrive. */
  provider: Provider
  [key: string]: unknown
}

/** The page size of a store: `default` where the query has no `$limit`, and never more than `max`. */
export interface Pagination {
  /** The size of a page where the query names none. */
  default?: number
  /** The largest size that a query may ask for. */
  max?: number
  /** Adds `next` to a page, for `$after`. With a `secret`, which all instances must share, cursors are encrypted. */
  cursor?: boolean | { secret: string }
  /** `false` leaves `total` out of a page, and so saves counting the rows. */
  total?: boolean
}

/** One page of rows. */
export interface Page<Data> {
  /** How many rows match, on all pages. It is absent where `paginate.total` is `false`. */
  total: number
  /** The most rows that this page may hold. */
  limit: number
  /** How many rows come before it. */
  skip: number
  /** The rows. */
  data: Data[]
  /** Where `paginate.cursor` is on and more rows follow: the `$after` for the next page. */
  next?: string
}

/** All about a call but its id and data. A client sets only `query`; middleware and the connection may add any key. */
export interface Params {
  /** The filter, order and window, and any keys of your own. */
  query?: Record<string, unknown>
  /** How a client's call arrived. Absent on server calls. */
  provider?: Provider
  /** The values of the parameters in the service's path. */
  route?: Record<string, string>
  /** The request's headers, or the socket handshake's. */
  headers?: IncomingHttpHeaders
  /** Who is calling. */
  user?: RegisteredUser
  /** The socket that the call came over. */
  connection?: Connection
  /** The body of a REST write, as it was sent. */
  body?: unknown
  /** A `Buffer` with the exact bytes of the body, where the `rawBody` middleware has run. Otherwise the key is yours to use. */
  rawBody?: unknown
  /** Overrides a store's `paginate` option for this call. */
  paginate?: Pagination | false
  /** On a store's `read` or `index` inside a transaction: `true` holds the rows until the transaction ends. Stores ignore other values. */
  lock?: unknown
  /** @internal */
  [rowLock]?: RowLock
  /** @internal */
  [upsertCheck]?: UpsertCheck
  /** The rows that this call is confined to. Set anew for each method after its hooks ran; see `@AppliesScope()`. */
  scope?: Record<string, unknown>
  /** @internal Set for a store on a client's `modify` and `update`. */
  clientWrite?: ClientWrite
  /** @internal Set on a client's call that may read or write many rows. */
  [resultBound]?: ResultBound
  /** @internal */
  [relatedRead]?: RelatedRead
  /** @internal */
  [relatedWrite]?: object
  /** @internal */
  [sharedRows]?: boolean
  /** @internal Set for a store on a write with `If-Match` or `If-None-Match`. */
  [precondition]?: Precondition

  [key: string]: unknown
}

/** The bytes that the `rawBody` middleware left in a call's params. */
export function rawBodyOf({ rawBody }: Params): Buffer | undefined {
  return Buffer.isBuffer(rawBody) ? rawBody : undefined
}
