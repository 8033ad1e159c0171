import { validateHeaderName, validateHeaderValue, type IncomingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import Negotiator from 'negotiator'
import { errorForStatus, NotAcceptable, type HttpError } from '../errors/http'
import { holdStreamErrors } from '../values/binary'
import { listOf } from '../values/records'

/** Lets middleware, a formatter or a plain route shape the answer, whatever the transport. */
export class Response {
  /** In a formatter, the result as the client may see it. After `send`, what was sent. */
  data: unknown
  /** Fastify's reply. A socket call has none. */
  readonly raw: FastifyReply | undefined
  /** @internal */
  statusCode: number | undefined
  /** @internal Whether text that was sent is a JSON string, and not the body as it is. */
  isJson = false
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

  /**
   * Answers in place of the service. Text, bytes and a stream go as they are, and anything else as JSON.
   * Gives `false`, so that middleware can `return res.send(…)`.
   */
  send(body?: unknown): false {
    holdStreamErrors(body)
    this.data = body
    this.#sent = true
    return false
  }

  /** Answers with a value as JSON, even if the value is text. */
  json(value: unknown): false {
    this.isJson = true
    return this.send(value)
  }

  /** Answers with text or bytes, or with no body. */
  end(body?: string | Uint8Array): false {
    return this.send(body)
  }

  /** Runs the handler for the media type that the client accepts best, or `default`. With neither it is a 406. */
  format<Result>(handlers: Readonly<Record<string, () => Result>>): Result {
    const offered = Object.keys(handlers).filter((type) => type !== 'default')
    const chosen = new Negotiator({ headers: this.#headers }).mediaType(offered)
    const handler = handlers[chosen ?? 'default']
    if (!handler) {
      throw new NotAcceptable(`The answer can be given as: ${offered.join(', ')}`)
    }
    const variesBy = listOf(this.raw?.getHeader('vary') ?? [])
    this.header('vary', [...variesBy, 'Accept'].join(', '))
    if (chosen) {
      this.header('content-type', chosen.startsWith('text/') ? `${chosen}; charset=utf-8` : chosen)
    }
    return handler()
  }

  /** @internal The answer as an error, where its status is 400 or more. */
  refusal(data: unknown = this.data): HttpError | undefined {
    if (this.statusCode === undefined || this.statusCode < 400) {
      return undefined
    }
    return typeof data === 'string'
      ? errorForStatus(this.statusCode, data)
      : errorForStatus(this.statusCode, undefined, { data })
  }
}
