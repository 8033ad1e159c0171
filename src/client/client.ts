import { HttpError, NotAuthenticated } from '../errors/http'
import { actionNamed } from '../service/actions'
import { checkId } from '../service/ids'
import { trimSlashes } from '../values/paths'
import { checkQuery, isTransient, startCall, notify, unanswered, type Call, type PendingCall } from './calls'
import { filesAt, type RemoteFiles } from './files'
import type { SocketLike } from './link'
import { serviceAt, type ServiceHost, type Listener } from './remote-service'
import { Rest } from './rest'
import { Socket, type LinkStatus, type SocketHost } from './socket'
import type { CallOptions, PathOf, RowAt, ServiceAt, UserOf } from './types'
import { UnsentLogOuts } from './unsent-log-outs'

/** What `createClient` takes. */
export interface ClientOptions {
  /** Where the app is, such as `https://api.example.com`. */
  url: string
  /** Events and live lists need the socket. Default: `'websocket'`. */
  transport?: 'websocket' | 'rest'
  /** The WebSocket class, where there is no global one, as in Node 20. */
  WebSocket?: new (url: string) => SocketLike
  /** Stands in for the global `fetch`. */
  fetch?: typeof fetch
  /** The app's `websocket.path`. Default: `'/ws'`. */
  socketPath?: string
  /** The token of an earlier log-in, to start logged in. */
  accessToken?: string | null | undefined
  /** Each call's deadline, in milliseconds. Default: 30,000. */
  timeout?: number
  /** How often the server is pinged, and how long it has to answer, in milliseconds. Default: 10,000. */
  heartbeat?: number
}

/** What a log-in gives. */
export interface Login<User> {
  /** Keep it, and pass it to `createClient` to stay logged in. */
  accessToken: string
  /** The user's record. */
  user: User
}

/** A connection to an app. `Server` is `typeof app`. */
export interface Client<Server = unknown> {
  /** The socket's state. Over REST it is `online` until the client is closed. */
  readonly status: LinkStatus
  /** The token of the present log-in. */
  readonly accessToken: string | undefined
  /** The service at a path. */
  service<Path extends PathOf<Server>>(path: Path): ServiceAt<Server, Path>
  /** Uploads to the `FileService` at a path, and gives addresses of its files. */
  files<Path extends PathOf<Server>>(path: Path): RemoteFiles<RowAt<Server, Path>>
  /** Logs in by password, or by the `strategy` that is named. */
  login(
    credentials: { email: string; password: string } | Record<string, unknown>,
    options?: CallOptions,
  ): Promise<Login<UserOf<Server>>>
  /** Forgets the token, logs the socket out, and empties the live lists of what only that user may see. */
  logout(): Promise<void>
  /** Listens for changes of `status`. */
  on(event: 'status', listener: (status: LinkStatus) => unknown): this
  /** `reload` says that events were missed for good, and `logout` that the server no longer takes the token. */
  on(event: 'reload' | 'logout', listener: () => unknown): this
  /** Removes a listener, or all listeners of an event. */
  off(event: 'status' | 'reload' | 'logout', listener?: (...args: never[]) => unknown): this
  /** Closes the socket, and rejects each call that still waits. */
  close(): void
}

function socketOpener(options: ClientOptions, base: string): () => SocketLike {
  const { transport = 'websocket', socketPath = '/ws' } = options
  const SocketClass = options.WebSocket ?? (globalThis as Pick<ClientOptions, 'WebSocket'>).WebSocket
  if (transport !== 'websocket' || !SocketClass) {
    throw new TypeError(
      "createClient needs the transport 'rest', or 'websocket' and a WebSocket class such as the ws package's",
    )
  }
  return () => new SocketClass(base.replace(/^http/, 'ws') + socketPath)
}

/**
 * Makes a client. Import the app's type alone, so that no server code is bundled.
 *
 * @example
 * const client = createClient<typeof app>({ url: 'http://localhost:3030' })
 * const open = client.service('todos').live({ query: { done: false } })
 */
