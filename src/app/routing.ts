import type { IncomingMessage, Server } from 'node:http'
import { posix } from 'node:path'
import { unescape } from 'node:querystring'
import type { Duplex } from 'node:stream'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { NotFound } from '../errors/http'
import { rawBody } from '../guards/raw-body'
import type { Gateway } from '../server/gateway'
import { idempotentMethodsOf } from '../server/idempotent-methods'
import { allowHeaderFor, type OfferedVerbs } from '../server/rest/options-answers'
import { handle, routePlain, type PlainRoute } from '../server/rest/plain-routes'
import { sendFailure, useBodyParser } from '../server/rest/replies'
import { routeService } from '../server/rest/service-routes'
import { declineUpgrade, routeUpgrade } from '../server/shared-port'
import type { WebSocketTransport } from '../server/websocket/route'
import { idempotentMethodsPath } from '../service/actions'
import { below, depthOf, pathOf, trimSlashes } from '../values/paths'
import type { App } from './app'
import type { MiddlewareStack } from './middleware-stack'

/** Registers the services' routes, the plain ones, and the answer for all other requests. */
export function routeHttp(
  scope: FastifyInstance,
  app: App,
  gateway: Gateway,
  routes: readonly PlainRoute[],
  ownsNotFound: boolean,
): void {
  const guards = [
    ...routes.flatMap((route) => route.guards),
    ...gateway.mounts.flatMap(({ definition }) =>
      [...definition.declaration.methods.keys()].flatMap((name) => definition.guardsFor(name)),
    ),
  ]
  useBodyParser(scope, gateway, guards.some(({ run }) => run === rawBody) ? wantsBytes : undefined)
  const offered: OfferedVerbs[] = []
  for (const mount of gateway.mounts) {
    if (mount.definition.isOn('rest')) {
      offered.push(...routeService(scope, gateway, mount, app.restFormatter))
    }
  }
  const idempotent = idempotentMethodsOf(gateway.mounts, 'rest')
  if (idempotent) {
    scope.get(`/${idempotentMethodsPath}`, (_request, reply) =>
      reply.header('cache-control', 'no-store').send({ idempotent }),
    )
  }
  for (const route of routes) {
    routePlain(scope, gateway, app, route)
    offered.push({ url: route.path, verbs: () => route.verbs })
  }
  if (!ownsNotFound) {
    return
  }
  scope.setNotFoundHandler(({ method, url }, reply) => {
    // OPTIONS has no routes of its own, so that CORS and Express middleware get to answer it first.
    const allow = method === 'OPTIONS' && allowHeaderFor(pathOf(below(url, depthOf(scope.prefix))), offered)
    if (allow) {
      reply.code(204).header('allow', allow).send()
    } else {
      sendFailure(gateway, reply, new NotFound(`There is nothing at ${method} ${pathOf(url)}`))
    }
  })
}

function wantsBytes(request: FastifyRequest): boolean {
  const config = request.routeOptions.config as { wantsBytes?: (request: FastifyRequest) => boolean | undefined }
  return config.wantsBytes?.(request) === true
}

/** Lets nested apps, static files and Express middleware answer, while the request's body is still unread. */
export function routeFallbacks(scope: FastifyInstance, app: App, gateway: Gateway, stack: MiddlewareStack): void {
  if (!stack.hasFallbacks) {
    return
  }
  const prefixDepth = depthOf(scope.prefix)
  scope.addHook('onRequest', (request, reply, done) => {
    // Decoded and normalised, so that no spelling reaches a file or an app around its guard.
    const spelled = unescape(pathOf(below(request.url, prefixDepth))).replaceAll('\\', '/')
    const path = trimSlashes(posix.normalize(spelled))
    if (request.is404 && spelled.split('/').includes('..')) {
      return done()
    }
    const guards = stack.fallbacks(path, request.hostname, !request.is404)
    if (guards.length === 0) {
      return done()
    }
    const fallback = { path, guards, errorHandlers: stack.errorHandlers(path) }
    void handle(gateway, app, fallback, reply).then((answered) => {
      if (!answered) {
        done()
      }
    })
  })
}

/** Makes the one listener for a server's upgrades, and gives the function that removes it. */
export function routeUpgrades(
  scope: FastifyInstance,
  server: Pick<Server, 'on' | 'off'>,
  own: WebSocketTransport | undefined,
  stack: MiddlewareStack,
): () => void {
  const listener = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const path = pathOf(request.url).replace(/\/$/, '')
    if (!`${path}/`.startsWith(`${scope.prefix}/`)) {
      // Outside the prefix it is another listener's, or nobody's.
      if (scope.server.listenerCount('upgrade') === 1) {
        socket.destroy()
      }
      return
    }
    if (request.headers.upgrade?.toLowerCase() !== 'websocket') {
      return declineUpgrade(request, socket, head)
    }
    const hostname = request.headers.host?.replace(/:\d+$/, '') ?? ''
    const isOwn =
      own && path === scope.prefix + own.path && stack.fallbacks(trimSlashes(own.path), hostname, true).length === 0
    if (isOwn) {
      own.upgrades.emit('upgrade', request, socket, head)
    } else {
      routeUpgrade(scope, request, socket, head)
    }
  }
  // An outer Fastify app with @fastify/websocket already sends every upgrade through the router.
  if (!scope.hasDecorator('websocketServer')) {
    server.on('upgrade', listener)
  }
  return () => server.off('upgrade', listener)
}
