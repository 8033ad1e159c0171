import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Answer } from '../../call/dispatch'
import type { Mount } from '../../call/mount'
import { HttpError, MethodNotAllowed } from '../../errors/http'
import { actionNamed, actions, type Signature } from '../../service/actions'
import { allowsMany } from '../../service/options'
import { Providers } from '../../service/params'
import { andThen, isPromise, type Awaitable } from '../../values/awaitable'
import type { Gateway } from '../gateway'
import { mistakes } from '../mistakes'
import { isForm } from './body'
import { queryOf } from './brackets'
import { format, type Formatter } from './formatter'
import { addRoute, sendAnswer, sendFailure } from './replies'

const verbs = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE']

/** Not `id`, which the service's own path may use. */
const idParameter = 'alulaId'

/** Registers a service's routes. Every verb is routed, so that one which is not offered is a 405 and not a 404. */
export function routeService(
  scope: FastifyInstance,
  gateway: Gateway,
  mount: Mount,
  formatter: Formatter | undefined,
): void {
  for (const byVerb of routesOf(mount).values()) {
    const allow = (many: boolean): string =>
      [...byVerb].flatMap(([verb, { signature }]) => (offers(mount, signature, many) ? verb : [])).join(', ')
    for (const verb of verbs) {
      const { signature, path } = byVerb.get(verb) ?? { signature: undefined, path: [...byVerb.values()][0]!.path }
      // A path such as /archive is also an id, so the verbs that it does not use stay with the actions.
      if (!signature && /^\/[^/:]+$/.test(path)) continue
      const fail = (reply: FastifyReply, error: unknown): void => {
        if (error instanceof HttpError && error.code === 405) reply.header('allow', allow(path === ''))
        sendFailure(gateway, reply, error)
      }
      addRoute(scope, {
        method: verb,
        url: `/${mount.path}${path}`.replace('//', '/'),
        handler(request, reply): void {
          try {
            if (!signature) throw new MethodNotAllowed(`${verb} is not offered here`)
            const called = callService(gateway, mount, signature, path === '', request, reply)
            const answer = formatter
              ? andThen(called, (ready) => format(formatter, ready, mount, signature.name, reply, gateway.limits))
              : called
            if (!isPromise(answer)) return sendAnswer(reply, answer)
            answer.then((ready) => sendAnswer(reply, ready)).catch((error: unknown) => fail(reply, error))
          } catch (error) {
            fail(reply, error)
          }
        },
      })
    }
  }
}

function offers(mount: Mount, { name, id }: Signature, many: boolean): boolean {
  if (!mount.exposes(name)) return false
  return !many || !id || (id === 'many' && allowsMany(mount.options, name as 'modify' | 'remove'))
}

/** The method for each verb, by the shape of the path below the service's. */
function routesOf(mount: Mount): Map<string, Map<string, { signature: Signature; path: string }>> {
  const routes = new Map<string, Map<string, { signature: Signature; path: string }>>()
  const add = (verb: string, path: string, signature: Signature): void => {
    const shape = path.replace(/:[^/]+/g, ':')
    const byVerb = routes.get(shape) ?? new Map<string, { signature: Signature; path: string }>()
    const taken = byVerb.get(verb)?.signature.name
    if (taken && mount.exposes(taken))
      throw mistakes.routeTaken(mount.placeOf(signature.name), `${verb} /${mount.path}${path}`, taken)
    routes.set(shape, byVerb.set(verb, { signature, path }))
  }
  for (const action of Object.values(actions)) {
    add(action.verb, action.path && `/:${idParameter}`, action)
    if (action.id && action.event) add(action.verb, '', action)
  }
  add('POST', `/:${idParameter}`, actions.update)
  for (const { signature } of mount.declaration.methods.values()) {
    if (!actionNamed(signature.name)) add(signature.verb, signature.path, signature)
  }
  return routes
}

function callService(
  gateway: Gateway,
  mount: Mount,
  signature: Signature,
  atRoot: boolean,
  request: FastifyRequest,
  reply: FastifyReply,
): Awaitable<Answer> {
  const { [idParameter]: id = null, ...route } = request.params as Record<string, string>
  const { headers, body } = request
  let method = signature.name
  if (atRoot && method === 'create' && headers['x-service-method'] !== undefined) {
    method = String(headers['x-service-method'])
    if (actionNamed(method))
      throw new MethodNotAllowed(`X-Service-Method names an exposed method, and ${method} has a route of its own`)
  }
  const call = {
    mount,
    method,
    id,
    data: body,
    query: queryOf(request.url, gateway.limits),
    route,
    form: body !== undefined && isForm(headers),
  }
  return gateway.call(call, { transport: 'rest', provider: Providers.rest, request, reply })
}
