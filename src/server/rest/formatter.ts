import type { FastifyReply } from 'fastify'
import type { App } from '../../app/app'
import { requestFor } from '../../call/client-params'
import type { Answer } from '../../call/answer'
import type { Mount } from '../../call/mount'
import type { Request } from '../../guards/middleware'
import { Response } from '../../guards/response'
import { clientView } from '../../model/view'
import { Providers } from '../../service/params'
import { discardStream } from '../../values/binary'
import { isRecord } from '../../values/records'
import { queryOf } from './brackets'
import type { Gateway } from '../gateway'

/** Writes a service's REST answer from `res.data`, through `res.send` or by returning the body. */
export type Formatter = (req: Request, res: Response) => unknown

/** Replaces the JSON answer of services over REST. REST is on without this. */
export function rest(formatter?: Formatter): (app: App) => void {
  return (app) => {
    app.restFormatter = formatter
  }
}

/** Runs a formatter on a service's answer. One that gives nothing leaves the JSON answer. */
export async function format(
  formatter: Formatter,
  answer: Answer,
  mount: Mount,
  action: string,
  reply: FastifyReply,
  { limits, leakGuard }: Gateway,
): Promise<Answer> {
  if (answer.sent) {
    return answer
  }
  const { request } = reply
  const query = queryOf(request.url, limits)
  const params = { query: isRecord(query) ? query : {}, headers: request.headers, provider: Providers.rest }
  const caller = { transport: 'rest', provider: Providers.rest, request }
  const req = requestFor(mount, action, caller, params, request.body, false)
  const res = new Response(request.headers, reply).status(answer.status)
  res.data = answer.body
  // The formatter may fail, or send something else in the place of a stream.
  reply.raw.once('close', () => discardStream(answer.body))
  const returned = await formatter(req, res)
  if (!res.sent && returned === undefined) {
    return answer
  }
  return {
    status: res.statusCode ?? answer.status,
    body: clientView(res.sent ? res.data : returned, undefined, leakGuard),
    sent: res,
  }
}
