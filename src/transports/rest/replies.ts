// Not the global, which a test's fake timers would hold back.
import { setImmediate } from 'node:timers'
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import type { Answer } from '../../call/dispatch'
import { toJson } from '../../values/json'
import type { Failure, Gateway } from '../gateway'
import { bodyTooLarge, parseBody } from './body'

const jsonType = 'application/json; charset=utf-8'

/** Sends an answer. Text and bytes that were given to `res.send` go as they are, and all else as JSON. */
export function sendAnswer(reply: FastifyReply, { status, body, sent }: Answer): void {
  if (reply.sent) {
    return
  }
  reply.code(status)
  if (status === 204 || body === undefined) {
    reply.send()
  } else if (sent && (typeof body === 'string' || Buffer.isBuffer(body))) {
    reply.send(body)
  } else {
    setImmediate(sendJson, reply, flattened(toJson(body)))
  }
}

/** Measuring joins a text's pieces into one, so that the collector has one thing to keep while it waits, and not hundreds. */
function flattened(text: string): string {
  Buffer.byteLength(text)
  return text
}

/** Runs as the turn ends, with the turn's other answers. A write between two calls leaves the second a cold CPU cache. */
function sendJson(reply: FastifyReply, json: string): void {
  try {
    if (!reply.sent) {
      reply.header('content-type', jsonType).send(json)
    }
  } catch (err) {
    reply.log.error({ err }, 'An answer could not be written')
    reply.raw.destroy()
  }
}

/** What an HTTP client is told of anything thrown. Fastify's own refusal of a large body is made to name the limit. */
export function httpFailure(gateway: Gateway, request: FastifyRequest, thrown: unknown): Failure {
  const tooLarge = (thrown as { code?: unknown } | undefined)?.code === 'FST_ERR_CTP_BODY_TOO_LARGE'
  return gateway.failure(tooLarge ? bodyTooLarge(gateway.limits) : thrown, request)
}

/** Sends anything thrown as a JSON error. */
export function sendFailure(gateway: Gateway, reply: FastifyReply, thrown: unknown): void {
  const { error, json } = httpFailure(gateway, reply.request, thrown)
  if (!reply.sent) {
    reply
      .code(error.code)
      .headers({ ...error.headers, 'content-type': jsonType })
      .send(json)
  }
}

/** Makes a Fastify scope read bodies as Alula does. */
export function useBodyParser(scope: FastifyInstance, gateway: Gateway): void {
  scope.removeAllContentTypeParsers()
  for (const type of ['application/json', '*']) {
    scope.addContentTypeParser(
      type,
      { parseAs: 'buffer', bodyLimit: gateway.limits.bodyBytes },
      (request, bytes: Buffer, done) => {
        let body: unknown
        try {
          body = parseBody(bytes, request.headers, gateway.limits)
        } catch (error) {
          return done(error as Error)
        }
        done(null, body)
      },
    )
  }
}

/** Adds a route that a trailing slash does not change, also in a Fastify app that minds one. */
export function addRoute(scope: FastifyInstance, route: RouteOptions): void {
  const config = scope.initialConfig as {
    ignoreTrailingSlash?: boolean
    routerOptions?: { ignoreTrailingSlash?: boolean }
  }
  const ignored = config.routerOptions?.ignoreTrailingSlash === true || config.ignoreTrailingSlash === true
  scope.route(route)
  if (!ignored && !/[/*]$/.test(route.url)) {
    scope.route({ ...route, url: `${route.url}/` })
  }
}
