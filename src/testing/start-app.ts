import { randomUUID } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { InjectionToken } from 'tsyringe'
import { WebSocket } from 'ws'
import { appsMade, type App } from '../app/app'
import { wasInjected } from '../app/injection'
import { createClient, type Client, type ClientOptions } from '../client/client'
import { definePlugin } from '../plugin'
import { setUser, type User } from '../service/params'
import { mistakes } from './mistakes'

/** What `startApp` takes. */
export interface TestOptions {
  /** Pairs of a container token and the value that stands in for it. */
  replace?: readonly (readonly [token: InjectionToken<unknown>, value: unknown])[]
  /** How its clients call. Default: `'websocket'`. */
  transport?: ClientOptions['transport']
}

/** An app that is listening for a test. */
export interface TestApp<Server> {
  /** The app. */
  readonly app: Server
  /** Where it listens. */
  readonly url: string
  /** A client that has not logged in. */
  readonly client: Client<Server>
  /** A new client whose calls have this `params.user`, with no log-in and whether or not such a record exists. */
  as<Given extends User>(user: Given): Client<Server>
  /** Closes its clients, and then the app. */
  close(): Promise<void>
}

const userHeader = 'x-alula-test-user'

/**
 * Starts an app on a free port of this machine.
 *
 * @example
 * const { as, close } = await startApp(makeApp, { replace: [[Mailer, fakeMailer]] })
 * await as({ id: 'ann' }).service('todos').create({ text: 'Test it' })
 * await close()
 */
export async function startApp<Server extends App>(
  source: Server | (() => Server | Promise<Server>),
  { replace = [], transport }: TestOptions = {},
): Promise<TestApp<Server>> {
  const app = await withReplacements(source, new Map(replace))
  const users = new Map<unknown, User>()
  app.configure(actingAs((headers) => users.get(headers[userHeader])))
  const server = await app.listen(0)
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`

  const clients: Client<Server>[] = []
  const connect = (headers: Record<string, string>): Client<Server> => {
    const client = createClient<Server>({
      url,
      transport: transport ?? (app.socketPath ? 'websocket' : 'rest'),
      socketPath: app.socketPath,
      fetch: (input, init) => fetch(input, { ...init, headers: { ...(init?.headers as object), ...headers } }),
      WebSocket: class extends WebSocket {
        constructor(address: string) {
          super(address, { headers })
        }
      },
    })
    clients.push(client)
    return client
  }
  return {
    app,
    url,
    client: connect({}),
    as(user) {
      const key = randomUUID()
      users.set(key, user)
      return connect({ [userHeader]: key })
    },
    close() {
      for (const client of clients) {
        client.close()
      }
      return app.close()
    },
  }
}

async function withReplacements<Server extends App>(
  source: Server | (() => Server | Promise<Server>),
  values: ReadonlyMap<InjectionToken<unknown>, unknown>,
): Promise<Server> {
  const prepared = new Set<unknown>()
  const prepare = (made: unknown): void => {
    const { container } = made as App
    const register = container.register.bind(container) as (...args: unknown[]) => unknown
    for (const [token, useValue] of values) {
      if (wasInjected(container, token)) {
        throw mistakes.replacedTooLate(typeof token === 'function' ? token.name : (token as string | symbol).toString())
      }
      register(token, { useValue })
    }
    // The app's own registrations come later, and must not win.
    const unlessReplaced = (...args: unknown[]): unknown =>
      values.has(args[0] as string) ? container : register(...args)
    Object.assign(container, { register: unlessReplaced })
    prepared.add(container)
  }
  let app: Server
  appsMade.subscribe(prepare)
  try {
    app = typeof source === 'function' ? await source() : source
  } finally {
    appsMade.unsubscribe(prepare)
  }
  if (!prepared.has(app.container)) {
    prepare(app)
  }
  return app
}

/** The plugin that gives each of a test's clients the user that its headers name. */
function actingAs(userFor: (headers: IncomingHttpHeaders) => User | undefined): (app: App) => void {
  return definePlugin('startApp()', (host) => {
    host.identify(({ connection, request }) => (connection ? undefined : userFor(request.headers)))
    host.app.on('connection', (connection) => {
      const user = userFor(connection.headers)
      if (user) {
        setUser(connection, user)
      }
    })
  })
}
