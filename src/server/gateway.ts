import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyBaseLogger, FastifyRequest } from 'fastify'
import type { Broadcaster } from '../broadcast/broadcaster'
import type { Origin } from '../call/client-params'
import type { Answer } from '../call/answer'
import type { ClientCall } from '../call/client-call'
import { dispatch } from '../call/dispatch'
import type { Host } from '../call/host'
import type { AppLimits } from '../call/limits'
import type { Mount } from '../call/mount'
import { calls, traced } from '../call/tracing'
import { exposeError, statusOf } from '../errors/expose'
import { BadRequest, NotFound, Unavailable, type HttpError } from '../errors/http'
import type { LiveParts } from '../live/live-list'
import { RefreshQueue } from '../live/refresh-queue'
import { SharedReads } from '../live/shared-reads'
import type { LeakGuard } from '../model/leak-guard'
import { clientView } from '../model/view'
import { methodName } from '../service/actions'
import { isPromise, type Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'
import { trimSlashes } from '../values/paths'
import { idempotentMethodsOf } from './idempotent-methods'
import { checkOrigin, type CorsOptions } from './origin'
import { AnswerBatch } from './rest/answer-batch'
import { HttpBacklog } from './rest/backlog'
import type { Failure } from './transport'

/** The body of an answer, for a transport that has no status line. It throws where middleware answered with an error status. */
export function bodyOf({ body, sent }: Answer): unknown {
  const refusal = sent?.refusal(body)
  if (refusal) {
    throw refusal
  }
  return body
}

/** Gives the body that clients get for an error, or `undefined` for the usual one. */
export type ErrorFormatter = (error: HttpError, caller: { transport: string; headers: IncomingHttpHeaders }) => unknown

/** What a gateway needs of its app. */
export interface GatewayParts {
  readonly broadcaster: Broadcaster
  readonly cors: CorsOptions | undefined
  readonly identify: Host['identify']
  readonly limits: AppLimits
  readonly exposeErrors: boolean
  readonly formatError: ErrorFormatter | undefined
  readonly leakGuard: LeakGuard
  readonly log: FastifyBaseLogger
}

/** The refusal of a closing app. It is one shared object, so that `failure` can tell it from a fault and not log it. */
const closing = new Unavailable('The server is closing')

/** A socket's calls are numbered after its handshake. */
function requestIdOf({ id }: FastifyRequest, count: number | undefined): string {
  return count === undefined ? id : `${id}.${count}`
}

function logsInfo({ level }: FastifyBaseLogger): boolean {
  return level === 'info' || level === 'debug' || level === 'trace'
}

/** The values of a pattern's parameters in a path, or `undefined` if the path does not fit it. */
function routeIn(path: string, pattern: string): Record<string, string> | undefined {
  const given = path.split('/')
  const parts = pattern.split('/')
  if (given.length !== parts.length) {
    return undefined
  }
  const values: [string, string][] = []
  for (const [at, part] of parts.entries()) {
    const value = given[at] ?? ''
    if (part.startsWith(':') && value !== '') {
      values.push([part.slice(1), value])
    } else if (part !== value) {
      return undefined
    }
  }
  return Object.fromEntries(values)
}

/** Where every transport's calls come in: it finds the service, runs the call, and words the failure. */
export class Gateway {
  readonly mounts: readonly Mount[]
  readonly broadcaster: Broadcaster
  readonly live: LiveParts
  readonly identify: Host['identify']
  readonly limits: AppLimits
  readonly leakGuard: LeakGuard
  readonly httpBacklog: HttpBacklog
  readonly httpAnswers = new AnswerBatch()
  /** What a client on `/ws` is told that it may send again. */
  readonly idempotentOnSocket: Record<string, readonly string[]> | undefined
  readonly #settings: GatewayParts
  readonly #byPath: ReadonlyMap<string, Mount>
  readonly #withParameters: readonly Mount[]
  #inFlight = 0
  #drained: (() => void) | undefined

  constructor(mounts: readonly Mount[], settings: GatewayParts) {
    this.mounts = mounts
    this.broadcaster = settings.broadcaster
    this.identify = settings.identify
    this.limits = settings.limits
    this.leakGuard = settings.leakGuard
    this.live = { queue: new RefreshQueue(), sharedReads: new SharedReads(settings.limits) }
    this.httpBacklog = new HttpBacklog(settings.limits, settings.log)
    this.idempotentOnSocket = idempotentMethodsOf(mounts, 'websocket')
    this.#settings = settings
    this.#byPath = new Map(mounts.map((mount) => [mount.path, mount]))
    this.#withParameters = mounts.filter(({ definition }) => definition.parameters.length > 0)
  }

  /** Finds the service that a socket names, with the values of its path's parameters. */
  resolve(path: string, transport: string): Pick<ClientCall, 'mount' | 'route'> {
    const trimmed = trimSlashes(path)
    const exact = this.#byPath.get(trimmed)
    if (exact?.definition.parameters.length === 0 && exact.definition.isOn(transport)) {
      return { mount: exact, route: {} }
    }
    if (trimmed.length > this.limits.idLength) {
      throw new BadRequest(`The path is over the idLength limit of ${this.limits.idLength}`)
    }
    for (const mount of this.#withParameters) {
      const route = mount.definition.isOn(transport) ? routeIn(trimmed, mount.path) : undefined
      if (route) {
        return { mount, route }
      }
    }
    throw new NotFound(`There is no service at '${trimmed}'`)
  }

  /** The service that was mounted at a path, with its parameters not filled in. */
  mountAt(path: string, transport: string): Mount {
    const mount = this.#byPath.get(path)
    if (!mount?.definition.isOn(transport)) {
      throw new NotFound(`There is no service at '${path}'`)
    }
    return mount
  }

  /** Throws the 403 for a request from an origin that `cors` does not allow. */
  readonly checkOrigin = (request: FastifyRequest): void => checkOrigin(this.#settings.cors, request)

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
    const action = call.mount.definition.exposes(methodName(call.method)) ? methodName(call.method) : '(unknown)'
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
