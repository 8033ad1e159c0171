import type { FastifyInstance } from 'fastify'
import type { Mount } from '../call/mount'
import type { Service } from '../service/service'
import type { Gateway } from '../transports/gateway'
import { withDeadline } from '../values/awaitable'

/** Sets services up, and takes down again whatever was started. */
export class Lifecycle {
  readonly #fastify: FastifyInstance
  readonly #started = new Set<Partial<Service>>()

  constructor(fastify: FastifyInstance) {
    this.#fastify = fastify
  }

  /** Runs each instance's `setup` once, the innermost of a wrapper first. */
  async setUp(mounts: readonly Mount[]): Promise<void> {
    for (const { app, path, declaration } of mounts) {
      for (const service of declaration.layers.toReversed() as Partial<Service>[]) {
        if (this.#started.has(service)) continue
        await service.setup?.(app, path)
        this.#started.add(service)
      }
    }
  }

  /** Stops accepting, waits for calls in flight, closes sockets and tears down. A failed teardown stops no other. */
  async stop(gateway: Gateway | undefined, timeoutMs: number): Promise<void> {
    const { server, log } = this.#fastify
    const deadline = Date.now() + timeoutMs
    if (gateway) await withDeadline(gateway.drain(), timeoutMs, () => log.warn('Closing with calls still in flight'))
    // A kept-alive connection becomes idle only once its last answer is out.
    const sweep = setInterval(
      () => (Date.now() < deadline ? server.closeIdleConnections() : server.closeAllConnections()),
      10,
    )
    const failures: unknown[] = []
    const tasks = [
      () => this.#fastify.close(),
      ...[...this.#started].reverse().map((service) => () => service.teardown?.()),
    ]
    for (const task of tasks) {
      try {
        await task()
      } catch (error) {
        failures.push(error)
      }
    }
    clearInterval(sweep)
    if (failures.length > 0)
      throw failures.length === 1 ? failures[0] : new AggregateError(failures, 'Several teardowns failed')
  }
}
