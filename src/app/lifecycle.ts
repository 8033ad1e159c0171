import type { Server } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { extensionsOf } from '../call/extensions'
import type { Service } from '../service/service'
import { trimSlashes, type Gateway } from '../transports/gateway'
import { checkOrigin } from '../transports/origin'
import type { PlainRoute } from '../transports/rest/plain-routes'
import { sendFailure } from '../transports/rest/replies'
import { claim, requestOf } from '../transports/shared-port'
import { transportsOf, type Transport, type TransportHost, type TransportName } from '../transports/transport'
import { WebSocketTransport } from '../transports/websocket/route'
import { withDeadline } from '../values/awaitable'
import type { App } from './app'
import type { MiddlewareStack } from './middleware-stack'
import type { AppOptions } from './options'
import { routeFallbacks, routeHttp, routeUpgrades } from './routing'
import { corsOf } from './server'

/** Starts transports, services and nested apps, and takes down again whatever was started. */
export class Lifecycle {
  readonly #app: App
  readonly #options: AppOptions
  readonly #stack: MiddlewareStack
  readonly #transports: Transport[] = []
  readonly #services = new Set<Partial<Service>>()
  #gateway: Gateway | undefined
  #leaveServer: (() => void) | undefined

  constructor(app: App, options: AppOptions, stack: MiddlewareStack) {
    this.#app = app
    this.#options = options
    this.#stack = stack
    const { websocket } = options
    if (websocket !== false) {
      extensionsOf(app).socketPath = `/${trimSlashes(websocket?.path ?? 'ws')}`
    }
  }

  /** The protocols that the app serves. */
  get transportNames(): TransportName[] {
    const own: TransportName[] = extensionsOf(this.#app).socketPath ? ['rest', 'websocket'] : ['rest']
    return [...own, ...transportsOf(this.#app).flatMap(({ name }) => name ?? [])]
  }

  /** Each transport gets a Fastify scope of its own, so that other routes of `root` keep Fastify's ways. */
  async start(
    root: FastifyInstance,
    server: Pick<Server, 'on' | 'off'>,
    gateway: Gateway,
    routes: readonly PlainRoute[],
  ): Promise<void> {
    const app = this.#app
    const { socketPath } = extensionsOf(app)
    const own = socketPath === undefined ? undefined : new WebSocketTransport(socketPath)
    this.#gateway = gateway
    await gateway.feed.start(gateway.mounts)
    await root.register(async (outer) => {
      outer.setErrorHandler((error, _request, reply) => sendFailure(gateway, reply, error))
      routeFallbacks(outer, app, gateway, this.#stack)
      // eslint-disable-next-line @typescript-eslint/require-await -- only an async plugin's throw reaches the caller
      await outer.register(async (scope) =>
        routeHttp(scope, app, gateway, routes, root === app.fastify || root.prefix !== ''),
      )
      for (const transport of [...(own ? [own] : []), ...transportsOf(app)]) {
        await outer.register(async (scope) => transport.start(this.#hostFor(scope, gateway)))
        this.#transports.push(transport)
      }
    })
    const stopUpgrades = routeUpgrades(root, server, own, this.#stack)
    server.on('request', gateway.httpBacklog.countRequest)
    this.#leaveServer = () => {
      stopUpgrades()
      server.off('request', gateway.httpBacklog.countRequest)
    }
    await this.#setUpServices(gateway)
    for (const child of this.#stack.children) {
      await child.app.setup(child.server)
    }
  }

  /** Stops accepting, waits for calls in flight, closes sockets and tears down. One failure stops no later step. */
  async stop(): Promise<void> {
    const { fastify, log } = this.#app
    const timeoutMs = this.#options.closeTimeout ?? 10_000
    const deadline = Date.now() + timeoutMs
    const drained = this.#gateway?.drain() ?? Promise.resolve()
    this.#leaveServer?.()
    // A kept-alive connection becomes idle only once its last answer is out.
    const sweep = setInterval(
      () => fastify.server[Date.now() < deadline ? 'closeIdleConnections' : 'closeAllConnections'](),
      10,
    )
    const steps = [
      ...this.#stack.children.map((child) => () => child.app.close()),
      () => withDeadline(drained, deadline - Date.now(), () => log.warn('Closing with calls still in flight')),
      // The last answers are written in the turn after their calls end.
      () => new Promise((resolve) => setImmediate(resolve)),
      ...this.#transports.map((transport) => () => transport.close()),
      () => fastify.close(),
      ...[...this.#services].reverse().map((service) => () => service.teardown?.()),
      // Last, since a teardown may still write.
      () => this.#gateway?.feed.bus?.close(),
    ]
    const failures: unknown[] = []
    for (const step of steps) {
      try {
        await step()
      } catch (error) {
        failures.push(error)
      }
    }
    clearInterval(sweep)
    if (failures.length > 0) {
      throw failures.length === 1 ? failures[0] : new AggregateError(failures, 'Several teardowns failed')
    }
  }

  /** Runs each instance's `setup` once, the innermost of a wrapper first. */
  async #setUpServices({ mounts }: Gateway): Promise<void> {
    for (const { app, path, declaration } of mounts) {
      for (const service of declaration.layers.toReversed() as Partial<Service>[]) {
        if (this.#services.has(service)) {
          continue
        }
        await service.setup?.(app, path)
        this.#services.add(service)
      }
    }
  }

  #hostFor(scope: FastifyInstance, gateway: Gateway): TransportHost {
    const check = checkOrigin.bind(undefined, corsOf(this.#options))
    return {
      gateway,
      scope,
      requestOf,
      checkOrigin: check,
      claim: (path, options) => claim(scope, path, options?.upgradesOnly === true, check),
    }
  }
}
