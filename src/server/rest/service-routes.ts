import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { Answer } from '../../call/answer'
import type { Mount } from '../../call/mount'
import { idParameter, isOffered, routesOf, streamedBodyOf, urlOf, verbs } from '../../description/routes'
import { HttpError, MethodNotAllowed } from '../../errors/http'
import { rawBody } from '../../guards/raw-body'
import { actionNamed, type Signature } from '../../service/actions'
import { Providers } from '../../service/params'
import { andThen, isPromise, type Awaitable } from '../../values/awaitable'
import { isForm } from '../../wire/requests'
import { addRoute } from '../../wire/routes'
import type { Gateway } from '../gateway'
import { idempotencyKeyIn } from '../idempotent-methods'
import { queryOf } from './brackets'
import { addStreamedRoute, isStreamedForm, routeRecords } from './extension-routes'
import { preconditionOf, withEtag } from './etags'
import { format, type Formatter } from './formatter'
import type { OfferedVerbs } from './options-answers'
import { sendAnswer, sendFailure } from './replies'

/** Registers a service's routes. Every verb is routed, so that one which is not offered is a 405 and not a 404. */
export function routeService(
  scope: FastifyInstance,
  gateway: Gateway,
  mount: Mount,
  formatter: Formatter | undefined,
): OfferedVerbs[] {
  const { definition } = mount
  const offered: OfferedVerbs[] = []
  for (const group of routesOf(definition)) {
    // The routes of a group differ only in their verbs and in the names of their parameters.
    const groupPath = group[0]?.path ?? ''
    const allowed = (): string[] => group.flatMap((route) => (isOffered(definition, route) ? route.verb : []))
    offered.push({ url: urlOf(definition, groupPath), verbs: allowed })
    for (const verb of verbs) {
      const route = group.find((candidate) => candidate.verb === verb)
      const signature = route?.signature
      const path = route?.path ?? groupPath
      // A path such as /archive is also an id, so the verbs that it does not use stay with the actions.
      if (!signature && /^\/[^/:]+$/.test(path)) {
        continue
      }
      const fail = (reply: FastifyReply, error: unknown): void => {
        if (error instanceof HttpError && error.code === 405) {
          reply.header('allow', allowed().join(', '))
        }
        sendFailure(gateway, reply, error)
      }
      const options: RouteOptions = {
        method: verb,
        url: urlOf(definition, path),
        config: {
          wantsBytes: (request: FastifyRequest) => signature && wantsBytes(mount, signature, path === '', request),
        } as object,
        handler(request, reply): void {
          try {
            if (!signature) {
              throw new MethodNotAllowed(`${verb} is not offered here`)
            }
            let called = callService(gateway, mount, signature, path === '', request, reply)
            if (definition.versionField !== undefined) {
              called = andThen(called, (ready) => withEtag(ready, reply, formatter !== undefined))
            }
            const answer = formatter
              ? andThen(called, (ready) => format(formatter, ready, mount, signature.name, reply, gateway))
              : called
            if (!isPromise(answer)) {
              return sendAnswer(gateway, reply, answer)
            }
            answer.then((ready) => sendAnswer(gateway, reply, ready)).catch((error: unknown) => fail(reply, error))
          } catch (error) {
            fail(reply, error)
          }
        },
      }
      const streamedBody = signature?.name === 'create' ? streamedBodyOf(definition) : undefined
      if (streamedBody) {
        addStreamedRoute(scope, gateway, options, streamedBody)
      } else {
        addRoute(scope, options)
      }
    }
  }
  return [...offered, ...routeRecords(scope, gateway, mount)]
}

function wantsBytes(
  { definition }: Mount,
  signature: Signature,
  atRoot: boolean,
  { headers }: FastifyRequest,
): boolean {
  const method = (atRoot && headers['x-service-method']?.toString()) || signature.name
  return definition.exposes(method) && definition.guardsFor(method).some(({ run }) => run === rawBody)
}

/** The path's parameters, without the id. */
function routeIn(parameters: Record<string, string>): Record<string, string> {
  const route: Record<string, string> = {}
  for (const name in parameters) {
    if (name !== idParameter) {
      route[name] = parameters[name] as string
    }
  }
  return route
}

function callService(
  gateway: Gateway,
  mount: Mount,
  signature: Signature,
  atRoot: boolean,
  request: FastifyRequest,
  reply: FastifyReply,
): Awaitable<Answer> {
  const parameters = request.params as Record<string, string>
  const id = parameters[idParameter] ?? null
  const { headers, body } = request
  let method = signature.name
  if (atRoot && method === 'create' && headers['x-service-method'] !== undefined) {
    method = String(headers['x-service-method'])
    if (actionNamed(method)) {
      throw new MethodNotAllowed(`X-Service-Method names an exposed method, and ${method} has a route of its own`)
    }
  }
  const call = {
    mount,
    method,
    id,
    data: body,
    query: queryOf(request.url, gateway.limits),
    route: routeIn(parameters),
    form: body !== undefined && (isForm(headers) || isStreamedForm(request)),
    idempotencyKey: idempotencyKeyIn(headers),
    precondition: mount.definition.versionField === undefined ? undefined : preconditionOf(headers, signature, id),
  }
  // A GET has no body, so an exposed method with an input model takes its data from the URL.
  if (signature.verb === 'GET' && !actionNamed(method) && mount.definition.modelsOf(method).input) {
    call.data = call.query
    call.form = true
  }
  return gateway.call(call, { transport: 'rest', provider: Providers.rest, request, reply })
}
