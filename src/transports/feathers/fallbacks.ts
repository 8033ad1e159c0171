import type { FastifyInstance } from 'fastify'
import { Forbidden } from '../../errors/http'
import { pathOf } from '../shared-port'

const sockJsFallback = /\/(jsonp|jsonp_send|htmlfile|eventsource|iframe[^/]*\.html)\/?$/

/** Refuses JSONP and the frame fallbacks. A page of any origin can use them, and they do not say which. */
export function refuseHiddenOrigins(scope: FastifyInstance): void {
  scope.addHook('onRequest', ({ url }, _reply, done) => {
    const path = pathOf(url)
    const hidden = new URLSearchParams(url.slice(path.length)).has('j') || sockJsFallback.test(path)
    done(hidden ? new Forbidden('JSONP and frame transports are not served. Use WebSocket or XHR') : undefined)
  })
}
