import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { Answer } from '../../call/answer'
import type { RecordRoute, StreamedBody } from '../../call/extension'
import type { Mount } from '../../call/mount'
import { idParameter, recordRoutesOf, urlOf } from '../../description/routes'
import { BadRequest, UnsupportedMediaType } from '../../errors/http'
import { Providers } from '../../service/params'
import { isRecord } from '../../values/records'
import { addRoute } from '../../wire/routes'
import type { Gateway } from '../gateway'
import { parseBrackets, queryOf } from './brackets'
import type { OfferedVerbs } from './options-answers'
import { sendAnswer, sendFailure } from './replies'

type StreamedRequest = FastifyRequest & { alulaIsForm?: boolean }

/** Whether a streamed body gave its fields as a form's text. */
export function isStreamedForm(request: StreamedRequest): boolean {
  return request.alulaIsForm === true
}

/** Adds the route of a `create` that takes a streamed body. It has a scope of its own, so no other route takes that type. */
export function addStreamedRoute(
  outer: FastifyInstance,
  { limits }: Gateway,
  route: RouteOptions,
  body: StreamedBody,
): void {
  async function preHandler(request: StreamedRequest, reply: FastifyReply): Promise<void> {
    const { headers } = request
    if (headers['content-type']?.replace(/;.*/s, '').trim().toLowerCase() !== body.mediaType) {
      return
    }
    if (headers['x-service-method'] !== undefined || (headers['content-encoding'] ?? 'identity') !== 'identity') {
      throw new UnsupportedMediaType(`Only create takes ${body.mediaType}, and with no Content-Encoding`)
    }
    const { data, isForm } = await body.read(reply, (form) => parseBrackets(form.toString(), limits))
    request.body = data
    request.alulaIsForm = isForm
  }

  void outer.register(async (scope) => {
    await body.register(scope)
    addRoute(scope, { ...route, preHandler })
  })
}

/** Adds the routes that plugins have put below a service's records. */
export function routeRecords(scope: FastifyInstance, gateway: Gateway, mount: Mount): OfferedVerbs[] {
  return recordRoutesOf(mount.definition).map((route) => {
    const url = urlOf(mount.definition, `/:${idParameter}/${route.name}`)
    addRoute(scope, {
      method: ['GET', 'HEAD'],
      url,
      handler(_request, reply): void {
        serve(gateway, mount, route, reply)
          .then((answer) => sendAnswer(gateway, reply, answer))
          .catch((error: unknown) => sendFailure(gateway, reply, error))
      },
    })
    return { url, verbs: () => ['GET', 'HEAD'] }
  })
}

async function serve(gateway: Gateway, mount: Mount, recordRoute: RecordRoute, reply: FastifyReply): Promise<Answer> {
  const { request } = reply
  const { [idParameter]: id = '', ...route } = request.params as Record<string, string>
  const query = queryOf(request.url, gateway.limits) ?? {}
  if (!isRecord(query)) {
    throw new BadRequest('The query must be an object')
  }
  const answer = await recordRoute.serve({
    id,
    query,
    reply,
    async afterRead(respond) {
      // The route needs the whole record.
      const { $select, ...rest } = query
      const call = { mount, method: 'read', id, data: undefined, query: rest, route, form: false }
      const read = await gateway.call(call, { transport: 'rest', provider: Providers.rest, request, reply })
      return read.sent || read.status >= 300 ? read : respond(read.result, read.body)
    },
  })
  return { body: undefined, ...answer }
}
