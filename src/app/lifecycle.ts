import type { Server } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { Mount } from '../call/mount'
import type { ChangeFeed } from '../changes/feed'
import { serviceInfoOf } from '../description/service-info'
import type { PluginPoints } from '../plugin/points'
import type { Gateway } from '../server/gateway'
import type { PlainRoute } from '../server/rest/plain-routes'
import { sendFailure } from '../server/rest/replies'
import type { Transport } from '../server/transport'
import { hostFor, withholdUnserved } from '../server/transport-host'
import { WebSocketTransport } from '../server/websocket/route'
import type { Service } from '../service/service'
import { withDeadline } from '../values/awaitable'
import type { App } from './app'
import type { MiddlewareStack } from './middleware-stack'
import { socketPathOf, type AppOptions } from './options'
import { routeFallbacks, routeHttp, routeUpgrades } from './routing'

/** The parts of an app that start and stop. */
export interface Parts {
  readonly app: App
  readonly options: AppOptions
  readonly stack: MiddlewareStack
  readonly plugins: PluginPoints
  readonly changes: ChangeFeed
}

/** Starts plugins, transports, services and nested apps, and takes down again whatever was started. */
export class Lifecycle {
  readonly #parts: Parts
  readonly #startedTransports: Pick<Transport, 'close'>[] = []
  readonly #startedServices = new Set<Partial<Service>>()
  #gateway: Gateway | undefined
  #leaveServer: (() => void) | undefined

  constructor(parts: Parts) {
    this.#parts = parts
  }

  /** Each transport and start step gets a Fastify scope of its own, so that other routes of `root` keep Fastify's ways. */
  async start(
    root: FastifyInstance,
    server: Pick<Server, 'on' | 'off'>,
    gateway: Gateway,
    routes: readonly PlainRoute[],
  ): Promise<void> {
    const { app, options, stack, plugins, changes } = this.#parts
    const socketPath = socketPathOf(options)
    const own = socketPath === undefined ? undefined : new WebSocketTransport(socketPath)
    const ownsNotFound = root === app.fastify || root.prefix !== ''
    this.#gateway = gateway
    withholdUnserved(plugins.transports, gateway.mounts)
    await changes.start(plugins.changeLog, plugins.changeTracker)
    await root.register(async (outer) => {
      // Only an async plugin's throw reaches whoever started the app.
      const inScope = (step: (scope: FastifyInstance) => unknown): PromiseLike<unknown> =>
        outer.register(async (scope) => {
          await step(scope)
        })
      outer.setErrorHandler((error, _request, reply) => sendFailure(gateway, reply, error))
      routeFallbacks(outer, app, gateway, stack)
      await inScope((scope) => routeHttp(scope, app, gateway, routes, ownsNotFound))
      if (own) {
        await inScope((scope) => own.start(scope, gateway))
        this.#startedTransports.push(own)
      }
      const services = gateway.mounts.map(({ definition }) => serviceInfoOf(definition))
      for (const transport of plugins.transports) {
        await inScope((scope) => transport.start(hostFor(transport, scope, gateway, services)))
        this.#startedTransports.push(transport)
      }
      for (const step of plugins.startSteps) {
        await inScope((fastify) =>
          step({
            fastify,
            services,
            checks: plugins.checks,
            get isClosing() {
              return gateway.isClosing
            },
          }),
        )
      }
    })
    this.#joinServer(root, server, own, gateway)
    await this.#setUpServices(gateway.mounts)
    await changes.durableListeners.start()
    for (const child of stack.children) {
      await child.app.setup(child.server)
    }
  }

  /** Stops accepting, waits for calls in flight, closes sockets and tears down. One failure stops no later step. */
  async stop(): Promise<void> {
    const { app, options, stack, plugins, changes } = this.#parts
    const { fastify, log } = app
    const deadline = Date.now() + (options.closeTimeout ?? 10_000)
    const drained = this.#gateway?.drain() ?? Promise.resolve()
    this.#leaveServer?.()
    // A kept-alive connection becomes idle only once its last answer is out.
    const sweep = setInterval(() => {
      if (Date.now() < deadline) {
        fastify.server.closeIdleConnections()
      } else {
        fastify.server.closeAllConnections()
      }
    }, 10)
    const failures = await runAll([
      ...stack.children.map((child) => () => child.app.close()),
      () => withDeadline(drained, deadline - Date.now(), () => log.warn('Closing with calls still in flight')),
      // The last answers are written in the turn after their calls end.
      () => new Promise((resolve) => setImmediate(resolve)),
      ...this.#startedTransports.map((transport) => () => transport.close()),
      () => fastify.close(),
      () => changes.durableListeners.stop(),
      ...[...this.#startedServices].reverse().map((service) => () => service.teardown?.()),
      ...plugins.closeSteps.toReversed(),
      // Last, since a teardown may still write.
      () => changes.journal.close(),
      () => plugins.changeTracker?.close(),
    ])
    clearInterval(sweep)
    if (failures.length > 0) {
      throw failures.length === 1 ? failures[0] : new AggregateError(failures, 'Several teardowns failed')
    }
  }

  #joinServer(
    root: FastifyInstance,
    server: Pick<Server, 'on' | 'off'>,
    own: WebSocketTransport | undefined,
    { httpBacklog }: Gateway,
  ): void {
    const stopUpgrades = routeUpgrades(root, server, own, this.#parts.stack)
    server.on('request', httpBacklog.countRequest)
    this.#leaveServer = () => {
      stopUpgrades()
      server.off('request', httpBacklog.countRequest)
    }
  }

  /** Runs each instance's `setup` once, the innermost of a wrapper first. */
  async #setUpServices(mounts: readonly Mount[]): Promise<void> {
    for (const { path, definition } of mounts) {
      for (const service of definition.declaration.layers.toReversed() as Partial<Service>[]) {
        if (!this.#startedServices.has(service)) {
          await service.setup?.(this.#parts.app, path)
          this.#startedServices.add(service)
        }
      }
    }
  }
}

/** Runs steps one after another, and gives what they threw. */
async function runAll(steps: (() => unknown)[]): Promise<unknown[]> {
  const failures: unknown[] = []
  for (const step of steps) {
    try {
      await step()
    } catch (error) {
      failures.push(error)
    }
  }
  return failures
}
