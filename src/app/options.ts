import type { FastifyServerOptions } from 'fastify'
import { defaultLimits, type AppLimits, type Limits } from '../call/limits'
import { checkNames } from '../errors/names'
import type { ErrorFormatter } from '../server/gateway'
import type { CorsOptions } from '../server/origin'
import type { TransportName } from '../server/transport'
import { trimSlashes } from '../values/paths'
import { mistakes } from './mistakes'

/** What `createApp` takes. */
export interface AppOptions {
  /** Fastify's logger option. Default: warnings and errors, as JSON on standard output. */
  logger?: FastifyServerOptions['logger']
  /** Which other origins may call the app, on every transport. `true` allows all. Default: none. */
  cors?: boolean | CorsOptions
  /** The bounds on clients' input. */
  limits?: Partial<Limits>
  /** Sends clients the messages of unexpected errors. Default: `false`. */
  exposeErrors?: boolean
  /**
   * Makes the body of each error that a client gets, from any source and on any transport. Give `undefined` for the usual one.
   *
   * @example
   * createApp({ formatError: ({ code, message }) => ({ code, message, ok: false }) })
   */
  formatError?: ErrorFormatter
  /** Where the WebSocket protocol is served, or `false` for nowhere. Default: `/ws`. */
  websocket?: { path: string } | false
  /** How long `close()` waits for calls in flight, in milliseconds. Default: 10,000. */
  closeTimeout?: number
  /** Whether an app that listens closes on SIGTERM and SIGINT. Default: `true`. */
  closeOnSignal?: boolean
  /** Passed on to Fastify. */
  fastify?: FastifyServerOptions
}

/** How a service is mounted. To name a plugin's transport in a variable of this type, give its name as `Transport`. */
export interface MountOptions<Method extends string = string, Transport extends string = TransportName> {
  /** The methods that clients may call. Default: all actions and exposed methods. */
  methods?: readonly Method[]
  /** The transports that serve it and carry its events. Default: all. */
  transports?: readonly Transport[]
  /** `false` sends clients none of its events. `true` says that strangers are meant to hear them, so the start does not warn. */
  broadcast?: boolean
  /** When a write takes a record out of what a client may hear of, that client gets `removed` with only the id. Default: `false`. */
  announceExits?: boolean
}

/** Where Alula's own socket protocol is served, if it is. */
export function socketPathOf({ websocket }: AppOptions): string | undefined {
  return websocket === false ? undefined : `/${trimSlashes(websocket?.path ?? 'ws')}`
}

/** Checks an app's options, and gives its limits. */
export function limitsOf(options: AppOptions): AppLimits {
  checkNames(
    Object.keys(options),
    [
      'logger',
      'cors',
      'limits',
      'exposeErrors',
      'formatError',
      'websocket',
      'closeTimeout',
      'closeOnSignal',
      'fastify',
    ],
    'createApp',
  )
  checkNames(Object.keys(options.limits ?? {}), Object.keys(defaultLimits), 'The limits option')
  const limits = { ...defaultLimits, ...options.limits }
  for (const [name, value] of Object.entries(limits)) {
    if (!Number.isSafeInteger(value) || value < 1) {
      throw mistakes.badLimit(name)
    }
  }
  return limits
}
