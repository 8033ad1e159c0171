import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyRequest } from 'fastify'
import type { App } from '../app/app'
import { Forbidden } from '../errors/http'
import { rawBodyOf, type Params, type Provider } from '../service/params'
import { withoutPort } from '../values/addresses'
import { andThen, type Awaitable } from '../values/awaitable'
import { kindOf, type Class, type Fields } from '../values/records'
import { mistakes } from './mistakes'
import type { Response } from './response'

/** What a transport knows of whoever is calling. */
export interface Caller {
  readonly transport: string
  readonly provider: Provider
  /** The HTTP request, or the socket's handshake. */
  readonly request: FastifyRequest
}

/** What middleware is told of a call, whatever its transport. */
export class Request {
  /** The app. */
  readonly app: App
  /** The service's path with no outer slashes, or a plain route's. */
  readonly path: string
  /** The action or exposed method; `undefined` on a plain route. */
  readonly action: string | undefined
  /** The path's parameters, with the call's `id`. */
  readonly params: Record<string, string>
  /** The call's data. */
  body: unknown
  /** True when the client sent nothing: Alula asks what a socket may hear, or refreshes a subscription. Do not count or charge for it. */
  readonly recheck: boolean
  /** @internal */
  readonly caller: Caller
  readonly #params: Params

  /** @internal */
  constructor(
    facts: Pick<Request, 'app' | 'path' | 'action' | 'params' | 'body' | 'serviceParams' | 'recheck' | 'caller'>,
  ) {
    this.app = facts.app
    this.path = facts.path
    this.action = facts.action
    this.params = facts.params
    this.body = facts.body
    this.#params = facts.serviceParams
    this.recheck = facts.recheck
    this.caller = facts.caller
  }

  /** Becomes the call's `params`. Assigning an object merges it in. */
  get serviceParams(): Params {
    return this.#params
  }

  set serviceParams(params: Params) {
    Object.assign(this.#params, params)
  }

  /** The query, which is also `serviceParams.query`. Filters added here narrow the events that a socket hears too. */
  get query(): Record<string, unknown> {
    this.#params.query ??= {}
    return this.#params.query
  }

  set query(query: Record<string, unknown>) {
    this.#params.query = query
  }

  /** `query`, by its name in Angel3. */
  get queryParameters(): Fields {
    return this.query
  }

  /** `serviceParams`, by its name in Feathers. */
  get feathers(): Params {
    return this.serviceParams
  }

  set feathers(params: Params) {
    this.serviceParams = params
  }

  /** The request's headers, or the handshake's. */
  get headers(): IncomingHttpHeaders {
    return this.caller.request.headers
  }

  /** The client's address. Fastify's `trustProxy` option decides whether a proxy's header counts. */
  get ip(): string {
    const { ip } = this.caller.request
    return ip && withoutPort(ip)
  }

  /** The exact bytes of the body, once the `rawBody` middleware has asked for them. */
  get rawBody(): Buffer | undefined {
    return rawBodyOf(this.#params)
  }

  /** How the call arrived. */
  get provider(): Provider {
    return this.caller.provider
  }

  /** Fastify's request; on a socket, the handshake's. */
  get raw(): FastifyRequest {
    return this.caller.request
  }
}

/** Runs before each client call on every transport: `true` goes on, and `false` stops. */
export type MiddlewareFunction = (req: Request, res: Response) => Awaitable<boolean>

/** The ready-made middleware that keeps nobody out, such as a rate limit. */
export const admitsEveryone = new WeakSet<object>()

/** Middleware as a function, as a class that the container builds, or by its registered name. */
export type MiddlewareSource = MiddlewareFunction | Class<{ handle: MiddlewareFunction }> | string

/** Middleware that is ready to run. */
export interface Guard {
  readonly name: string
  /** An error handler is given the error too. */
  readonly run: (req: Request, res: Response, error?: unknown) => unknown
  /** The only transports on which it runs. Default: all. */
  readonly transports?: readonly string[] | undefined
}

/** Gives `true` when all guards pass and `false` when one sent an answer. Any other stop is thrown. */
export function runGuards(guards: readonly Guard[], req: Request, res: Response, from = 0): Awaitable<boolean> {
  const guard = guards[from]
  if (!guard) {
    return true
  }
  if (guard.transports?.includes(req.caller.transport) === false) {
    return runGuards(guards, req, res, from + 1)
  }
  return andThen(guard.run(req, res), (verdict) => {
    if (res.sent) {
      return false
    }
    if (verdict === true) {
      return runGuards(guards, req, res, from + 1)
    }
    if (verdict === false) {
      throw res.refusal() ?? new Forbidden('You may not do this')
    }
    const where = req.action ? `${req.path}.${req.action}` : req.path
    throw mistakes.badMiddlewareResult(where, guard.name, kindOf(verdict))
  })
}

/** Lets error handlers answer a failure, each in turn. What none answers is thrown again. */
export async function runErrorHandlers(
  handlers: readonly Guard[],
  req: Request,
  res: Response,
  thrown: unknown,
): Promise<void> {
  let error = thrown
  for (const handler of handlers) {
    if (handler.transports?.includes(req.caller.transport) === false) {
      continue
    }
    try {
      await handler.run(req, res, error)
    } catch (replacement) {
      error = replacement
    }
    if (res.sent) {
      return
    }
  }
  throw error
}
