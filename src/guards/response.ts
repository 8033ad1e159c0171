import { validateHeaderName, validateHeaderValue, type IncomingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import Negotiator from 'negotiator'
import { errorForStatus, NotAcceptable, type HttpError } from '../errors/http'

/** Lets middleware, a formatter or a plain route shape the answer, whatever the transport. */
export class Response {
  /** In a formatter, the result as the client may see it. After `send`, what was sent. */
  data: unknown
  /** Fastify's reply. A socket call has none. */
  readonly raw: FastifyReply | undefined
  /** @internal */
  statusCode: number | undefined
  readonly #headers: IncomingHttpHeaders
  #sent = false

  /** @internal */
  constructor(headers: IncomingHttpHeaders, raw: FastifyReply | undefined) {
    this.#headers = headers
    this.raw = raw
  }

  /** Whether an answer has been given. */
  get sent(): boolean {
    return this.#sent || this.raw?.sent === true
  }

  /** Sets the status. On a socket, one of 400 or more makes the answer an error. */
  status(code: number): this {
    this.statusCode = code
    this.raw?.code(code)
    return this
  }

  /** Sets a header. Sockets have none, and ignore it. */
  header(name: string, value: string | number | readonly string[]): this {
    // Checked here, since a failure while the answer is written could no longer be answered properly.
    validateHeaderName(name)
    validateHeaderValue(name, String(value))
    this.raw?.header(name, value)
    return this
  }

  /** Answers in place of the service. Gives `false`, so that middleware can `return res.send(…)`. */
  send(body?: unknown): false {
    this.data = body
    this.#sent = true
    return false
  }

  /** Runs the handler for the media type that the client accepts best, or `default`. With neither it is a 406. */
  format<Result>(handlers: Readonly<Record<string, () => Result>>): Result {
    const offered = Object.keys(handlers).filter((type) => type !== 'default')
    const chosen = new Negotiator({ headers: this.#headers }).mediaType(offered)
    const handler = handlers[chosen ?? 'default']
    if (!handler) {
      throw new NotAcceptable(`The answer can be given as: ${offered.join(', ')}`)
    }
    this.header('vary', [this.raw?.getHeader('vary') ?? [], 'Accept'].flat().join(', '))
    if (chosen) {
      this.header('content-type', chosen.startsWith('text/') ? `${chosen}; charset=utf-8` : chosen)
    }
    return handler()
  }

  /** @internal The error that the status and the body stand for, where the status is one. */
  refusal(data: unknown = this.data): HttpError | undefined {
    if (this.statusCode === undefined || this.statusCode < 400) {
      return undefined
    }
    return typeof data === 'string'
      ? errorForStatus(this.statusCode, data)
      : errorForStatus(this.statusCode, undefined, { data })
  }
}
