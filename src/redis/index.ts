import type * as Ioredis from 'ioredis'
import { checkNames } from '../errors/names'
import type { App } from '../index'
import { definePlugin } from '../plugin'
import { counterOn } from './counter'
import { mistakes } from './mistakes'
import { loadIoredis } from './peers'
import { RedisStream } from './stream'

/** What `redisEvents` takes: a `url` or a `client`. */
export interface RedisEventsOptions {
  /** Where Redis is, such as `redis://127.0.0.1:6379`. */
  url?: string | undefined
  /** An ioredis client whose settings to connect with. It is duplicated, and is itself neither used nor closed. */
  client?: Ioredis.Redis
  /** Starts every key, so that several apps can share one Redis. Default: `'alula'`. */
  prefix?: string
  /** How long an instance may be silent before the others count it as lost, in milliseconds. Default: 5,000. */
  instanceTimeout?: number
}

/** A command fails at once while Redis is away, and a silent link is cut: the stream does its own buffering and retries. */
const linkOptions = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  commandTimeout: 5000,
  socketTimeout: 5000,
  retryStrategy: (tries: number): number => Math.min(tries * 50, 1000),
  // After a failover the address leads to another server, but an open link stays on the old one.
  reconnectOnError: ({ message }: Error): boolean => /READONLY|UNBLOCKED/.test(message),
  replyMapping: 'legacy',
  stringNumbers: false,
} satisfies Ioredis.RedisOptions

/**
 * Makes several instances act as one: they share events, live queries, changes to users, and rate limits.
 *
 * @example
 * app.configure(redisEvents({ url: process.env.REDIS_URL }))
 */
export function redisEvents(options: RedisEventsOptions): (app: App) => void {
  const { url = '', client, prefix = 'alula', instanceTimeout = 5000 } = options
  checkNames(Object.keys(options), ['url', 'client', 'prefix', 'instanceTimeout'], 'redisEvents()')
  const hasOneSource = Boolean(url) !== Boolean(client)
  if (!hasOneSource || client?.isCluster || !(instanceTimeout > 0)) {
    throw mistakes.badRedisOptions()
  }
  const open = (): Ioredis.Redis => client?.duplicate(linkOptions) ?? new (loadIoredis().Redis)(url, linkOptions)

  return definePlugin('redisEvents', (host) => {
    const [writer, reader] = [open(), open()]
    const stream = new RedisStream(writer, reader, { prefix, instanceTimeout, limits: host.limits, log: host.app.log })
    host.setChangeLog(stream)
    host.setRateCounter(counterOn(writer, prefix))
    host.addCheck('redis', () => stream.ping())
  })
}
