import type { FastifyRequest, FastifyServerOptions } from 'fastify'
import { pathOf } from '../values/paths'
import { isList, type Fields } from '../values/records'
import type { AppOptions } from './options'

const secretName = /passw|secret|token|authorization|cookie|api[-_]?key/i
/** Drivers and HTTP clients repeat a statement's values, or a whole request, under these. */
const echoingKeys = new Set([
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
const maxObjects = 200

const serializers = {
  // A query may hold a token or a filter on something private, so it is left out.
  req: (request: FastifyRequest) => ({
    method: request.method,
    url: scrubbed(pathOf(request.url)) as string,
    host: request.host,
    remoteAddress: request.ip,
  }),
  err: (error: unknown) => scrubbed(error) as { type: string; message: string; stack: string },
}

/** Fastify's logger settings, made to keep passwords and tokens out. The user's own serializers replace ours. */
export function loggingOf({ logger, fastify }: AppOptions): Pick<FastifyServerOptions, 'logger' | 'loggerInstance'> {
  if (fastify?.loggerInstance) {
    return { loggerInstance: fastify.loggerInstance.child({}, { serializers }) }
  }
  const given = fastify?.logger ?? logger ?? { level: 'warn' }
  if (given === false) {
    return { logger: false }
  }
  const own = given === true ? {} : given
  const all = { ...serializers, ...own.serializers }
  return { logger: { ...own, formatters: { log: scrubbingFormatter(all), ...own.formatters }, serializers: all } }
}

/** Cleans what is logged, but for the keys that have a serializer, which needs the value as it is. */
function scrubbingFormatter(serialized: object): (facts: Fields) => Fields {
  const clean = ([key, value]: [string, unknown]): [string, unknown] => {
    const hasSerializer = key in serialized || key === 'res'
    return [key, hasSerializer ? value : scrubbedAt(key, value, false, new Set())]
  }
  return (facts) => Object.fromEntries(Object.entries(facts).map(clean))
}

function scrubbedAt(key: string, value: unknown, inError: boolean, seen: Set<object>): unknown {
  const mayBeSecret = secretName.test(key) || (inError && echoingKeys.has(key))
  return mayBeSecret && value !== undefined ? hidden : scrubbed(value, inError, seen)
}

function scrubbed(value: unknown, inError = false, seen = new Set<object>()): unknown {
  if (typeof value === 'string') {
    return value.replace(secretText, hidden)
  }
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) {
    return value
  }
  // An error may hold a socket or a pool, and through it the whole process.
  if (seen.has(value) || seen.size >= maxObjects) {
    return '[left out]'
  }
  seen.add(value)
  if (isList(value)) {
    return value.map((item) => scrubbed(item, inError, seen))
  }
  const isError = 'stack' in value && 'message' in value
  if (!isError && typeof (value as Fields).toJSON === 'function') {
    return scrubbed((value as Date).toJSON(), inError, seen)
  }
  const { name, message, stack, cause, errors } = value as AggregateError
  const fields = isError ? { type: name, ...value, message, stack, cause, errors } : value
  return Object.fromEntries(
    Object.entries(fields).map(([key, field]) => [key, scrubbedAt(key, field, inError || isError, seen)]),
  )
}
