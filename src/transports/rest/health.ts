import type { App } from '../../app/app'
import { withDeadline } from '../../values/awaitable'
import { trimSlashes, type Gateway } from '../gateway'
import { transportsOf } from '../transport'
import { addRoute } from './replies'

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
  redis?: State
}

/**
 * Adds a route for load balancers, which no middleware guards. It calls `ping()` on each service that has one, as
 * every store does, and answers 503 if one fails or the app is closing. Without Redis the app is only `degraded`.
 *
 * @example
 * app.configure(health())
 */
export function health({ path = '/health', timeout = 2000 }: HealthOptions = {}): (app: App) => void {
  return (app) =>
    void transportsOf(app).push({
      start({ scope, gateway }) {
        // Callers share a check that is under way, so that a flood of them cannot fill a database's pool.
        let checking: Promise<Report> | undefined
        addRoute(scope, {
          method: 'GET',
          url: `/${trimSlashes(path)}`,
          logLevel: 'warn',
          async handler(_request, reply) {
            const report: Report = gateway.isClosing
              ? { status: 'closing', services: {} }
              : await (checking ??= check(app, gateway, timeout).finally(() => (checking = undefined)))
            const isUp = report.status === 'ok' || report.status === 'degraded'
            return reply
              .code(isUp ? 200 : 503)
              .header('cache-control', 'no-store')
              .send(report)
          },
        })
      },
      close() {},
    })
}

async function check(app: App, { mounts, feed: { bus } }: Gateway, timeout: number): Promise<Report> {
  const stateOf = async (name: string, target: { ping(): unknown }): Promise<State> => {
    try {
      await withDeadline(Promise.resolve(target.ping()), timeout, () => {
        throw new Error(`No answer came in ${timeout} ms`)
      })
      return 'ok'
    } catch (err) {
      app.log.warn({ err, name }, 'A health check failed')
      return 'down'
    }
  }
  const pinged = mounts.flatMap(({ path, declaration: { layers, methods } }) => {
    const service = layers.find(
      (layer): layer is { ping(): unknown } => 'ping' in layer && typeof layer.ping === 'function',
    )
    return service && !methods.has('ping') ? [stateOf(path, service).then((state) => [path, state] as const)] : []
  })
  const [states, redis] = await Promise.all([Promise.all(pinged), bus && stateOf('redis', bus)])
  const status = states.some(([, state]) => state === 'down') ? 'down' : redis === 'down' ? 'degraded' : 'ok'
  return { status, services: Object.fromEntries(states), redis }
}
