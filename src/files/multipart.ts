import type { IncomingMessage } from 'node:http'
import type { Multipart, MultipartFile } from '@fastify/multipart'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { BadRequest, HttpError, PayloadTooLarge } from '../index'
import type { AppLimits, StreamedBody } from '../plugin'
import { isRecord, type Fields } from '../values/records'
import { parseJson } from '../wire/json'
import { loadMultipart } from './peers'

type Parts = AsyncIterator<Multipart>

const fastifyMultipart = loadMultipart()
const mostParts = 1000
/** Room for the boundaries and headers of all the parts. */
const framingBytes = 1024 * mostParts
/** How long the rest of a refused upload is read and dropped. */
const drainMs = 5000

/** The file part of a request, not yet read. It ends only once the whole request has proved to be in order. */
export class IncomingFile implements AsyncIterable<Uint8Array> {
  readonly #part: MultipartFile
  readonly #leastSize: number
  readonly #fault: Promise<HttpError | undefined>

  constructor(part: MultipartFile, rest: Parts, request: IncomingMessage, limits: AppLimits) {
    this.#part = part
    this.#leastSize = Number(request.headers['content-length'] ?? 0) - limits.bodyBytes - framingBytes
    // Asked for at once, since the parser would keep any number of later parts in memory while the guards run.
    this.#fault = rest
      .next()
      .then((next) => (next.done ? undefined : refusalOfLatePart(next.value)), refusalOf)
      .then((fault) => {
        if (fault) {
          request.unpipe()
          part.file.destroy(fault)
        }
        return fault
      })
  }

  /** The file is at least this large, by the request's `Content-Length`. */
  get leastSize(): number {
    return this.#leastSize
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    try {
      yield* this.#part.file
    } catch (error) {
      throw refusalOf(error)
    }
    const fault = await this.#fault
    if (fault) {
      throw fault
    }
  }
}

/** Reads `multipart/form-data` up to the part `file`, which goes into the data unread. */
export function multipartBody(limits: AppLimits): StreamedBody {
  return {
    mediaType: 'multipart/form-data',
    properties: { file: { type: 'string', format: 'binary', description: 'The bytes. It must be the last part.' } },
    register,
    async read(reply, parseForm) {
      const { request } = reply
      reply.raw.once('finish', () => dropUnread(reply))
      const parts = request.parts({ limits: { fieldSize: limits.bodyBytes, fileSize: Infinity, parts: mostParts } })
      try {
        const { fields, part } = await readUpToFile(parts, limits)
        const file = new IncomingFile(part, parts, request.raw, limits)
        const json = jsonIn(fields)
        const data =
          json ?? parseForm(new URLSearchParams(fields.map(([name, value]): [string, string] => [name, textOf(value)])))
        return { data: { name: part.filename, type: part.mimetype, ...data, file }, isForm: !json }
      } catch (error) {
        request.raw.unpipe()
        throw refusalOf(error)
      }
    },
  }
}

async function register(scope: FastifyInstance): Promise<void> {
  if (!scope.hasRequestDecorator('parts')) {
    await scope.register(fastifyMultipart)
    return
  }
  // An outer scope has the plugin, and Fastify refuses its decorators a second time. Only its body parser is missing here.
  const ignore = (): void => {}
  const parserOnly = Object.assign(Object.create(scope) as FastifyInstance, {
    decorate: ignore,
    decorateRequest: ignore,
    addHook: ignore,
  })
  fastifyMultipart(parserOnly, {}, ignore)
}

async function readUpToFile(
  parts: Parts,
  { bodyBytes }: AppLimits,
): Promise<{ fields: [string, unknown][]; part: MultipartFile }> {
  const fields: [string, unknown][] = []
  let bytes = 0
  for (let next = await parts.next(); !next.done; next = await parts.next()) {
    const part = next.value
    if (part.type === 'file') {
      // A browser sends an empty name for a file input that was left empty.
      if (part.fieldname !== 'file' || part.filename === '') {
        break
      }
      return { fields, part }
    }
    bytes += Buffer.byteLength(part.fieldname + textOf(part.value))
    if (part.valueTruncated || bytes > bodyBytes) {
      throw new PayloadTooLarge(`The fields are over the bodyBytes limit of ${bodyBytes}`)
    }
    fields.push([part.fieldname, part.value])
  }
  throw missingFile("Send one file, as the part 'file'")
}

/** The 400 for a create that brings no bytes. */
export function missingFile(message: string): BadRequest {
  return new BadRequest(message, { errors: [{ path: 'file', message: 'file is required' }] })
}

/** The parser has already decoded any part that was declared as JSON. */
function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value)
}

/** The data in the part `$json`, where there is one. */
function jsonIn(fields: readonly [string, unknown][]): Fields | undefined {
  const field = fields.find(([name]) => name === '$json')
  if (!field) {
    return undefined
  }
  const data = parseJson(textOf(field[1]), '$json')
  if (fields.length > 1 || !isRecord(data)) {
    throw new BadRequest('$json is an object that holds all the fields, and must stand alone before the file')
  }
  return data
}

function refusalOfLatePart({ type }: Multipart): BadRequest {
  return new BadRequest(type === 'file' ? 'Send one file in each request' : 'Send all fields before the file')
}

/** Whatever the parser throws is a fault of the request. */
function refusalOf(error: unknown): HttpError {
  if (error instanceof HttpError) {
    return error
  }
  if ((error as { code?: unknown }).code === 'FST_PARTS_LIMIT') {
    return new PayloadTooLarge(`The body has more than ${mostParts} parts`)
  }
  return new BadRequest('The body is not complete, valid multipart/form-data', { cause: error })
}

/** Closing on unread input would reset the connection, and many clients would then never see the refusal. */
function dropUnread({ request: { raw } }: FastifyReply): void {
  if (raw.readableEnded) {
    return
  }
  const { socket } = raw
  const timer = setTimeout(() => socket.destroy(), drainMs).unref()
  raw.once('end', () => clearTimeout(timer))
  raw.unpipe().resume()
}
