import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Guard, Request } from '../../guards/middleware'
import type { Response } from '../../guards/response'
import { nameOf } from '../../hooks/registration'
import { copyHeaders } from '../../server/shared-port'
import { below, depthOf, pathOf } from '../../values/paths'
import { loadExpress } from './peers'
import { standInFor } from './stand-in'

/** Express middleware, a router or an app. Annotate an inline one's parameters with Express's own types. */
export type ExpressMiddleware = (req: never, res: never, next: (error?: unknown) => void) => unknown

/** An Express error handler. */
export type ExpressErrorHandler = (error: never, req: never, res: never, next: (error?: unknown) => void) => unknown

type Handle = (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void) => void
type Express = () => Handle & { use(...handlers: unknown[]): void; disable(setting: string): void }

const exchanges = new WeakMap<Request, [IncomingMessage, ServerResponse]>()
const failures = new WeakMap<IncomingMessage, unknown>()

/** Makes a guard of Express middleware that is mounted `depth` segments down. */
export function expressGuard(middleware: ExpressMiddleware | ExpressErrorHandler, depth: number): Guard {
  // A real Express app around it gives the request and the response all the methods that it may expect.
  const runner = (loadExpress() as Express)()
  runner.disable('x-powered-by')
  if (middleware.length === 4) {
    // Express runs an error handler only after some middleware has failed.
    const raiseFailure: Handle = (request, _response, next) => next(failures.get(request))
    runner.use(raiseFailure)
  }
  runner.use(middleware)
  return {
    name: nameOf(middleware),
    run: (req, res, error) => {
      const [request, response] = exchangeOf(req, res)
      failures.set(request, error)
      const prefixDepth = res.raw ? depthOf(req.raw.server.prefix) : 0
      return runHandle(runner, depth + prefixDepth, request, response, res)
    },
  }
}

/** Runs a Node-style handler below a path. Gives `true` once it passes the request on, and `false` once it answered. */
function runHandle(
  handle: Handle,
  depth: number,
  request: IncomingMessage,
  response: ServerResponse,
  res: Response,
): Promise<boolean> {
  const url = request.url ?? '/'
  const rest = below(url, depth)
  const baseUrl = pathOf(url)
    .split('/', depth + 1)
    .join('/')
  const { originalUrl = url } = request as { originalUrl?: string }
  Object.assign(request, { url: rest, baseUrl, originalUrl })
  if (res.raw) {
    copyHeaders(res.raw)
  }
  return new Promise<boolean>((resolve, reject) => {
    const answered = (): void => {
      res.raw?.hijack()
      resolve(false)
    }
    response.once('finish', answered).once('close', answered)
    handle(request, response, (error) => {
      response.off('finish', answered).off('close', answered)
      request.url = url
      if (error) {
        // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it was given
        reject(error)
      } else {
        resolve(true)
      }
    })
  })
}

/** The Node request and response that all Express middleware of one call shares. Its `query`, `body` and `feathers` are the call's own. */
function exchangeOf(req: Request, res: Response): [IncomingMessage, ServerResponse] {
  const known = exchanges.get(req)
  if (known) {
    return known
  }
  const exchange: [IncomingMessage, ServerResponse] = res.raw ? [req.raw.raw, res.raw.raw] : standInFor(req, res)
  for (const name of ['feathers', 'query', 'body', 'ip'] as const) {
    Object.defineProperty(exchange[0], name, {
      configurable: true,
      get: () => req[name],
      set: (value: unknown) => Reflect.set(req, name, value),
    })
  }
  exchanges.set(req, exchange)
  return exchange
}
