import { isUtf8 } from 'node:buffer'
import type { IncomingHttpHeaders } from 'node:http'
import { brotliDecompressSync, gunzipSync, inflateSync } from 'node:zlib'
import type { AppLimits } from '../../call/limits'
import { BadRequest, PayloadTooLarge, UnsupportedMediaType } from '../../errors/http'
import { parseJson } from '../../wire/json'
import { isForm } from '../../wire/requests'
import { parseBrackets } from './brackets'

const unpackers = new Map([
  ['gzip', gunzipSync],
  ['deflate', inflateSync],
  ['br', brotliDecompressSync],
])

const byteOrderMarks = [
  { first: 0xef, second: 0xbb, charset: 'utf-8' },
  { first: 0xff, second: 0xfe, charset: 'utf-16le' },
  { first: 0xfe, second: 0xff, charset: 'utf-16be' },
]

function isJson(type: string): boolean {
  return type === 'application/json' || /^application\/([\w.-]+\+)?json\s*(;|$)/i.test(type)
}

/** Whether a request's body is of a media type that Alula parses. */
export function isParsedType(headers: IncomingHttpHeaders): boolean {
  return isJson(headers['content-type'] ?? '') || isForm(headers)
}

/** The refusal for a body past the limit. */
export function bodyTooLarge(limits: AppLimits): PayloadTooLarge {
  return new PayloadTooLarge(`The body is over the bodyBytes limit of ${limits.bodyBytes}`)
}

/** Reads a body as JSON or as a form. An empty one is no body, whatever its type. */
export function parseBody(bytes: Buffer, headers: IncomingHttpHeaders, limits: AppLimits): unknown {
  if (bytes.length === 0) {
    return undefined
  }
  const type = headers['content-type'] ?? ''
  if (!isParsedType(headers)) {
    throw new UnsupportedMediaType('Send the body as application/json or application/x-www-form-urlencoded')
  }
  const text = decode(unpack(bytes, headers['content-encoding'], limits), type)
  if (isJson(type)) {
    return parseJson(text, 'The body')
  }
  if (/^\s*[{[]/.test(text)) {
    throw new BadRequest('The body looks like JSON but was sent as a form. Set Content-Type: application/json')
  }
  return parseBrackets(type.includes(';') ? withUtf8Escapes(text, type) : text, limits)
}

/** Rewrites a form's % escapes, which stand for bytes in its declared charset, as escapes of UTF-8. */
function withUtf8Escapes(form: string, type: string): string {
  if (/charset="?utf/i.test(type) || !/charset=/i.test(type)) {
    return form
  }
  const byteOf = (_escape: string, hex: string): string => String.fromCharCode(parseInt(hex, 16))
  const bytesOf = (part: string): Buffer =>
    Buffer.from(part.replaceAll('+', ' ').replace(/%([\da-f]{2})/gi, byteOf), 'latin1')
  // Each run of printable ASCII without `&` or `=` is a name or a value, or a piece of one.
  return form.replace(/[!-%'-<>-~]+/g, (part) =>
    part.includes('%') ? encodeURIComponent(decode(bytesOf(part), type)) : part,
  )
}

function unpack(bytes: Buffer, encoding: string | undefined, limits: AppLimits): Buffer {
  if (encoding === undefined || encoding === 'identity') {
    return bytes
  }
  const unpacker = unpackers.get(encoding.toLowerCase())
  if (!unpacker) {
    throw new UnsupportedMediaType('Content-Encoding must be gzip, deflate or br')
  }
  try {
    return unpacker(bytes, { maxOutputLength: limits.bodyBytes })
  } catch (error) {
    if ((error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE') {
      throw bodyTooLarge(limits)
    }
    throw new BadRequest(`The body is not valid ${encoding}`)
  }
}

/** A byte-order mark outranks the declared charset. */
function decode(bytes: Buffer, type: string): string {
  const declared = type.includes(';') ? /;\s*charset="?([^";\s]+)/i.exec(type)?.[1] : undefined
  const marked = byteOrderMarks.find(({ first, second }) => bytes[0] === first && bytes[1] === second)?.charset

  const charset = marked ?? declared?.toLowerCase() ?? 'utf-8'
  if (!marked && charset === 'utf-8' && isUtf8(bytes)) {
    return bytes.toString()
  }
  try {
    // Streamed, because some Node versions otherwise read windows-1252 as Latin-1.
    const decoder = new TextDecoder(charset, { fatal: true })
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch (error) {
    if ((error as { code?: string }).code === 'ERR_ENCODING_NOT_SUPPORTED') {
      throw new UnsupportedMediaType(`The charset '${charset}' is not known`)
    }
    throw new BadRequest(`The body is not valid ${charset}. Declare its charset in Content-Type`)
  }
}
