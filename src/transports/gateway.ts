import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyBaseLogger, FastifyRequest } from 'fastify'
import { dispatch, type Answer, type ClientCall, type Origin } from '../call/dispatch'
import type { Limits } from '../call/limits'
import type { Mount } from '../call/mount'
import { calls, traced } from '../call/tracing'
import { exposeError, statusOf } from '../errors/expose'
import { BadRequest, NotFound, Unavailable, type HttpError } from '../errors/http'
import type { Feed } from '../events/feed'
import type { Hub } from '../events/hub'
import type { LeakGuard } from '../model/leak-guard'
import { clientView } from '../model/view'
import { methodName } from '../service/actions'
import { isPromise, type Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'
import { HttpBacklog } from './rest/backlog'

/** A path with no outer slashes. */
export function trimSlashes(path: string): string {
  let [start, end] = [0, path.length]
  while (path[start] === '/') {
    start++
  }
  while (end > start && path[end - 1] === '/') {
    end--
  }
  return path.slice(start, end)
}

/** What a transport with no status line sends of an answer. A refusal that middleware sent is thrown. */
export function bodyOf({ body, sent }: Answer): unknown {
  const refusal = sent?.refusal(body)
  if (refusal) {
    throw refusal
  }
  return body
}

/** A failure, ready to be sent. */
export interface Failure {
  readonly error: HttpError
  readonly json: string
}

/** Gives the body that clients get for an error, or `undefined` for the usual one. */
export type ErrorFormatter = (error: HttpError, caller: { transport: string; headers: IncomingHttpHeaders }) => unknown

/** What the app's options and plugins decide of every answer. */
export interface AnswerSettings {
  readonly limits: Limits
  readonly exposeErrors: boolean
  readonly formatError: ErrorFormatter | undefined
  readonly leakGuard: LeakGuard
  readonly log: FastifyBaseLogger
}

/** No fault, so it is not logged. */
const closing = new Unavailable('The server is closing')

/** A socket's calls are numbered after its handshake. */
function requestIdOf({ id }: FastifyRequest, count: number | undefined): string {
  return count === undefined ? id : `${id}.${count}`
}

function logsInfo({ level }: FastifyBaseLogger): boolean {
  return level === 'info' || level === 'debug' || level === 'trace'
}

/** All that a transport may use of the app. */
export class Gateway {
  readonly mounts: readonly Mount[]
  readonly feed: Feed
  readonly hub: Hub
  readonly limits: Limits
  readonly leakGuard: LeakGuard
  readonly httpBacklog: HttpBacklog
  readonly #settings: AnswerSettings
  readonly #byPath: ReadonlyMap<string, Mount>
  readonly #withParameters: readonly Mount[]
  #inFlight = 0
  #drained: (() => void) | undefined

  constructor(mounts: readonly Mount[], feed: Feed, settings: AnswerSettings) {
    this.mounts = mounts
    this.feed = feed
    this.hub = feed.hub
    this.limits = settings.limits
    this.leakGuard = settings.leakGuard
    this.httpBacklog = new HttpBacklog(settings.limits, settings.log)
    this.#settings = settings
    this.#byPath = new Map(
      mounts.filter(({ parameters }) => parameters.length === 0).map((mount) => [mount.path, mount]),
    )
    this.#withParameters = mounts.filter(({ parameters }) => parameters.length > 0)
  }

  /** Finds the service that a socket names, with the values of its path's parameters. */
  resolve(path: string, transport: string): Pick<ClientCall, 'mount' | 'route'> {
    const trimmed = trimSlashes(path)
    const exact = this.#byPath.get(trimmed)
    if (exact?.isOn(transport)) {
      return { mount: exact, route: {} }
    }
    if (trimmed.length > this.limits.idLength) {
      throw new BadRequest(`The path is over the idLength limit of ${this.limits.idLength}`)
    }
    const given = trimmed.split('/')
    for (const mount of this.#withParameters) {
      const parts = mount.path.split('/')
      if (parts.length !== given.length || !mount.isOn(transport)) {
        continue
      }
      if (!parts.every((part, at) => (part.startsWith(':') ? given[at] !== '' : part === given[at]))) {
        continue
      }
      return {
        mount,
        route: Object.fromEntries(
          parts.flatMap((part, at) => (part.startsWith(':') ? [[part.slice(1), given[at]!]] : [])),
        ),
      }
    }
    throw new NotFound(`There is no service at '${trimmed}'`)
  }

  get isClosing(): boolean {
    return this.#drained !== undefined
  }

  /** Runs a call, and counts it so that closing can wait for it. */
  call(call: ClientCall, origin: Origin): Awaitable<Answer> {
    if (this.#drained) {
      throw closing
    }
    const isLogged = origin.connection !== undefined && !call.recheck && logsInfo(origin.request.log)
    const answer =
      isLogged || calls.hasSubscribers ? this.#observed(call, origin, isLogged) : dispatch(call, origin, this.limits)
    if (isPromise(answer)) {
      this.#inFlight++
      answer.then(this.#finished, this.#finished)
    }
    return answer
  }

  /** Fastify logs each HTTP request, and this does the same for a socket's call. */
  async #observed(call: ClientCall, origin: Origin, isLogged: boolean): Promise<Answer> {
    const { transport, request } = origin
    const { path } = call.mount
    // A name that a client made up must not become a label in a tracer.
    const action = call.mount.exposes(methodName(call.method)) ? methodName(call.method) : '(unknown)'
    const requestId = requestIdOf(request, call.count)
    const startedAt = performance.now()
    let status = 500
    try {
      const trace = { path, action, transport, requestId, headers: request.headers }
      const answer = await traced(trace, () => dispatch(call, origin, this.limits))
      status = answer.status
      return answer
    } catch (error) {
      status = statusOf(error)
      throw error
    } finally {
      if (isLogged) {
        request.log.info(
          { requestId, transport, path, action, status, responseTime: performance.now() - startedAt },
          'call completed',
        )
      }
    }
  }

  /** What the client is told of anything thrown. */
  failure(thrown: unknown, request: FastifyRequest, count?: number, transport = 'rest'): Failure {
    const error =
      thrown === closing
        ? closing
        : exposeError(thrown, request.log, requestIdOf(request, count), this.#settings.exposeErrors)
    try {
      return { error, json: this.#formatted(error, request, transport) ?? this.#encoded(error.toJSON()) }
    } catch (unencodable) {
      return this.failure(unencodable, request, count, transport)
    }
  }

  #formatted(error: HttpError, { headers, log }: FastifyRequest, transport: string): string | undefined {
    try {
      const body = this.#settings.formatError?.(error, { transport, headers })
      if (isPromise(body)) {
        body.catch(() => {})
        throw new TypeError('formatError gave a promise. It must give the body at once')
      }
      return body === undefined ? undefined : this.#encoded(body)
    } catch (err) {
      log.error({ err }, 'formatError failed, so the usual body was sent')
      return undefined
    }
  }

  #encoded(body: unknown): string {
    return toJson(clientView(body, undefined, this.leakGuard))
  }

  /** Whether a socket has left too much unread, and must be closed. */
  isTooFarBehind(unsentBytes: number, { log }: FastifyRequest): boolean {
    if (unsentBytes <= this.limits.sendBufferBytes) {
      return false
    }
    log.warn(`Closed a socket that was over the sendBufferBytes limit of ${this.limits.sendBufferBytes}`)
    return true
  }

  /** Refuses new calls, and settles once those in flight have ended. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#drained = resolve
      if (this.#inFlight === 0) {
        resolve()
      }
    })
  }

  readonly #finished = (): void => {
    if (--this.#inFlight === 0) {
      this.#drained?.()
    }
  }
}