export function createClient<Server = unknown>(options: ClientOptions): Client<Server> {
  const { transport, timeout = 30_000, heartbeat = 10_000 } = options
  const base = options.url.replace(/\/+$/, '')
  const listeners = new Map<string, Set<Listener>>()
  const fetching = new Set<PendingCall>()
  let isClosed = false
  let logouts = 0
  let isCheckingToken = false
  const host: SocketHost = {
    timeout,
    heartbeat,
    token: options.accessToken ?? undefined,
    paths: () => [...new Set([...listeners.keys()].flatMap((key) => /^(.*)::/.exec(key)?.[1] ?? []))],
    emit(event, data) {
      if (event === 'status' && data === 'online') {
        unsentLogOuts.send()
      }
      notify(listeners.get(event), data)
    },
    // A service may answer 401 for reasons of its own, so the token is tried before it is given up.
    refused({ code }) {
      const { token } = host
      if (code !== 401 || !token || isCheckingToken) {
        return
      }
      isCheckingToken = true
      void authenticate({ strategy: 'jwt', accessToken: token })
        // That logged the socket in, which must not outlast a log-out or another log-in.
        .then(() => {
          if (host.token !== token) {
            socket?.reconnect()
          }
        })
        .catch((error: HttpError) => {
          if (isTransient(error) || host.token !== token) {
            return
          }
          host.token = undefined
          host.emit('logout')
        })
        .finally(() => {
          isCheckingToken = false
        })
    },
  }
  const rest = new Rest(base, options.fetch, host)
  const unsentLogOuts = new UnsentLogOuts(rest, timeout)
  const socket = transport === 'rest' ? undefined : new Socket(socketOpener(options, base), host)

  const call = (given: Call, { signal, timeout = host.timeout }: CallOptions = {}): Promise<unknown> =>
    startCall({ signal, timeout }, (pending) => {
      const action = actionNamed(given.method)
      if (client.status === 'closed') {
        throw unanswered('The client was closed', pending)
      }
      if (action?.id) {
        checkId(given.id, action.name, action.id === 'many')
      }
      checkQuery(given.query)
      if (socket && !given.send) {
        return socket.call(given, pending)
      }
      unsentLogOuts.send()
      rest.call(given, host.token, pending)
      const { ended } = pending
      fetching.add(pending)
      pending.ended = () => {
        fetching.delete(pending)
        ended?.()
      }
    })

  const authenticate = (data: object, settings?: CallOptions): Promise<unknown> =>
    call({ path: 'authentication', method: 'create', data }, settings)

  const setListener = (key: string, listener: Listener | undefined, isOn: boolean): void => {
    const before = host.paths().length
    const set = listeners.get(key) ?? new Set<Listener>()
    if (listener && isOn) {
      set.add(listener)
    } else if (listener) {
      set.delete(listener)
    } else if (!isOn) {
      set.clear()
    }
    if (set.size > 0) {
      listeners.set(key, set)
    } else {
      listeners.delete(key)
    }
    if (host.paths().length !== before) {
      socket?.listen()
    }
  }

  const serviceHost: ServiceHost = {
    socket,
    setListener,
    call: (given, settings) =>
      call(given, settings).catch((error: unknown) => {
        if (error instanceof HttpError) {
          host.refused(error)
        }
        throw error
      }),
  }

  const client: Client<Server> = {
    get status() {
      return socket?.status ?? (isClosed ? 'closed' : 'online')
    },
    get accessToken() {
      return host.token
    },
    service: (path) => serviceAt(trimSlashes(path), serviceHost) as never,
    files: (path) => filesAt(trimSlashes(path), serviceHost, options.fetch ?? fetch) as never,
    async login(credentials, settings) {
      const data = { strategy: 'local', ...credentials }
      const logoutsBefore = logouts
      const login = (await authenticate(data, settings).catch((error: unknown) => {
        // The server may yet log the socket in, after the wait has ended.
        if (socket?.status === 'online' && (!(error instanceof HttpError) || error.code === 408)) {
          socket.reconnect()
        }
        throw error
      })) as Login<UserOf<Server>>
      if (logouts !== logoutsBefore) {
        socket?.reconnect()
        throw new NotAuthenticated('The user logged out while logging in')
      }
      host.token = login.accessToken
      socket?.userChanged()
      return login
    },
    async logout() {
      logouts++
      const { token } = host
      if (!token) {
        return
      }
      const isAway = socket && socket.status !== 'online'
      const told = isAway ? undefined : call({ path: 'authentication', method: 'remove', id: null })
      host.token = undefined
      if (isAway) {
        socket.abandon()
        unsentLogOuts.add(token)
        unsentLogOuts.send()
      }
      // Whatever went wrong, the token is forgotten, and a socket that broke comes back as a stranger's.
      await told?.catch((error: HttpError) => {
        if (isTransient(error)) {
          unsentLogOuts.add(token)
        }
        if (error.code !== 401 && socket?.status === 'online') {
          socket.abandon()
        }
      })
      socket?.userChanged()
    },
    on(event: string, listener: (status: never) => unknown) {
      setListener(event, listener as Listener, true)
      return client
    },
    off(event, listener) {
      setListener(event, listener as Listener, false)
      return client
    },
    close() {
      isClosed = true
      socket?.close()
      for (const pending of [...fetching]) {
        pending.reject(unanswered('The client was closed', pending))
      }
    },
  }
  return client
}
