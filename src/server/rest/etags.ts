import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Answer } from '../../call/answer'
import { BadRequest } from '../../errors/http'
import type { Signature } from '../../service/actions'
import type { Precondition } from '../../service/store-call'

/** The versions that a header's tags name. A weak tag counts only with `allowsWeak`, as HTTP demands. */
function versionsIn(header: string | undefined, allowsWeak: boolean): Precondition['oneOf'] {
  if (header === undefined) {
    return undefined
  }
  if (header.trim() === '*') {
    return 'any'
  }
  return header.split(',').flatMap((tag) => {
    const [, weak, digits] = /^(W\/)?"([1-9]\d{0,14})"$/.exec(tag.trim()) ?? []
    return digits !== undefined && (allowsWeak || !weak) ? [Number(digits)] : []
  })
}

/** What the headers of a write to a record with a version demand of that version. */
export function preconditionOf(
  headers: IncomingHttpHeaders,
  signature: Signature,
  id: unknown,
): Precondition | undefined {
  const oneOf = versionsIn(headers['if-match'], false)
  const noneOf = versionsIn(headers['if-none-match'], true)
  if (!signature.id || !signature.event || (oneOf === undefined && noneOf === undefined)) {
    return undefined
  }
  if (id === null || id === 'null') {
    throw new BadRequest('If-Match and If-None-Match are about one record, so the write needs an id')
  }
  return { oneOf, noneOf }
}

/** Sends a record's version as its ETag, and gives a 304 in place of an answer that the client has. */
export function withEtag(answer: Answer, reply: FastifyReply, isFormatted: boolean): Answer {
  const { version } = answer
  if (version === undefined || reply.sent || reply.hasHeader('etag')) {
    return answer
  }
  reply.header('etag', `"${version.value}"`)
  const known = versionsIn(reply.request.headers['if-none-match'], true)
  const isKnown = known === 'any' || known?.includes(version.value) === true
  return isKnown && version.decidesAnswer && !isFormatted ? { status: 304, body: undefined } : answer
}
