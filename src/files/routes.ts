import type { FastifyReply } from 'fastify'
import { Forbidden, NotFound } from '../index'
import type { RecordRoute, RouteAnswer } from '../plugin'
import { isRecord } from '../values/records'
import { answerDownload } from './download'
import type { ContentFields } from './file-record'
import { isStorageKey } from './layout'
import type { FileSettings } from './options'
import { claimedGrant, isSignedFor, newSignature } from './signatures'
import type { StoredRecords } from './stored-records'

const text = { type: 'string' }
const binary = { '*/*': { schema: { type: 'string', format: 'binary' } } }

/** `GET /:id/content`, which gives a file's bytes. */
export function contentRoute({ bytes }: FileSettings, records: StoredRecords): RecordRoute {
  /** The guards ran when the signature was given out. Every refusal is the same, so none tells whether the file exists. */
  async function serveSigned(id: string, signature: string, reply: FastifyReply): Promise<RouteAnswer> {
    const grant = claimedGrant(signature)
    const file = grant && (await records.byId(id))
    if (!grant || !file || !isStorageKey(file.storageKey) || !isSignedFor(signature, file.storageKey, grant)) {
      throw new Forbidden('This address has expired, or is not for this file')
    }
    const cacheControl = `private, max-age=${Math.max(0, Math.floor(grant.expiresAt - Date.now() / 1000))}`
    const name = grant.showsName ? file.name : undefined
    return answerDownload(bytes, { ...contentIn(file), name, cacheControl }, reply)
  }

  return {
    name: 'content',
    operation: {
      summary: "Download a file's bytes",
      parameters: [
        { name: 'signature', in: 'query', description: 'Stands in for a log-in, for a short time.', schema: text },
        { name: 'Range', in: 'header', description: 'One range, such as `bytes=0-99`.', schema: text },
      ],
      responses: {
        200: { description: 'The bytes.', content: binary },
        206: { description: 'The range that was asked for.', content: binary },
        304: { description: 'The file has the ETag in `If-None-Match`.' },
        416: { description: 'The range is past the end of the file.' },
      },
    },
    serve({ id, query: { signature }, reply, afterRead }) {
      if (signature !== undefined) {
        return serveSigned(id, typeof signature === 'string' ? signature : '', reply)
      }
      return afterRead((result, shown) =>
        answerDownload(bytes, { ...contentIn(result), name: nameIn(shown), cacheControl: 'private, no-cache' }, reply),
      )
    },
  }
}

/** `GET /:id/signature`, which gives what a short-lived address needs. */
export function signatureRoute({ signatureExpiresIn }: FileSettings): RecordRoute {
  const schema = {
    type: 'object',
    properties: { signature: text, expiresAt: { ...text, format: 'date-time' } },
    required: ['signature', 'expiresAt'],
  }
  return {
    name: 'signature',
    operation: {
      summary: 'Get a signature that downloads this file for a short time',
      responses: { 200: { description: 'The signature.', content: { 'application/json': { schema } } } },
    },
    serve: ({ reply, afterRead }) =>
      afterRead((result, shown) => {
        const body = newSignature(contentIn(result).storageKey, signatureExpiresIn, nameIn(shown) !== undefined)
        reply.header('cache-control', 'no-store')
        return { status: 200, body }
      }),
  }
}

/** What a record says of its bytes. A hook that answers with anything but the record has withheld them. */
export function contentIn(record: unknown): ContentFields {
  if (!isRecord(record) || !isStorageKey(record.storageKey) || typeof record.size !== 'number') {
    throw new NotFound('This record names no bytes')
  }
  return { type: String(record.type), size: record.size, storageKey: record.storageKey }
}

function nameIn(record: unknown): string | undefined {
  return isRecord(record) && typeof record.name === 'string' ? record.name : undefined
}
