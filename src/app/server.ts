import { STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import fastifyCors from '@fastify/cors'
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify'
import type { AppLimits } from '../call/limits'
import { BadRequest, errorForStatus, type HttpError } from '../errors/http'
import { allowsOrigin, type CorsOptions } from '../server/origin'
import { jsonType } from '../wire/json'
import { loggingOf } from './logging'
import { mistakes } from './mistakes'
import type { AppOptions } from './options'

/** The `cors` option in its long form. */
export function corsOf({ cors }: AppOptions): CorsOptions | undefined {
  return cors === true ? { origin: true } : cors || undefined
}

/** Makes the Fastify instance, with the defaults that Alula's protocol needs. */
export function createServer(
  options: AppOptions,
  limits: AppLimits,
  errorBody: (error: BadRequest, request: FastifyRequest) => string | undefined,
): FastifyInstance {
  const given = options.fastify as AppOptions['fastify'] & { http?: object; https?: object; http2?: false }
  if (given?.http2) {
    throw mistakes.noHttp2()
  }
  const fastify = Fastify({
    bodyLimit: limits.bodyBytes,
    // Node's own default, which Fastify turns off. Without it, a body that never ends keeps its socket for ever.
    requestTimeout: 300_000,
    // The gateway answers for a closing app, in the same error shape on every transport.
    return503OnClosing: false,
    clientErrorHandler: (error, socket) => refuseMalformed(error.code, socket, limits),
    frameworkErrors({ message }, request, reply: FastifyReply) {
      const error = new BadRequest(message)
      reply
        .code(400)
        .type(jsonType)
        .send(errorBody(error, request) ?? JSON.stringify(error))
    },

    ...given,
    ...loggingOf(options),
    http: { maxHeaderSize: limits.headerBytes, ...given?.http },
    ...(given?.https && ({ https: { maxHeaderSize: limits.headerBytes, ...given.https } } as object)),
    // The dispatch refuses a long id, with a message that names the limit.
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: limits.headerBytes, ...given?.routerOptions },
  })
  useCors(fastify, options)
  return fastify
}

/** Answers preflights, and names the allowed origin, on every route of a scope. */
export function useCors(scope: FastifyInstance, options: AppOptions): void {
  const cors = corsOf(options)
  if (!cors) {
    return
  }
  void scope.register(fastifyCors, {
    origin: (origin, done) => done(null, origin !== undefined && allowsOrigin(cors, origin)),
    credentials: cors.credentials === true,
    methods: ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'],
    exposedHeaders: ['ETag'],
  })
}

/** Answers a request that Node could not parse, and that Fastify therefore never sees. */
function refuseMalformed(code: string, socket: Duplex, limits: AppLimits): void {
  if (code === 'ECONNRESET' || !socket.writable) {
    socket.destroy()
    return
  }
  const error = malformedRequestError(code, limits)
  const body = JSON.stringify(error)
  const head = [
    `HTTP/1.1 ${error.code} ${STATUS_CODES[error.code]}`,
    'Content-Type: application/json',
    `Content-Length: ${body.length}`,
    'Connection: close',
  ].join('\r\n')
  socket.end(`${head}\r\n\r\n${body}`)
  // Left open for a moment, since closing on unread input would reset the connection before the answer is read.
  setTimeout(() => socket.destroy(), 1000).unref()
}

function malformedRequestError(code: string, limits: AppLimits): HttpError {
  if (code === 'HPE_HEADER_OVERFLOW') {
    return errorForStatus(431, `The headers and URL are over the headerBytes limit of ${limits.headerBytes}`)
  }
  return errorForStatus(code === 'ERR_HTTP_REQUEST_TIMEOUT' ? 408 : 400, 'The request is not complete, valid HTTP')
}
