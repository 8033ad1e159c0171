import type { IncomingMessage } from 'node:http'
import type { FastifyRequest } from 'fastify'
import { Forbidden, PayloadTooLarge } from '../../index'
import type { TransportHost } from '../../plugin'
import { pathOf } from '../../values/paths'
import { isUpgrade } from '../../wire/requests'
import type { LibrarySocket } from './library-socket'

const sockJsFallback = /\/(jsonp|jsonp_send|htmlfile|eventsource|iframe[^/]*\.html)\/?$/
const sockJsSession = /\/([^/.]+)\/xhr(?:_streaming|_send)?\/?$/

/** Guards the plain HTTP requests of Engine.IO and SockJS. */
export class PollingGuard {
  readonly #sockets = new Map<string, LibrarySocket>()
  readonly #mostBodyBytes: number

  constructor({ fastify, limits }: TransportHost) {
    this.#mostBodyBytes = Math.max(limits.callBytesPerSocket, limits.bodyBytes)
    fastify.addHook('onRequest', (request, reply, done) => {
      const path = pathOf(request.url)
      const search = new URLSearchParams(request.url.slice(path.length))
      // A page of any origin can use these, and they do not say which.
      if (search.has('j') || sockJsFallback.test(path)) {
        done(new Forbidden('JSONP and frame transports are not served. Use WebSocket or XHR'))
        return
      }
      if (!isUpgrade(request.raw)) {
        for (const id of [sockJsSession.exec(path)?.[1], ...search.getAll('sid')]) {
          this.#sockets.get(id ?? '')?.addPoll(reply.raw)
        }
      }
      done(this.#limitBody(request))
    })
  }

  /** Counts the socket's polls toward what it leaves unread, until the function that this gives is called. */
  track(socket: LibrarySocket): () => void {
    const { sessionId } = socket
    if (sessionId === undefined) {
      return () => {}
    }
    this.#sockets.set(sessionId, socket)
    return () => this.#sockets.delete(sessionId)
  }

  /** SockJS would read a body of any size. Its client sends all queued calls in one, so `bodyBytes` is too little. */
  #limitBody({ raw, headers, log }: FastifyRequest): Error | undefined {
    const message = `The body is over the callBytesPerSocket limit of ${this.#mostBodyBytes}`
    if (Number(headers['content-length']) > this.#mostBodyBytes) {
      return new PayloadTooLarge(message)
    }
    if (headers['transfer-encoding'] !== undefined) {
      whenLongerThan(raw, this.#mostBodyBytes, () => {
        log.warn(message)
        raw.socket.destroy()
      })
    }
    return undefined
  }
}

function whenLongerThan(body: IncomingMessage, mostBytes: number, exceeded: () => void): void {
  let bytes = 0
  // Unlike `on`, this does not start the stream before the library listens.
  body.prependListener('data', function count(chunk: Buffer | string) {
    bytes += chunk.length
    if (bytes > mostBytes) {
      body.off('data', count)
      exceeded()
    }
  })
}
