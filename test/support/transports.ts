import type { App } from 'alula'
import { stringify } from 'qs'
import { serve } from './serve'

export interface Call {
  id?: unknown
  data?: unknown
  query?: object
}

/** What every transport can say of a call: its data, or its error. */
export type Caller = (path: string, method: string, call?: Call) => Promise<{ data?: any; error?: any }>

const verbs: Record<string, string> = { index: 'GET', read: 'GET', modify: 'PATCH', update: 'PUT', remove: 'DELETE' }

type Server = Awaited<ReturnType<typeof serve>>

/** A transport joins the shared suites by adding a client here. */
const clients: Record<string, (server: Server, headers: Record<string, string>) => Caller | Promise<Caller>> = {
  rest:
    ({ http }, headers) =>
    async (path, method, { id, data, query } = {}) => {
      const below =
        id !== undefined
          ? `/${encodeURIComponent(String(id))}`
          : method in verbs || method === 'create'
            ? ''
            : `/${method}`
      const { status, body } = await http(
        verbs[method] ?? 'POST',
        `/${path}${below}?${stringify(query)}`,
        data,
        headers,
      )
      if (status < 400) return { data: status === 204 ? null : body }
      expect(body.code).toBe(status)
      return { error: body }
    },
  websocket: async ({ socket }, headers) => {
    const { call } = await socket({ headers })
    return async (path, method, { id, data, query } = {}) => {
      const { ref, ...answer } = await call({ eventName: `${path}::${method}`, id, data, params: { query } })
      return answer
    }
  },
}

/** Declares a suite once for each transport. */
export function onEveryTransport(
  suite: (
    start: (app: App) => Promise<Server & { call: Caller; as: (headers: Record<string, string>) => Promise<Caller> }>,
    transport: string,
  ) => void,
) {
  describe.each(Object.keys(clients))('over %s', (transport) => {
    suite(async (app) => {
      const server = await serve(app)
      const as = async (headers: Record<string, string>) => clients[transport]!(server, headers)
      return { ...server, as, call: await as({}) }
    }, transport)
  })
}
