import type { FastifyInstance, FastifyReply } from 'fastify'
import type { App } from '../../app/app'
import { checkInput } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import { Request, runErrorHandlers, runGuards, type Guard } from '../../guards/middleware'
import { rawBody } from '../../guards/raw-body'
import { Response } from '../../guards/response'
import { clientView } from '../../model/view'
import { Providers, setUser } from '../../service/params'
import { attempt } from '../../values/awaitable'
import { isRecord } from '../../values/records'
import { addRoute } from '../../wire/routes'
import type { Gateway } from '../gateway'
import { queryOf } from './brackets'
import { sendAnswer, sendFailure } from './replies'

/** The last handler of a plain route. Its value is the answer. */
export type RouteHandler = (req: Request, res: Response) => unknown

/** What answers an HTTP request that is for no service. */
export interface Handling {
  readonly path: string
  readonly guards: readonly Guard[]
  readonly errorHandlers: readonly Guard[]
  /** With none, a request that the guards pass is left unanswered. */
  readonly handler?: RouteHandler
}

/** A route that belongs to no service. */
export interface PlainRoute extends Handling {
  readonly verbs: string[]
}

/** Registers a plain route. */
export function routePlain(scope: FastifyInstance, gateway: Gateway, app: App, route: PlainRoute): void {
  addRoute(scope, {
    method: route.verbs,
    url: `/${route.path}`,
    config: { wantsBytes: () => route.guards.some(({ run }) => run === rawBody) } as object,
    async handler(_request, reply) {
      await handle(gateway, app, route, reply)
      return reply
    },
  })
}

/** Runs guards and a handler on a request, and says whether it has been answered. */
export async function handle(
  gateway: Gateway,
  app: App,
  { path, guards, errorHandlers, handler }: Handling,
  reply: FastifyReply,
): Promise<boolean> {
  const { request } = reply
  try {
    const query = queryOf(request.url, gateway.limits) ?? {}
    if (!isRecord(query)) {
      throw new BadRequest('The query must be an object')
    }
    checkInput(query, 'The query', gateway.limits)
    checkInput(request.body, 'The data', gateway.limits)
    const params = { ...(request.params as Record<string, string>) }
    const caller = { transport: 'rest', provider: Providers.rest, request }
    const serviceParams = { query, provider: caller.provider, headers: request.headers }
    const req = new Request({
      app,
      path,
      action: undefined,
      params,
      body: request.body,
      serviceParams,
      recheck: false,
      caller,
    })
    const res = new Response(request.headers, reply)
    let value: unknown
    try {
      const { identify } = gateway
      // Files and nested apps are not refused for a token that may be another app's.
      if (identify) {
        const user = await attempt(() => identify(caller, path), handler ? rethrow : () => undefined)
        setUser(req.serviceParams, user)
      }
      if (await runGuards(guards, req, res)) {
        if (!handler) {
          return false
        }
        value = await handler(req, res)
      }
    } catch (error) {
      await runErrorHandlers(errorHandlers, req, res, error)
    }
    const body = clientView(res.sent ? res.data : value, undefined, gateway.leakGuard)
    sendAnswer(gateway, reply, {
      status: res.statusCode ?? (body === undefined || body === null ? 204 : 200),
      body,
      sent: res,
    })
  } catch (error) {
    sendFailure(gateway, reply, error)
  }
  return true
}

function rethrow(error: unknown): never {
  throw error
}
