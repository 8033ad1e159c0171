import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { BadRequest } from '../index'
import { withoutPort } from '../values/addresses'
import { addRoute } from '../wire/routes'
import { fetchHeadersOf } from './headers'
import type { BetterAuthContext } from './instance'

/** Hands every request below Better Auth's base path to its handler. */
export function serveRoutes(
  scope: FastifyInstance,
  { baseURL, options }: BetterAuthContext,
  handle: (request: Request) => Promise<Response>,
): void {
  const publicPath = (baseURL ? new URL(baseURL).pathname : (options.basePath ?? '/api/auth')).replace(/\/$/, '')
  // Inside another Fastify app, the scope adds its prefix again.
  const path = publicPath.startsWith(`${scope.prefix}/`) ? publicPath.slice(scope.prefix.length) : publicPath
  // Better Auth reads the body itself, and some of its plugins check a signature of the exact bytes.
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, bytes, done) => done(null, bytes))
  addRoute(scope, {
    method: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'],
    url: `${path}/*`,
    handler: async (request, reply) => send(reply, await handle(fetchRequestOf(request))),
  })
}

function fetchRequestOf({ protocol, host, url, method, headers, body, ip }: FastifyRequest): Request {
  const origin = `${protocol}://${host}`
  if (!URL.canParse(origin) || new URL(origin).href !== `${new URL(origin).origin}/`) {
    throw new BadRequest('The Host header is not valid')
  }
  return new Request(origin + url, {
    method,
    // Better Auth limits attempts by this header, which a client could forge. Fastify's `trustProxy` decides instead.
    headers: fetchHeadersOf({ ...headers, 'x-forwarded-for': ip && withoutPort(ip) }),
    body: Buffer.isBuffer(body) && body.length > 0 ? new Uint8Array(body) : undefined,
  })
}

async function send(reply: FastifyReply, response: Response): Promise<FastifyReply> {
  const bytes = Buffer.from(await response.arrayBuffer())
  // Each cookie comes as an entry of its own, and Fastify adds it to those before it.
  for (const [name, value] of response.headers) {
    reply.header(name, value)
  }
  return reply.code(response.status).send(bytes.length > 0 ? bytes : undefined)
}
