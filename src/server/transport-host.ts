import type { FastifyInstance } from 'fastify'
import { checkInput } from '../call/limits'
import type { Mount } from '../call/mount'
import { serviceInfoOf } from '../description/service-info'
import type { ServiceInfo } from '../description/types'
import { Providers } from '../service/params'
import type { Gateway } from './gateway'
import { OpenSocket } from './open-socket'
import { RequestSession } from './request-session'
import { useBodyParser } from './rest/replies'
import { claim, requestOf } from './shared-port'
import type { Transport, TransportHost } from './transport'

/** Whether a transport offers a service. */
export function offers(transport: Transport, service: ServiceInfo): boolean {
  return service.isOn(transport.name) && (transport.serves?.(service) ?? true)
}

/** Closes each service to the transports that do not serve it, so that they need not check each call themselves. */
export function withholdUnserved(transports: readonly Transport[], mounts: readonly Mount[]): void {
  for (const transport of transports) {
    for (const { definition } of mounts) {
      if (transport.serves && !offers(transport, serviceInfoOf(definition))) {
        definition.withholdFrom(transport.name)
      }
    }
  }
}

/** Sets up a transport's scope, and gives what the transport may use of the app. */
export function hostFor(
  transport: Transport,
  scope: FastifyInstance,
  gateway: Gateway,
  services: readonly ServiceInfo[],
): TransportHost {
  const { name, provider } = transport
  const { limits, checkOrigin } = gateway
  useBodyParser(scope, gateway)
  return {
    fastify: scope,
    limits,
    services: services.filter((service) => offers(transport, service)),
    checkOrigin,
    checkInput: (input) => checkInput(input, 'The data', limits),
    claim: (path, options) => claim(scope, path, options?.upgradesOnly === true, checkOrigin),
    requestOf,
    httpSession: (reply) => new RequestSession(gateway, name, provider ?? Providers.rest, reply),
    socketSession: (request, socket) =>
      new OpenSocket(gateway, { transport: name, provider: provider ?? Providers.websocket, request }, socket),
  }
}
