import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Origin } from '../call/client-params'
import type { Provider } from '../service/params'
import { andThen, attempt, type Awaitable } from '../values/awaitable'
import { toJson } from '../values/json'
import { bodyOf, type Gateway } from './gateway'
import { idempotencyKeyIn } from './idempotent-methods'
import { counted, httpFailure, setStatus } from './rest/replies'
import type { Call, Failure, HttpSession, Success } from './transport'

/** Runs one call of a transport's client. `count` is its number among a socket's calls. */
export function answerCall(
  gateway: Gateway,
  origin: Origin,
  decode: () => Call,
  count: number | undefined,
): Awaitable<Success | Failure> {
  return attempt<Success | Failure>(
    () => {
      const { path, route, method, id, data, query, idempotencyKey } = decode()
      const target = route
        ? { mount: gateway.mountAt(path, origin.transport), route }
        : gateway.resolve(path, origin.transport)
      const answer = gateway.call(
        { mount: target.mount, route: target.route, method, id, data, query, idempotencyKey, form: false, count },
        origin,
      )
      return andThen(answer, (ready) => ({ json: toJson(bodyOf(ready)) }))
    },
    (thrown) => gateway.failure(thrown, origin.request, count, origin.transport),
  )
}

/** The client of one HTTP request to a transport's own route. */
export class RequestSession implements HttpSession, Origin {
  readonly transport: string
  readonly provider: Provider
  readonly request: FastifyRequest
  readonly reply: FastifyReply
  readonly #gateway: Gateway
  #calls = 0

  constructor(gateway: Gateway, transport: string, provider: Provider, reply: FastifyReply) {
    this.transport = transport
    this.provider = provider
    this.request = reply.request
    this.reply = reply
    this.#gateway = gateway
  }

  answer(decode: () => Call): Awaitable<Success | Failure> {
    const key = idempotencyKeyIn(this.request.headers)
    // One request may make several calls, and each needs a key of its own.
    const ownKey = ++this.#calls > 1 && key ? `${key}#${this.#calls}` : key
    const withKey = (): Call => {
      const call = decode()
      return { ...call, idempotencyKey: call.idempotencyKey ?? ownKey }
    }
    return answerCall(this.#gateway, this, key === undefined ? decode : withKey, undefined)
  }

  failure(thrown: unknown): Failure {
    return httpFailure(this.#gateway, this.request, thrown, this.transport)
  }

  send(status: number, contentType: string, text: string): void {
    const { reply } = this
    if (!reply.sent) {
      setStatus(reply, status).type(contentType)
      reply.send(counted(this.#gateway, reply, text, contentType))
    }
  }
}
