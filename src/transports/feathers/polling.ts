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
      this.#limitBody(request, done)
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
  #limitBody({ raw, headers, log }: FastifyRequest, done: (error?: Error) => void): void {
    const message = `The body is over the callBytesPerSocket limit of ${this.#mostBodyBytes}`
    const length = Number(headers['content-length'])
    if (length > this.#mostBodyBytes) {
      return done(new PayloadTooLarge(message))
    }
    if (isUpgrade(raw) || !(length > 0 || headers['transfer-encoding'] !== undefined)) {
      return done()
    }
    joinChunks(raw, this.#mostBodyBytes, done, () => {
      log.warn(message)
      raw.socket.destroy()
    })
  }
}

/** Reads a whole body, and puts it back as one chunk. For each chunk, SockJS would copy all that came before it. */
function joinChunks(body: IncomingMessage, mostBytes: number, joined: () => void, exceeded: () => void): void {
  const chunks: Buffer[] = []
  let bytes = 0
  body.on('readable', function read() {
    const chunk = body.read() as Buffer | null
    if (chunk) {
      chunks.push(chunk)
      bytes += chunk.length
    }
    if (bytes > mostBytes) {
      body.off('readable', read)
      exceeded()
    } else if (body.complete) {
      body.off('readable', read)
      body.unshift(Buffer.concat(chunks))
      joined()
    }
  })
}
