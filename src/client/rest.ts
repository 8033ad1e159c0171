import { BadRequest, errorForStatus, Unavailable, type ErrorBody, type HttpError } from '../errors/http'
import { actionNamed, idempotentMethodsPath } from '../service/actions'
import { encode, errorFrom, isTransient, kindOf, unanswered, type Call, type PendingCall } from './calls'
import { backoff } from './link'
import { isIdempotent, leavesOutcomeOpen, newKey, type IdempotentMethods } from './repeats'

/** What calls over HTTP need of their client. */
export interface RestHost {
  readonly token: string | undefined
}

/** A call, encoded. */
interface HttpRequest {
  readonly url: string
  readonly method: string
  readonly headers: Record<string, string>
  readonly body: string | undefined
}

/** A write waits for this at most, before it is sent with no key. */
const longestAskMs = 10_000

/** Sends calls as HTTP requests. A write that the server carries out only once is sent again after a break. */
export class Rest {
  readonly #base: string
  readonly #fetch: typeof fetch | undefined
  readonly #host: RestHost
  /** What the server said when it was last asked. It gives `undefined` where the server could not be reached. */
  #idempotent: Promise<IdempotentMethods | undefined> | undefined

  constructor(base: string, ownFetch: typeof fetch | undefined, host: RestHost) {
    this.#base = base
    this.#fetch = ownFetch
    this.#host = host
  }

  /** `token` is the one to send, which need not be the client's present one. */
  call(call: Call, token: string | undefined, pending: PendingCall): void {
    const request = requestOf(this.#base, token, call)
    const stop = new AbortController()
    pending.ended = () => stop.abort()
    const send = (key: string | undefined): Promise<unknown> => {
      const headers = { ...request.headers, ...(key !== undefined && { 'idempotency-key': key }) }
      return this.#exchange({ ...request, headers }, pending, stop.signal, call.send)
    }
    const isWrite = kindOf(call) === 'write' && call.path !== 'authentication' && !call.send
    const answer = isWrite ? this.#write(call, send, pending, stop.signal) : send(call.idempotencyKey)
    answer.then(
      (value) => pending.resolve(value),
      (error) => pending.reject(error),
    )
  }

  async #write(
    call: Call,
    send: (key: string | undefined) => Promise<unknown>,
    pending: PendingCall,
    signal: AbortSignal,
  ): Promise<unknown> {
    const { token } = this.#host
    let methods = await this.#askServer()
    if (!isIdempotent(methods, call)) {
      return send(call.idempotencyKey)
    }
    const key = call.idempotencyKey ?? newKey()
    for (let failures = 0; ;) {
      try {
        return await send(key)
      } catch (error) {
        if (!leavesOutcomeOpen((error as HttpError).code, failures > 0)) {
          throw error
        }
        // The server that comes back may be another release, so it is asked again.
        do {
          await pause(backoff(failures++), signal)
          this.#idempotent = undefined
          methods = await this.#askServer()
        } while (!methods)
        // A key is bound to its caller, so another user's repeat would be a second write.
        if (!isIdempotent(methods, call) || this.#host.token !== token) {
          throw unanswered('The request failed', pending, Unavailable, error)
        }
      }
    }
  }

  /** Asks once which methods may be sent again. Any answer but the list means none. */
  #askServer(): Promise<IdempotentMethods | undefined> {
    const request = requestOf(this.#base, this.#host.token, { path: idempotentMethodsPath, method: 'index' })
    this.#idempotent ??= this.#exchange(request, { sent: false }, AbortSignal.timeout(longestAskMs)).then(
      (answer) => (answer as { idempotent?: IdempotentMethods } | null)?.idempotent ?? {},
      (error: HttpError) => {
        if (!isTransient(error)) {
          return {}
        }
        this.#idempotent = undefined
        return undefined
      },
    )
    return this.#idempotent
  }

  async #exchange(
    { url, ...init }: HttpRequest,
    progress: Pick<PendingCall, 'sent'>,
    signal: AbortSignal,
    send: NonNullable<Call['send']> = this.#fetch ?? fetch,
  ): Promise<unknown> {
    signal.throwIfAborted()
    const wasSent = progress.sent
    progress.sent = true
    let response: Response
    let value: unknown
    let isJson: boolean
    try {
      response = await send(url, { ...init, signal })
      const text = await response.text()
      isJson = /json/.test(response.headers.get('content-type') ?? '')
      value = isJson && text ? JSON.parse(text) : text || null
    } catch (error) {
      // Node says why it failed. A browser does not.
      const { cause, message } = error as Error & { cause?: { code?: string } }
      progress.sent = wasSent || (cause?.code !== 'ECONNREFUSED' && cause?.code !== 'ENOTFOUND')
      throw unanswered(`The request failed (${cause?.code ?? message})`, progress, Unavailable, error)
    }
    if (response.ok) {
      return value
    }
    // A proxy's error page is not in Alula's shape.
    throw isJson && value
      ? errorFrom({ ...(value as ErrorBody), code: response.status })
      : errorForStatus(response.status)
  }
}

function requestOf(base: string, token: string | undefined, call: Call): HttpRequest {
  const action = actionNamed(call.method)
  const segments = call.path.split('/')
  if (action?.id) {
    segments.push(String(call.id))
  }
  const path = segments.map(segment).join('/')
  const body = call.data === undefined ? undefined : encode(call.data)
  const headers = {
    ...(body && { 'content-type': 'application/json' }),
    ...(token && { authorization: `Bearer ${token}` }),
    ...(!action && { 'x-service-method': call.method }),
  }
  return { url: `${base}/${path}${searchOf(call.query ?? {})}`, method: action?.verb ?? 'POST', headers, body }
}

/** Waits, or rejects as soon as the call has ended. */
function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const timer = setTimeout(resolve, ms)
    signal.onabort = () => {
      clearTimeout(timer)
      reject(signal.reason as Error)
    }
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
