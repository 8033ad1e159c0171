import { AsyncLocalStorage } from 'node:async_hooks'
import { MapService } from '../index'
import { userKey } from '../logins/credential'
import type { SocketLogins } from '../logins/socket-logins'
import type { PluginHost } from '../plugin'
import { isRecord, listOf } from '../values/records'
import { keyOfToken } from './credentials'
import { mistakes } from './mistakes'

type Method = (...args: unknown[]) => Promise<unknown>

/** A store of one row, which no client reaches. A write to it takes a key to every instance that shares the change log. */
const relayPath = 'better-auth-changes'

/** The methods by which Better Auth and its plugins change a user or end a session, each with the keys that a call concerns. */
const keysByMethod: Record<string, (firstArgument: unknown, result: unknown) => string[]> = {
  deleteSession: (token) => [keyOfToken(token)],
  deleteSessions: (tokens) => listOf(tokens).map(keyOfToken),
  deleteUserSessions: (id) => [userKey(id)],
  deleteUser: (id) => [userKey(id)],
  updateUser: (id) => [userKey(id)],
  updateUserByEmail: (_email, user) => (isRecord(user) ? [userKey(user.id)] : []),
}

/** Has sockets checked again, on every instance, when Better Auth changes their user or ends their session. */
export class AccountChanges {
  readonly #host: PluginHost
  /** The changes of the request that Better Auth is serving. */
  readonly #ofRequest = new AsyncLocalStorage<{ keys: Set<string>; isOver: boolean }>()
  /** Leaves the async context, which may hold a transaction of Better Auth's that a check must not join. */
  readonly #outsideRequest = AsyncLocalStorage.snapshot()
  readonly #unwrappers: (() => void)[] = []
  #isClosed = false

  constructor(host: PluginHost, sockets: SocketLogins) {
    this.#host = host
    host.app.use(relayPath, new MapService(), { methods: [], transports: [], broadcast: false })
    host.follow(relayPath, (change) => {
      const key = change.op === 'reset' ? undefined : change.after?.key
      return sockets.checkAgain(typeof key === 'string' ? key : undefined)
    })
    host.onClose(() => {
      this.#isClosed = true
      this.#unwrappers.forEach((unwrap) => unwrap())
    })
  }

  /**
   * Wraps the methods of Better Auth's internal adapter until the app closes. Its `databaseHooks` cannot be added to
   * once it is made, and do not run for sessions in a secondary storage.
   */
  watch(internalAdapter: object): void {
    const methods = internalAdapter as Record<string, Method | undefined>
    for (const [name, keysOf] of Object.entries(keysByMethod)) {
      const original = methods[name]
      if (typeof original !== 'function') {
        throw mistakes.notBetterAuth(`internalAdapter.${name}`)
      }
      const wrapper: Method = async (...args) => {
        let result: unknown
        try {
          result = await original.apply(internalAdapter, args)
          return result
        } finally {
          // Also after a failure, which may have come halfway.
          await this.#note(keysOf(args[0], result))
        }
      }
      methods[name] = wrapper
      this.#unwrappers.push(() => {
        if (methods[name] === wrapper) {
          methods[name] = original
        }
      })
    }
  }

  /** Runs a request of Better Auth's. Its changes are announced at its end, when its transactions have committed. */
  async during<Result>(serve: () => Promise<Result>): Promise<Result> {
    const request = { keys: new Set<string>(), isOver: false }
    try {
      return await this.#ofRequest.run(request, serve)
    } finally {
      request.isOver = true
      await this.#announce(request.keys)
    }
  }

  async #note(keys: string[]): Promise<void> {
    const request = this.#ofRequest.getStore()
    if (request && !request.isOver) {
      keys.forEach((key) => request.keys.add(key))
    } else {
      await this.#announce(keys)
    }
  }

  async #announce(keys: Iterable<string>): Promise<void> {
    for (const key of this.#isClosed ? [] : keys) {
      await this.#outsideRequest(() => this.#host.callUnhooked(relayPath, 'update', 'latest', { key }, {}))
    }
  }
}
