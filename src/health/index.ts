import type { App } from '../index'
import { definePlugin, type ServiceInfo, type StartingApp } from '../plugin'
import { withDeadline } from '../values/awaitable'
import { trimSlashes } from '../values/paths'
import { addRoute } from '../wire/routes'

/** What `health` takes. */
export interface HealthOptions {
  /** Where it answers. Default: `'/health'`. */
  path?: string
  /** How long each check may take, in milliseconds. Default: 2,000. */
  timeout?: number
}

type State = 'ok' | 'down'

interface Report {
  status: State | 'degraded' | 'closing'
  services: Record<string, State>
  /** The checks that plugins have added, such as `redis`. */
  [check: string]: unknown
}

/**
 * Adds a route for load balancers, which no middleware guards. It calls `ping()` on each service that has one, as
 * every store does, and answers 503 if one fails or the app is closing. Without Redis the app is only `degraded`.
 *
 * @example
 * app.configure(health())
 */
export function health({ path = '/health', timeout = 2000 }: HealthOptions = {}): (app: App) => void {
  return definePlugin('health', (host) =>
    host.onStart((starting) => {
      // Callers share a check that is under way, so that a flood of them cannot fill a database's pool.
      let underWay: Promise<Report> | undefined
      const currentReport = (): Promise<Report> => {
        underWay ??= checkAll(host.app, starting, timeout).finally(() => {
          underWay = undefined
        })
        return underWay
      }
      addRoute(starting.fastify, {
        method: 'GET',
        url: `/${trimSlashes(path)}`,
        logLevel: 'warn',
        async handler(_request, reply) {
          const report: Report = starting.isClosing ? { status: 'closing', services: {} } : await currentReport()
          const isUp = report.status === 'ok' || report.status === 'degraded'
          return reply
            .code(isUp ? 200 : 503)
            .header('cache-control', 'no-store')
            .send(report)
        },
      })
    }),
  )
}

async function checkAll(app: App, { services, checks }: StartingApp, timeout: number): Promise<Report> {
  const run = async ([name, check]: readonly [string, () => unknown]): Promise<[string, State]> => {
    try {
      await withDeadline(Promise.resolve(check()), timeout, () => {
        throw new Error(`No answer came in ${timeout} ms`)
      })
      return [name, 'ok']
    } catch (err) {
      app.log.warn({ err, name }, 'A health check failed')
      return [name, 'down']
    }
  }
  const pings = services.flatMap((service) => pingOf(app, service))
  const [ofServices, ofPlugins] = await Promise.all([Promise.all(pings.map(run)), Promise.all([...checks].map(run))])
  return {
    status: statusOf(ofServices, ofPlugins),
    services: Object.fromEntries(ofServices),
    // A check that is named like one of those two counts toward the status, but is not listed.
    ...Object.fromEntries(ofPlugins.filter(([name]) => name !== 'status' && name !== 'services')),
  }
}

/** A `ping` that clients can call is an exposed method, and no health check. */
function pingOf(app: App, { path, methods }: ServiceInfo): [string, () => unknown][] {
  const service = app.service(path) as { ping?: () => unknown }
  return typeof service.ping === 'function' && !methods.has('ping') ? [[path, () => service.ping?.()]] : []
}

function statusOf(services: [string, State][], plugins: [string, State][]): Report['status'] {
  const isDown = ([, state]: [string, State]): boolean => state === 'down'
  if (services.some(isDown)) {
    return 'down'
  }
  return plugins.some(isDown) ? 'degraded' : 'ok'
}
