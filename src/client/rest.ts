import { BadRequest, errorForStatus, Unavailable, type ErrorBody } from '../errors/http'
import { actionNamed } from '../service/actions'
import { encode, errorFrom, unanswered, type Call, type PendingCall } from './calls'

/** Sends a call as an HTTP request. */
export function request(
  base: string,
  send: NonNullable<Call['send']>,
  token: string | undefined,
  call: Call,
  pending: PendingCall,
): void {
  const action = actionNamed(call.method)
  const segments = call.path.split('/')
  if (action?.id) {
    segments.push(String(call.id))
  }
  const url = `${base}/${segments.map(segment).join('/')}`
  const body = call.data === undefined ? undefined : encode(call.data)
  const headers = {
    ...(body && { 'content-type': 'application/json' }),
    ...(token && { authorization: `Bearer ${token}` }),
    ...(!action && { 'x-service-method': call.method }),
  }
  const search = searchOf(call.query ?? {})
  const stop = new AbortController()
  pending.ended = () => stop.abort()
  pending.sent = true
  send(url + search, { method: action?.verb ?? 'POST', headers, body, signal: stop.signal })
    .then(async (response) => {
      const text = await response.text()
      const isJson = /json/.test(response.headers.get('content-type') ?? '')
      const value: unknown = isJson && text ? JSON.parse(text) : text || null
      if (response.ok) {
        pending.resolve(value)
      } else if (isJson && value) {
        pending.reject(errorFrom({ ...(value as ErrorBody), code: response.status }))
      } else {
        // A proxy's error page is not in Alula's shape.
        pending.reject(errorForStatus(response.status))
      }
    })
    .catch((cause: Error) => {
      // Node says why it failed. A browser does not.
      const code = (cause.cause as { code?: string } | undefined)?.code
      pending.sent = code !== 'ECONNREFUSED' && code !== 'ENOTFOUND'
      pending.reject(unanswered(`The request failed (${code ?? cause.message})`, pending, Unavailable, cause))
    })
}

/** A URL drops an empty segment, `.` and `..`, so the call would reach another route. */
function segment(text: string): string {
  if (/^\.{0,2}$/.test(text)) {
    throw new BadRequest(`'${text}' cannot be part of a URL's path`)
  }
  return encodeURIComponent(text)
}

/** Plain text goes as it is. All else goes as JSON, since brackets lose types and empty lists. */
function searchOf(query: object): string {
  const entries = Object.entries(query) as [string, string][]
  const isPlain = entries.every(
    ([key, value]) => typeof value === 'string' && /^[a-z]\w*$/i.test(key) && !/\p{Cs}/u.test(value),
  )
  const search = new URLSearchParams(isPlain ? entries : { $json: encode(query) }).toString()
  return search && `?${search}`
}
