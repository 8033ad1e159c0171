import type { FastifyRequest, FastifyServerOptions } from 'fastify'
import { isList, isRecord, type Fields } from '../values/records'
import type { AppOptions } from './options'

const secretName = /passw|secret|token|authorization|cookie|api[-_]?key/i
/** Drivers and HTTP clients repeat a statement's values, or a whole request, under these. */
const echoes = new Set([
  'sql',
  'detail',
  'where',
  'parameters',
  'params',
  'args',
  'body',
  'config',
  'request',
  'rawPacket',
])
/** A token, a stored hash, and the password in a URL. */
const secretText =
  /\beyJ[\w-]{4,}(\.[\w-]+)*|(?<=\bBearer )\S+|\$scrypt\$[\w$=,+/]+|(?<=:\/\/[^\s:/@]{0,100}:)[^\s@/]{1,200}(?=@)/g
const hidden = '[hidden]'
const deepest = 6

const serializers = {
  // A query may hold a token or a filter on something private, so it is left out.
  req: (request: FastifyRequest) => ({
    method: request.method,
    url: scrubbed(request.url.split('?', 1)[0]) as string,
    host: request.host,
    remoteAddress: request.ip,
  }),
  err: (error: unknown) => scrubbed(error) as { type: string; message: string; stack: string },
}

/** Fastify's logger settings, made to keep passwords and tokens out. The user's own serializers go first. */
export function loggingOf({ logger, fastify }: AppOptions): Pick<FastifyServerOptions, 'logger' | 'loggerInstance'> {
  if (fastify?.loggerInstance) return { loggerInstance: fastify.loggerInstance.child({}, { serializers }) }
  const given = fastify?.logger ?? logger ?? { level: 'warn' }
  if (given === false) return { logger: false }
  const own = given === true ? {} : given
  return {
    logger: { ...own, formatters: { log, ...own.formatters }, serializers: { ...serializers, ...own.serializers } },
  }
}

/** The keys that have serializers are left to them. */
function log({ req, res, err, ...facts }: Fields): Fields {
  return { req, res, err, ...(scrubbed(facts) as Fields) }
}

function scrubbed(value: unknown, depth = 0, inError = false): unknown {
  if (typeof value === 'string') return value.replace(secretText, hidden)
  if (typeof value !== 'object' || value === null) return value
  if (depth === deepest) return '[deep]'
  if (isList(value)) return value.map((item) => scrubbed(item, depth + 1, inError))
  const isError = 'stack' in value && 'message' in value
  if (!isError && !isRecord(value)) return value
  const { name, message, stack, cause, errors } = value as AggregateError
  const fields = isError ? { type: name, message, stack, cause, errors, ...value } : value
  const isWithin = inError || isError
  return Object.fromEntries(
    Object.entries(fields).map(([key, field]) => [
      key,
      field !== undefined && (secretName.test(key) || (isWithin && echoes.has(key)))
        ? hidden
        : scrubbed(field, depth + 1, isWithin),
    ]),
  )
}
