import type { App } from 'alula'
import { definePlugin } from 'alula/plugin'
import { WebSocket } from 'ws'

/** The headers of a caller. Its name is also its one role. */
export const named = (id: string) => ({ 'x-user': id })

/** A WebSocket class for Alula's client, whose sockets belong to a caller. */
export const socketOf = (id: string): any =>
  class extends WebSocket {
    constructor(url: string) {
      super(url, { headers: named(id) })
    }
  }

/** Takes each caller's user from a header, on every transport. */
export function withNamedUsers<Given extends App<any>>(app: Given): Given {
  app.configure(
    definePlugin('named users', (host) =>
      host.identify(({ connection, request }) => {
        const id = request.headers['x-user'] as string | undefined
        return connection?.user ?? (id ? { id, roles: [id] } : undefined)
      }),
    ),
  )
  return app
}
