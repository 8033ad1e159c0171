import type { FastifyRequest } from 'fastify'
import { dispatch, type Answer, type ClientCall, type Origin } from '../call/dispatch'
import type { Limits } from '../call/limits'
import type { Mount } from '../call/mount'
import { exposeError } from '../errors/expose'
import { BadRequest, NotFound, Unavailable, type HttpError } from '../errors/http'
import type { Feed } from '../events/feed'
import type { Hub } from '../events/hub'
import { clientView } from '../model/view'
import { isPromise, type Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'

/** A path with no outer slashes. */
export function trimSlashes(path: string): string {
  let [start, end] = [0, path.length]
  while (path[start] === '/') start++
  while (end > start && path[end - 1] === '/') end--
  return path.slice(start, end)
}

/** What a transport with no status line sends of an answer. A refusal that middleware sent is thrown. */
export function bodyOf({ body, sent }: Answer): unknown {
  const refusal = sent?.refusal(body)
  if (refusal) throw refusal
  return body
}

/** A failure, ready to be sent. */
export interface Failure {
  readonly error: HttpError
  readonly json: string
}

/** All that a transport may use of the app. */
export class Gateway {
  readonly mounts: readonly Mount[]
  readonly feed: Feed
  readonly hub: Hub
  readonly limits: Limits
  readonly #exposeErrors: boolean
  readonly #byPath: ReadonlyMap<string, Mount>
  readonly #withParameters: readonly Mount[]
  #inFlight = 0
  #drained: (() => void) | undefined

  constructor(mounts: readonly Mount[], feed: Feed, limits: Limits, exposeErrors: boolean) {
    this.mounts = mounts
    this.feed = feed
    this.hub = feed.hub
    this.limits = limits
    this.#exposeErrors = exposeErrors
    this.#byPath = new Map(
      mounts.filter(({ parameters }) => parameters.length === 0).map((mount) => [mount.path, mount]),
    )
    this.#withParameters = mounts.filter(({ parameters }) => parameters.length > 0)
  }

  /** Finds the service that a socket names, with the values of its path's parameters. */
  resolve(path: string, transport: string): Pick<ClientCall, 'mount' | 'route'> {
    const trimmed = trimSlashes(path)
    const exact = this.#byPath.get(trimmed)
    if (exact?.isOn(transport)) return { mount: exact, route: {} }
    if (trimmed.length > this.limits.idLength)
      throw new BadRequest(`The path is over the idLength limit of ${this.limits.idLength}`)
    const given = trimmed.split('/')
    for (const mount of this.#withParameters) {
      const parts = mount.path.split('/')
      if (parts.length !== given.length || !mount.isOn(transport)) continue
      if (!parts.every((part, at) => (part.startsWith(':') ? given[at] !== '' : part === given[at]))) continue
      return {
        mount,
        route: Object.fromEntries(
          parts.flatMap((part, at) => (part.startsWith(':') ? [[part.slice(1), given[at]!]] : [])),
        ),
      }
    }
    throw new NotFound(`There is no service at '${trimmed}'`)
  }

  /** Runs a call, and counts it so that closing can wait for it. */
  call(call: ClientCall, origin: Origin): Awaitable<Answer> {
    if (this.#drained) throw new Unavailable('The server is closing')
    const answer = dispatch(call, origin, this.limits)
    if (isPromise(answer)) {
      this.#inFlight++
      answer.then(this.#finished, this.#finished)
    }
    return answer
  }

  /** What the client is told of anything thrown. */
  failure(thrown: unknown, { log, id }: Pick<FastifyRequest, 'log' | 'id'>): Failure {
    const error = exposeError(thrown, log, id, this.#exposeErrors)
    try {
      return { error, json: toJson(clientView(error.toJSON(), undefined)) }
    } catch (unencodable) {
      return this.failure(unencodable, { log, id })
    }
  }

  /** Whether a socket has left too much unread, and must be closed. */
  isTooFarBehind(unsentBytes: number, { log }: FastifyRequest): boolean {
    if (unsentBytes <= this.limits.sendBufferBytes) return false
    log.warn(`Closed a socket that was over the sendBufferBytes limit of ${this.limits.sendBufferBytes}`)
    return true
  }

  /** Refuses new calls, and settles once those in flight have ended. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#drained = resolve
      if (this.#inFlight === 0) resolve()
    })
  }

  readonly #finished = (): void => {
    if (--this.#inFlight === 0) this.#drained?.()
  }
}
