import type { ServiceDefinition } from '../call/definition'
import type { RecordRoute, StreamedBody } from '../call/extension'
import { actionNamed, actions, type Signature } from '../service/actions'
import { allowsMany } from '../service/options'
import { mistakes } from './mistakes'

/** The verbs that services and plain routes use. */
export const verbs: readonly string[] = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE']

/** Not `id`, which the service's own path may use. */
export const idParameter = 'alulaId'

/** A verb and a path below a service's, and the method that they call. */
export interface Route {
  readonly verb: string
  readonly path: string
  readonly signature: Signature
}

/** A service's routes, in groups that share the shape of a path. */
export function routesOf(service: ServiceDefinition): Route[][] {
  const routes = new Map<string, Map<string, Route>>()
  const add = (verb: string, path: string, signature: Signature): void => {
    const shape = path.replace(/:[^/]+/g, ':')
    const byVerb = routes.get(shape) ?? new Map<string, Route>()
    const taken = byVerb.get(verb)?.signature.name
    if (taken && service.exposes(taken)) {
      throw mistakes.routeTaken(service.placeOf(signature.name), `${verb} /${service.path}${path}`, taken)
    }
    routes.set(shape, byVerb.set(verb, { verb, path, signature }))
  }
  for (const action of Object.values(actions)) {
    add(action.verb, action.path && `/:${idParameter}`, action)
    if (action.id && action.event) {
      add(action.verb, '', action)
    }
  }
  add('POST', `/:${idParameter}`, actions.update)
  for (const { signature } of service.declaration.methods.values()) {
    if (!actionNamed(signature.name)) {
      add(signature.verb, signature.path, signature)
    }
  }
  return [...routes.values()].map((byVerb) => [...byVerb.values()])
}

/** Whether a client may use a route. */
export function isOffered(service: ServiceDefinition, { path, signature: { name, id } }: Route): boolean {
  if (!service.exposes(name)) {
    return false
  }
  return path !== '' || !id || (id === 'many' && allowsMany(service.options, name as 'modify' | 'remove'))
}

/** A route's whole path. */
export function urlOf(service: ServiceDefinition, path: string): string {
  return `/${service.path}${path}`.replace('//', '/')
}

/** The routes that clients may use, with their paths as people write them. */
export function offeredRoutes(service: ServiceDefinition): (Route & { readonly url: string })[] {
  const id = idNameOf(service)
  return routesOf(service)
    .flat()
    .filter((route) => isOffered(service, route))
    .map((route) => ({ ...route, url: urlOf(service, route.path.replace(idParameter, id)) }))
}

/** What people call the record's id in a path. */
export function idNameOf(service: ServiceDefinition): string {
  return service.parameters.includes('id') ? 'recordId' : 'id'
}

/** The routes that plugins have put below a service's records, if clients may read those. */
export function recordRoutesOf(service: ServiceDefinition): RecordRoute[] {
  return service.exposes('read') ? service.extensions.flatMap(({ recordRoutes = [] }) => recordRoutes) : []
}

/** The same routes, with their paths as people write them. */
export function offeredRecordRoutes(
  service: ServiceDefinition,
): (Pick<RecordRoute, 'name' | 'operation'> & { verb: string; url: string })[] {
  return recordRoutesOf(service).map(({ name, operation }) => ({
    name,
    operation,
    verb: 'GET',
    url: urlOf(service, `/:${idNameOf(service)}/${name}`),
  }))
}

/** The streamed body that a client's `create` may have. The first plugin to give one wins. */
export function streamedBodyOf(service: ServiceDefinition): StreamedBody | undefined {
  return service.exposes('create') ? service.extensions.find((one) => one.streamedBody)?.streamedBody : undefined
}
