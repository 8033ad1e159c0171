import { BadRequest } from '../errors/http'
import { admitsEveryone, type MiddlewareFunction } from './middleware'

/**
 * Middleware that asks for the exact bytes of a request's body, as a webhook's signature needs. They arrive as
 * `req.rawBody` and `params.rawBody`. The body may then be of any media type; JSON and forms are still parsed too.
 *
 * @example
 * app.post('/webhook', rawBody, (req) => verify(req.rawBody, req.headers['x-signature']))
 */
export const rawBody: MiddlewareFunction = function rawBody(req) {
  if (req.recheck) {
    return true
  }
  if (req.caller.transport !== 'rest') {
    throw new BadRequest('This call needs the exact bytes of an HTTP body, so it can be made only over REST')
  }
  req.serviceParams.rawBody = (req.raw as RequestWithBytes).alulaRawBody ?? Buffer.alloc(0)
  return true
}
admitsEveryone.add(rawBody)

/** A request on which the body's parser has left the bytes. */
export interface RequestWithBytes {
  alulaRawBody?: Buffer
}
