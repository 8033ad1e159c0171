import { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { PassThrough } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { stringify } from 'qs'
import type { Request } from '../../guards/middleware'
import type { Response } from '../../guards/response'
import { actionNamed } from '../../service/actions'

/** The HTTP request that a socket's call would have been, with a response that becomes the call's answer. */
export function standInFor(req: Request, res: Response): [IncomingMessage, ServerResponse] {
  const { remoteAddress, encrypted } = req.raw.socket as TLSSocket
  const socket = Object.assign(new PassThrough(), { remoteAddress, encrypted })
  const request = new IncomingMessage(socket as unknown as Socket)
  const action = actionNamed(req.action ?? '')
  const path = req.path.replace(/:(\w+)/g, (_, name: string) => encodeURIComponent(req.params[name] ?? ''))
  const tail = action ? idSegment(action.id ? req.params.id : undefined) : `/${req.action}`

  request.method = action?.verb ?? 'POST'
  request.url = `/${path}${tail}${stringify(req.query, { addQueryPrefix: true })}`
  // These describe the handshake's own transfer, and would send a body parser looking for a body.
  const { upgrade, connection, 'content-length': length, 'transfer-encoding': encoding, ...headers } = req.headers
  request.headers = headers
  request.complete = true
  request.push(null)

  const response = new ServerResponse(request)
  const chunks: Buffer[] = []
  const write = (chunk: unknown): true => {
    if (typeof chunk === 'string' || chunk instanceof Uint8Array) {
      chunks.push(Buffer.from(chunk))
    }
    return true
  }
  const end = (chunk: unknown): ServerResponse => {
    write(chunk)
    const text = Buffer.concat(chunks).toString()
    // A socket cannot follow a redirect, and the usual one is to a log-in page.
    const isRedirect = response.statusCode >= 300 && response.statusCode < 400
    const isJson = String(response.getHeader('content-type')).includes('json')
    res.status(isRedirect ? 401 : response.statusCode)
    res.send(isJson ? jsonOrText(text) : text || undefined)
    response.emit('finish')
    return response
  }
  return [request, Object.assign(response, { write, end })]
}

function idSegment(id: string | null | undefined): string {
  return id === undefined || id === null ? '' : `/${encodeURIComponent(id)}`
}

function jsonOrText(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return text
  }
}
