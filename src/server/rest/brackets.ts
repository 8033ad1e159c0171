import { parse } from 'qs'
import { forbiddenKey, type AppLimits } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import { overLimit } from '../../errors/over-limit'
import type { Fields } from '../../values/records'
import { parseJson } from '../../wire/json'
import { decodePart, parseSimpleQuery } from './simple-query'

/** Parses a query string or a form in bracket syntax. What cannot be kept whole is refused, never cut short. */
export function parseBrackets(text: string, limits: AppLimits): Fields {
  try {
    return (
      parseSimpleQuery(text, limits.depth) ??
      parse(text, {
        allowPrototypes: true,
        arrayLimit: limits.listLength,
        depth: limits.depth,
        strictDepth: true,
        parameterLimit: Infinity,
        throwOnLimitExceeded: true,
        decoder: (part, _decode, _charset, type) => {
          const decoded = decodePart(part)
          // qs would drop this key without a word, and a dropped condition widens a write.
          if (type === 'key' && /(^|\[)__proto__($|[[\]])/.test(decoded)) {
            throw forbiddenKey('__proto__')
          }
          return decoded
        },
      })
    )
  } catch (error) {
    if (error instanceof URIError) {
      throw new BadRequest('The query or form has a % escape that is not valid UTF-8')
    }
    if (!(error instanceof RangeError)) {
      throw error
    }
    throw error.message.includes('depth')
      ? overLimit('A key', 'depth', limits)
      : overLimit('A list', 'listLength', limits)
  }
}

/** The query of a URL: in bracket syntax, or whole in `$json`. */
export function queryOf(url: string, limits: AppLimits): unknown {
  const start = url.indexOf('?')
  if (start < 0) {
    return undefined
  }
  const query = parseBrackets(url.slice(start + 1), limits)
  if (query.$json === undefined) {
    return query
  }
  if (typeof query.$json !== 'string' || Object.keys(query).length > 1) {
    throw new BadRequest('$json is the whole query, and must stand alone')
  }
  return parseJson(query.$json, '$json')
}
