import type { FastifyInstance } from 'fastify'
import type { App } from '../../app/app'
import { checkInput } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import { Request, runGuards, type Guard } from '../../guards/middleware'
import { Response } from '../../guards/response'
import { clientView } from '../../model/view'
import { Providers } from '../../service/params'
import { isRecord } from '../../values/records'
import type { Gateway } from '../gateway'
import { queryOf } from './brackets'
import { sendAnswer, sendFailure } from './replies'

/** The last handler of a plain route. Its value is the answer. */
export type RouteHandler = (req: Request, res: Response) => unknown

/** A route that belongs to no service. */
export interface PlainRoute {
  readonly verbs: string[]
  readonly path: string
  readonly guards: readonly Guard[]
  readonly handler: RouteHandler
}

/** Registers a plain route. */
export function routePlain(
  scope: FastifyInstance,
  gateway: Gateway,
  app: App,
  { verbs, path, guards, handler }: PlainRoute,
): void {
  scope.route({
    method: verbs,
    url: `/${path}`,
    async handler(request, reply) {
      try {
        const query = queryOf(request.url, gateway.limits) ?? {}
        if (!isRecord(query)) throw new BadRequest('The query must be an object')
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
        const value = (await runGuards(guards, req, res)) ? await handler(req, res) : undefined
        const body = clientView(res.sent ? res.data : value, undefined)
        sendAnswer(reply, {
          status: res.statusCode ?? (body === undefined || body === null ? 204 : 200),
          body,
          sent: res,
        })
      } catch (error) {
        sendFailure(gateway, reply, error)
      }
      return reply
    },
  })
}
