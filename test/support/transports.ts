import { once } from 'node:events'
import type { App } from 'alula'
import { primus } from 'alula/primus'
import { socketio } from 'alula/socketio'
import { stringify } from 'qs'
import { io } from 'socket.io-client'
import { serve } from './serve'

export interface Call {
  id?: unknown
  data?: unknown
  query?: object
}

/** What every transport can say of a call: its data, or its error. A socket also gives the events that it has heard. */
export type Caller = ((path: string, method: string, call?: Call) => Promise<{ data?: any; error?: any }>) & {
  heard?: () => Promise<any[]>
}

type Server = Awaited<ReturnType<typeof serve>> & { app: App }
type Headers = Record<string, string>

const verbs: Record<string, string> = { index: 'GET', read: 'GET', modify: 'PATCH', update: 'PUT', remove: 'DELETE' }
const closers: (() => unknown)[] = []

afterEach(() => closers.splice(0).forEach((close) => close()))

/** A connected Socket.IO client, until the test ends. */
export async function socketioClient(url: string, options: object = {}) {
  const socket = io(url, { transports: ['websocket'], reconnection: false, forceNew: true, ...options })
  closers.push(() => socket.close())
  await new Promise<void>((resolve, reject) => socket.once('connect', resolve).once('connect_error', reject))
  return socket
}

/** A connected Primus client, until the test ends. */
export async function primusClient(app: App, url: string, headers: Headers = {}) {
  const socket = new (app.primus as any).Socket(url, { strategy: false, transport: { headers, extraHeaders: headers } })
  closers.push(() => socket.end())
  await once(socket, 'open')
  return socket
}

function feathersCaller(emit: (...args: any[]) => void, events: unknown[]): Caller {
  const call: Caller = (path, method, { id, data, query = {} } = {}) =>
    new Promise((resolve) => {
      const ids = ['read', 'modify', 'update', 'remove'].includes(method) ? [id] : []
      const datas = ['index', 'read', 'remove'].includes(method) ? [] : [data]
      emit(`${path}::${method}`, ...ids, ...datas, query, (error: unknown, data: unknown) =>
        resolve(error ? { error } : { data }),
      )
    })
  return Object.assign(call, { heard: () => call('no-such-service', 'index').then(() => events.splice(0)) })
}

/** A transport joins the shared suites by adding a client here. */
const transports: Record<
  string,
  { plugin?: (app: App) => void; client(server: Server, headers: Headers): Caller | Promise<Caller> }
> = {
  rest: {
    client:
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
        if (status < 400) {
          return { data: status === 204 ? null : body }
        }
        expect(body.code).toBe(status)
        return { error: body }
      },
  },
  websocket: {
    async client({ socket }, headers) {
      const { call, heard } = await socket({ headers })
      const caller: Caller = async (path, method, { id, data, query } = {}) => {
        const { ref, ...answer } = await call({ eventName: `${path}::${method}`, id, data, params: { query } })
        return answer
      }
      return Object.assign(caller, { heard })
    },
  },
  socketio: {
    plugin: socketio(),
    async client({ url }, extraHeaders) {
      const events: unknown[] = []
      const socket = (await socketioClient(url, { extraHeaders })).onAny((...event) => events.push(event))
      return feathersCaller((name, ...args) => socket.emit(name, ...args), events)
    },
  },
  primus: {
    plugin: primus(),
    async client({ app, url }, headers) {
      const events: unknown[] = []
      const socket = (await primusClient(app, url, headers)).on(
        'data',
        ({ type, data }: any) => type === 0 && events.push(data),
      )
      return feathersCaller((...args) => socket.send(...args), events)
    },
  },
}

/** Declares a suite once for each transport. `provider` is its key in `Providers`. */
export function onEveryTransport(
  suite: (
    start: (app: App) => Promise<Server & { call: Caller; as: (headers: Headers) => Promise<Caller> }>,
    provider: string,
  ) => void,
) {
  describe.each(Object.keys(transports))('over %s', (name) => {
    const { plugin, client } = transports[name]!
    suite(
      async (app) => {
        plugin?.(app)
        const server = { ...(await serve(app)), app }
        const as = async (headers: Headers) => client(server, headers)
        return { ...server, as, call: await as({}) }
      },
      name === 'rest' ? name : 'websocket',
    )
  })
}
