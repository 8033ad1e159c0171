import { Server, ServerResponse, type IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { NotFound } from '../errors/http'
import { below, depthOf } from '../values/paths'
import { isUpgrade } from '../wire/requests'

const heads = new WeakMap<IncomingMessage, Buffer>()
const requests = new WeakMap<IncomingMessage, FastifyRequest>()

/** Fastify's request for one that was handed over. */
export function requestOf(raw: IncomingMessage): FastifyRequest {
  const request = requests.get(raw)
  if (!request) {
    throw new Error('This request did not come through the app')
  }
  return request
}

/** Sends an upgrade through Fastify's router, so that hooks, CORS and the client's address work as on any request. */
export function routeUpgrade(fastify: FastifyInstance, raw: IncomingMessage, socket: Duplex, head: Buffer): void {
  const response = new ServerResponse(raw)
  heads.set(raw, head)
  // Node leaves an upgraded socket with no error listener.
  socket.on('error', () => socket.destroy())
  response.on('finish', () => socket.end(() => socket.destroy()))
  try {
    response.assignSocket(socket as Socket)
    fastify.routing(raw, response)
  } catch (err) {
    fastify.log.warn({ err }, 'An upgrade could not be routed')
    socket.destroy()
  }
}

/**
 * Has the server read a request again, without its offer to upgrade. Node does not read the body of such a request, and
 * some HTTP clients offer HTTP/2 that way on every call.
 */
export function declineUpgrade(raw: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method, url, httpVersion, rawHeaders } = raw
  let text = `${method} ${url} HTTP/${httpVersion}\r\n`
  // Names and values alternate.
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (rawHeaders[at]?.toLowerCase() !== 'upgrade') {
      text += `${rawHeaders[at]}: ${rawHeaders[at + 1]}\r\n`
    }
  }
  socket.unshift(Buffer.concat([Buffer.from(`${text}\r\n`, 'latin1'), head]))
  const { server } = socket as Duplex & { server: Server }
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket)
}

/** Takes a request out of Fastify's hands, and gives it to a server that never listens. */
export function handOver(server: Server, request: FastifyRequest, reply: FastifyReply): void {
  const { raw } = request
  requests.set(raw, request)
  reply.hijack()
  if (!isUpgrade(raw)) {
    copyHeaders(reply)
    server.emit('request', raw, reply.raw)
    return
  }
  reply.raw.detachSocket(raw.socket)
  if (!server.emit('upgrade', raw, raw.socket, heads.get(raw) ?? Buffer.alloc(0))) {
    raw.socket.destroy()
  }
}

/** Moves the headers that Fastify holds, such as CORS ones, to the response that foreign code will write to. */
export function copyHeaders(reply: FastifyReply): void {
  for (const [name, value] of Object.entries(reply.getHeaders())) {
    if (value === undefined) {
      continue
    }
    reply.removeHeader(name)
    reply.raw.setHeader(name, value)
  }
}

/** Gives a transport the requests at or below a path. Socket libraries cannot share one server's `upgrade`. */
export function claim(
  scope: FastifyInstance,
  path: string,
  upgradesOnly: boolean,
  check: (request: FastifyRequest) => void,
): Server {
  // A socket library replaces this listener, and passes on to it the requests that it does not know. A listener that
  // is added beside it answers every request itself.
  const server: Server = new Server(function answerNotFound(_request, response) {
    const listeners = server.listeners('request')
    if (listeners.length === 1 || !listeners.includes(answerNotFound)) {
      response.writeHead(404, { 'content-type': 'application/json' }).end(JSON.stringify(new NotFound()))
    }
  })
  const upgraded = new Set<Socket>()
  // The transport has said goodbye by then, and a client that does not answer must not hold up the close.
  scope.addHook('preClose', (done) => {
    for (const socket of upgraded) {
      socket.end().setTimeout(200, () => socket.destroy())
    }
    done()
  })
  const prefixDepth = depthOf(scope.prefix)
  const take = (request: FastifyRequest, reply: FastifyReply, next: () => void): void => {
    if (upgradesOnly && !isUpgrade(request.raw)) {
      return next()
    }
    check(request)
    const { socket } = request.raw
    if (isUpgrade(request.raw)) {
      upgraded.add(socket)
      socket.once('close', () => upgraded.delete(socket))
    }
    request.raw.url = below(request.url, prefixDepth)
    handOver(server, request, reply)
    next()
  }
  const base = path.replace(/\/$/, '')
  if (upgradesOnly) {
    scope.addHook('onRequest', take)
  } else {
    for (const url of [base, `${base}/*`]) {
      scope.all(url, { onRequest: take }, () => {})
    }
  }
  return server
}
