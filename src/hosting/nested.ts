import type { Server } from 'node:http'
import type { App } from '../app/app'
import type { Guard } from '../guards/middleware'
import { handOver } from '../server/shared-port'
import { below, depthOf } from '../values/paths'
import { expressGuard, type ExpressMiddleware } from './express/adapter'

/** Something that answers HTTP requests inside an app: static files, or another app. Give it to `app.use`. */
export class Nested {
  readonly #guardAt: (depth: number) => Guard
  /** @internal The host name that it is for. It then goes before the app's own routes. */
  readonly host: RegExp | undefined
  /** @internal An Alula app, to start and close with the outer one, and the server that feeds it. */
  readonly child: { readonly app: App; readonly server: Server } | undefined

  /** @internal */
  constructor(guardAt: (depth: number) => Guard, host?: RegExp, child?: Nested['child']) {
    this.#guardAt = guardAt
    this.host = host
    this.child = child
  }

  /** @internal The guard that answers for it, when it is mounted this many segments down. */
  guardAt(depth: number): Guard {
    return this.#guardAt(depth)
  }
}

/** Nests an Alula or an Express app. */
export function nestApp(app: App | ExpressMiddleware, host?: RegExp): Nested {
  if (typeof app === 'function') {
    return new Nested((depth) => expressGuard(app, depth), host)
  }
  const server = app.nestedServer()
  const guardAt = (depth: number): Guard => ({
    name: 'a nested app',
    run({ raw: request }, { raw: reply }) {
      if (!reply) {
        throw new Error('A nested app answers only HTTP requests')
      }
      request.raw.url = below(request.url, depth + depthOf(request.server.prefix))
      handOver(server, request, reply)
      return false
    },
  })
  return new Nested(guardAt, host, { app, server })
}

/**
 * Hands the requests for a host name to another Alula or Express app. A `*` stands for one label.
 *
 * @example
 * app.use(vhost('*.example.com', tenants))
 */
export function vhost(host: string, app: App | ExpressMiddleware): Nested {
  const pattern = host.replace(/[^\w-]/g, (sign) => (sign === '*' ? '[^.]+' : `\\${sign}`))
  return nestApp(app, new RegExp(`^${pattern}\\.?$`, 'i'))
}
