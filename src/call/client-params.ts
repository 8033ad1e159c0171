import type { FastifyReply } from 'fastify'
import { Request, type Caller } from '../guards/middleware'
import { anyRelationIsDeclared } from '../model/relations'
import { setUser, type Connection, type Params, type User } from '../service/params'
import { andThen, type Awaitable } from '../values/awaitable'
import { extended, type Fields } from '../values/records'
import type { Mount } from './mount'

/** Where a call comes from. */
export interface Origin extends Caller {
  /** The socket's own params. */
  readonly connection?: Connection | undefined
  /** Fastify's reply, over HTTP. */
  readonly reply?: FastifyReply | undefined
  /** How many calls a socket has made. */
  calls?: number
}

/** Whether the client's connection is known to have closed. A socket that began by polling outlives its handshake. */
export function hasLeft({ connection, request }: Origin): boolean {
  const isOnOwnSocket = connection === undefined || request.headers.upgrade !== undefined
  return isOnOwnSocket && request.socket.destroyed
}

/** A client, and who it was found to be before any middleware ran. */
export interface Identity {
  readonly origin: Origin
  readonly user: User | undefined
}

/** As a symbol, it follows params that are passed on, but stays out of JSON. */
const identityKey = Symbol('alula.identity')

/** The params that a client's call starts with, once it is known who is calling. */
export function paramsOf(
  { host, path }: Mount,
  origin: Origin,
  query: Fields,
  route: Record<string, string>,
): Awaitable<Params> {
  if (!host.identify) {
    return withIdentity(baseParams(origin, query, route), origin)
  }
  return andThen(host.identify(origin, path), (user) => paramsFor({ origin, user }, query, route))
}

/** The same, for a client that has been identified. */
export function paramsFor({ origin, user }: Identity, query: Fields, route: Record<string, string> = {}): Params {
  const params = baseParams(origin, query, route)
  setUser(params, user)
  return withIdentity(params, origin)
}

/** Relations call other services as the same client, so they need to know which it is. */
function withIdentity(params: Params, origin: Origin): Params {
  if (!anyRelationIsDeclared()) {
    return params
  }
  // The other services' middleware must not answer this call, or set its headers.
  const { transport, provider, request, connection } = origin
  return Object.assign(params, {
    [identityKey]: { origin: { transport, provider, request, connection }, user: params.user },
  })
}

/** The client that some params are for. Params that server code made up have none. */
export function identityOf(params: Params): Identity | undefined {
  return (params as { [identityKey]?: Identity })[identityKey]
}

/** A call's params before anyone has been identified. */
export function baseParams(origin: Origin, query: Fields, route: Record<string, string>): Params {
  const { connection, provider, request } = origin
  if (!connection) {
    return { query, provider, route, headers: request.headers }
  }
  return { ...connection, user: connection.user, query, provider, route, connection }
}

/**
 * Gives params a copy of their connection, for a call that the server makes by itself. Assigning `connection.user`
 * causes such calls, so middleware that assigns it would otherwise run without end.
 */
export function detachConnection(params: Params): void {
  params.connection &&= extended(params.connection, { user: params.user })
}

/** What middleware is shown of a call. */
export function requestFor(
  { host, path }: Mount,
  action: string,
  caller: Caller,
  params: Params,
  body: unknown,
  recheck: boolean,
): Request {
  const route = { ...params.route }
  return new Request({ app: host.app, path, action, params: route, body, serviceParams: params, recheck, caller })
}

/** The params once middleware has run. Middleware cannot make a client's call pass for the server's. */
export function paramsAfter(req: Request): Params {
  return Object.assign(req.serviceParams, { provider: req.provider })
}
