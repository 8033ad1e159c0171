import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Answer } from '../../call/answer'
import type { RequestWithBytes } from '../../guards/raw-body'
import { discardStream, isBinary, isStream, type Binary } from '../../values/binary'
import { toJson } from '../../values/json'
import { jsonType } from '../../wire/json'
import type { Gateway } from '../gateway'
import type { Failure } from '../transport'
import { largeAnswerBytes } from './backlog'
import { bodyTooLarge, isParsedType, parseBody } from './body'

/** Sends an answer. A stream, bytes, and text that was given to `res.send` go as they are, and all else as JSON. */
export function sendAnswer(gateway: Gateway, reply: FastifyReply, { status, body, sent }: Answer): void {
  if (reply.sent) {
    return
  }
  setStatus(reply, status)
  if (status === 204 || body === undefined) {
    discardStream(body)
    reply.send()
  } else if (isBinary(body)) {
    sendBinary(gateway, reply, body)
  } else if (typeof body === 'string' && sent && !sent.isJson) {
    reply.send(counted(gateway, reply, body, 'text/plain; charset=utf-8'))
  } else {
    gateway.httpAnswers.add(reply, counted(gateway, reply, toJson(body), jsonType))
  }
}

/** Sets an answer's status, with the header that HTTP demands of a 401. */
export function setStatus(reply: FastifyReply, status: number): FastifyReply {
  if (status === 401 && !reply.hasHeader('www-authenticate')) {
    reply.header('www-authenticate', 'Bearer')
  }
  return reply.code(status)
}

/** The body to send for a text. A large one counts toward the unreadBytes limit, and waits outside the heap. */
export function counted({ httpBacklog }: Gateway, reply: FastifyReply, text: string, type: string): string | Buffer {
  // Measuring also joins the text's pieces into one, which is less work for the garbage collector while it waits.
  const bytes = Buffer.byteLength(text)
  if (bytes < largeAnswerBytes) {
    return text
  }
  if (!reply.hasHeader('content-type')) {
    reply.header('content-type', type)
  }
  httpBacklog.countAnswer(reply, bytes)
  return reply.request.raw.socket.destroyed ? '' : Buffer.from(text)
}

function sendBinary({ httpBacklog }: Gateway, reply: FastifyReply, body: Binary): void {
  if (!reply.hasHeader('content-type')) {
    // A browser must not guess that a user's bytes are a page, and run it.
    reply.headers({ 'content-type': 'application/octet-stream', 'x-content-type-options': 'nosniff' })
  }
  if (!isStream(body) && body.byteLength >= largeAnswerBytes) {
    httpBacklog.countAnswer(reply, body.byteLength)
  }
  reply.send(body)
}

/** What an HTTP client is told of anything thrown. Fastify's own refusal of a large body is made to name the limit. */
export function httpFailure(gateway: Gateway, request: FastifyRequest, thrown: unknown, transport = 'rest'): Failure {
  const tooLarge = (thrown as { code?: unknown } | undefined)?.code === 'FST_ERR_CTP_BODY_TOO_LARGE'
  return gateway.failure(tooLarge ? bodyTooLarge(gateway.limits) : thrown, request, undefined, transport)
}

/** Sends anything thrown as a JSON error. */
export function sendFailure(gateway: Gateway, reply: FastifyReply, thrown: unknown): void {
  const { error, json } = httpFailure(gateway, reply.request, thrown)
  if (!reply.sent) {
    setStatus(reply, error.code)
      .headers({ ...error.headers, 'content-type': jsonType })
      .send(json)
  }
}

/** Makes a Fastify scope read bodies as Alula does. `wantsBytes` picks the requests that keep their exact bytes. */
export function useBodyParser(
  scope: FastifyInstance,
  gateway: Gateway,
  wantsBytes?: (request: FastifyRequest) => boolean,
): void {
  scope.removeAllContentTypeParsers()
  for (const type of ['application/json', '*']) {
    scope.addContentTypeParser(
      type,
      { parseAs: 'buffer', bodyLimit: gateway.limits.bodyBytes },
      (request, bytes: Buffer, done) => {
        if (wantsBytes?.(request)) {
          Object.assign(request, { alulaRawBody: bytes } satisfies RequestWithBytes)
          if (!isParsedType(request.headers)) {
            return done(null, undefined)
          }
        }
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
