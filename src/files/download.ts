import { createHash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { HttpError, NotFound } from '../index'
import type { RouteAnswer } from '../plugin'
import type { ByteRange, ByteStore } from './byte-store'
import type { ContentFields } from './file-record'
import { contentPath, isStorageKey } from './layout'
import { servedType } from './media-types'

/** A file that the caller may have. */
export interface Download extends ContentFields {
  /** Absent where the caller may not know it. */
  readonly name: string | undefined
  readonly cacheControl: string
}

/** Opens a file's bytes. They are missing only if the file was removed a moment ago, or behind Alula's back. */
export async function openContent(bytes: ByteStore, storageKey: unknown, range?: ByteRange): Promise<Readable> {
  const stream = isStorageKey(storageKey) ? await bytes.read(contentPath(storageKey), range) : undefined
  if (!stream) {
    throw new NotFound("The file's bytes are gone")
  }
  return stream
}

/** Answers a GET or a HEAD for a file, by its conditions and its range. */
export async function answerDownload(bytes: ByteStore, file: Download, reply: FastifyReply): Promise<RouteAnswer> {
  const { headers, method } = reply.request
  // A key's bytes never change. It is hashed since it is a secret.
  const etag = `"${createHash('sha256').update(file.storageKey).digest('base64url').slice(0, 22)}"`
  const caching = { etag, 'cache-control': reply.getHeader('cache-control') ?? file.cacheControl }
  if (headers['if-match'] !== undefined && !listsTag(headers['if-match'], [etag])) {
    throw new HttpError(412, 'The file does not have the ETag in If-Match')
  }
  if (listsTag(headers['if-none-match'] ?? '', [etag, `W/${etag}`])) {
    reply.headers(caching)
    return { status: 304 }
  }

  const range = method === 'GET' ? rangeOf(headers, etag, file.size) : undefined
  // Opened before any header is set, so that a failure is answered as a plain error.
  const body = method === 'GET' ? await openContent(bytes, file.storageKey, range) : undefined
  const { contentType, isInline } = servedType(file.type)
  reply.headers({
    ...caching,
    'accept-ranges': 'bytes',
    'content-type': contentType,
    'content-length': range ? range.end - range.start + 1 : file.size,
    'content-disposition': dispositionOf(isInline ? 'inline' : 'attachment', file.name),
    'x-content-type-options': 'nosniff',
    // Should a browser show the file as a page after all, it has no scripts and no origin.
    'content-security-policy': "sandbox; default-src 'none'; style-src 'unsafe-inline'; media-src 'self'",
    ...(range && { 'content-range': `bytes ${range.start}-${range.end}/${file.size}` }),
  })
  return { status: range ? 206 : 200, body }
}

function listsTag(header: string, tags: readonly string[]): boolean {
  return header.split(',').some((listed) => ['*', ...tags].includes(listed.trim()))
}

/** The one range that is asked for. HTTP lets a server send the whole file for several ranges, or for a malformed one. */
function rangeOf(headers: IncomingHttpHeaders, etag: string, size: number): ByteRange | undefined {
  const [, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/i.exec(headers.range ?? '') ?? []
  const isBackwards = last !== '' && Number(last) < Number(first)
  if (first + last === '' || isBackwards || (headers['if-range'] ?? etag) !== etag) {
    return undefined
  }
  // With no first byte, the number counts from the end.
  const start = first === '' ? Math.max(0, size - Number(last)) : Number(first)
  const end = first === '' || last === '' ? size - 1 : Math.min(Number(last), size - 1)
  if (start >= size) {
    throw new HttpError(416, `The file has ${size} bytes`, { headers: { 'content-range': `bytes */${size}` } })
  }
  return { start, end }
}

/** Gives the name twice, as RFC 6266 advises: in plain ASCII for old clients, and in UTF-8. */
function dispositionOf(kind: 'inline' | 'attachment', name: string | undefined): string {
  if (!name) {
    return kind
  }
  // Separators could name a folder, and direction marks could disguise the extension.
  const safe = name.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}/\\]/gu, '_')
  const ascii = safe.replace(/[^ -~]|["%;]/gu, '_')
  const encoded = encodeURIComponent(safe).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`)
  return `${kind}; filename="${ascii}"; filename*=UTF-8''${encoded}`
}
