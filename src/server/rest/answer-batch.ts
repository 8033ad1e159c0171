import { AsyncResource } from 'node:async_hooks'
import type { FastifyReply } from 'fastify'
import { setImmediate } from '../../values/real-timers'
import { jsonType } from '../../wire/json'

/** An answer that waits. It keeps its request's async context, which Fastify's `onSend` hooks and tracers may read. */
class WaitingAnswer extends AsyncResource {
  readonly #reply: FastifyReply
  readonly #json: string | Buffer

  constructor(reply: FastifyReply, json: string | Buffer) {
    super('alula.answer')
    this.#reply = reply
    this.#json = json
  }

  send(): void {
    const reply = this.#reply
    try {
      if (!reply.sent) {
        reply.header('content-type', jsonType).send(this.#json)
      }
    } catch (err) {
      reply.log.error({ err }, 'An answer could not be written')
      reply.raw.destroy()
    }
  }
}

/**
 * Sends JSON answers together, at the end of the event loop's turn. Writing to a socket between two calls would evict
 * the CPU cache that the second call needs.
 */
export class AnswerBatch {
  #waiting: WaitingAnswer[] = []

  add(reply: FastifyReply, json: string | Buffer): void {
    if (this.#waiting.push(new WaitingAnswer(reply, json)) === 1) {
      setImmediate(this.#sendAll)
    }
  }

  readonly #sendAll = (): void => {
    const answers = this.#waiting
    this.#waiting = []
    for (const answer of answers) {
      // eslint-disable-next-line @typescript-eslint/unbound-method -- the second argument is its `this`
      answer.runInAsyncScope(answer.send, answer)
    }
  }
}
