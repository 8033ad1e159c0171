import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyBaseLogger } from 'fastify'
import type { Redis } from 'ioredis'
import type { Limits } from '../call/limits'
import type { Bus, Inbox } from '../events/bus'
import { outsideTransaction } from '../service/commit'
import { positionOf, type Position } from '../events/log'
import { withDeadline } from '../values/awaitable'
import { mistakes } from './mistakes'
import { Outbox } from './outbox'
import { syncScript } from './scripts'

type StreamEntry = [id: string, fields: string[]]

/** What a stream needs to know. */
export interface StreamSettings {
  readonly prefix: string
  readonly instanceTimeout: number
  readonly limits: Limits
  readonly log: FastifyBaseLogger
}

const tickMs = 100
/** How long this instance's own clients wait for Redis to put an event in order. */
const patienceMs = 500
const connectMs = 10_000
const blockMs = 1000
const mostWriters = 1000

/** The shared log, on a Redis stream. Each instance appends its own entries, and reads everyone's in one order. */
export class RedisStream implements Bus {
  readonly #writer: Redis
  readonly #reader: Redis
  readonly #settings: StreamSettings
  readonly #keys: [stream: string, instances: string]
  readonly #name = randomBytes(6).toString('base64url')
  readonly #outbox: Outbox
  /** The last serial number that was read of each instance. */
  readonly #serials = new Map<string, number>()
  #instances: string[] = []
  #last = { id: '0-0', mark: '' }
  #state: 'new' | 'up' | 'away' | 'closed' = 'new'
  /** Whether the link has broken since the stream was last checked. Redis may have come back with less than it had. */
  #isInDoubt = false
  #syncing: Promise<void> | undefined
  #syncedAt = 0
  #ticks: NodeJS.Timeout | undefined

  constructor(writer: Redis, reader: Redis, settings: StreamSettings) {
    this.#writer = writer
    this.#reader = reader
    this.#settings = settings
    this.#keys = [`{${settings.prefix}}:events`, `{${settings.prefix}}:instances`]
    this.#outbox = new Outbox(settings.limits)
  }

  get isInStep(): boolean {
    return this.#state === 'up' && !this.#outbox.isAhead
  }

  async start(inbox: Inbox): Promise<void> {
    let failure: unknown
    for (const link of [this.#writer, this.#reader]) {
      link.on('error', (error) => (failure = error)).on('close', () => this.#lose(failure))
    }
    try {
      // Behind sentinels, ioredis would try for ever.
      await withDeadline(Promise.all([this.#writer.connect(), this.#reader.connect()]), connectMs, () => {
        throw new Error(`No link in ${connectMs} ms`)
      })
      await this.#append()
      // So that a client can resume here from before this instance began.
      const history = await this.#reader.xrevrange(this.#keys[0], '+', '-', 'COUNT', this.#settings.limits.logEntries)
      for (const entry of history.reverse()) {
        this.#take(entry, inbox)
      }
    } catch (error) {
      throw Object.assign(mistakes.noRedis(((failure ?? error) as Error).message), { cause: error })
    }
    this.#state = 'up'
    this.#ticks = setInterval(() => this.#tick(), tickMs)
    void this.#read(inbox)
  }

  send(text: string, deliver?: (position: Position | undefined) => void): void {
    this.#outbox.post(text, deliver)
    if (this.#state === 'up') {
      this.#sync()
    } else {
      this.#outbox.deliverAll()
    }
  }

  ping(): Promise<unknown> {
    return this.#writer.ping()
  }

  async close(): Promise<void> {
    const wasUp = this.#state === 'up'
    this.#state = 'closed'
    clearInterval(this.#ticks)
    this.#reader.disconnect()
    try {
      await this.#syncing
      if (!wasUp) {
        return
      }
      while (this.#outbox.hasUnsent) {
        await this.#append()
      }
      // An instance that could not say all stays on the list, so that the others come to miss it.
      await this.#writer.zrem(this.#keys[1], this.#name)
    } catch (err) {
      this.#settings.log.warn({ err }, 'Closed with events that did not reach Redis')
    } finally {
      this.#writer.disconnect()
    }
  }

  #tick(): void {
    if (this.#outbox.waitMs > patienceMs) {
      this.#lose(new Error(`Redis gave no answer in ${patienceMs} ms`))
    }
    const isDue = performance.now() - this.#syncedAt > this.#settings.instanceTimeout / 5
    if (this.#state === 'away' || isDue) {
      this.#sync()
    }
  }

  /** One append at a time keeps an instance's entries in order, and gathers those of a busy one into batches. */
  #sync(): void {
    const run = async (): Promise<void> => {
      try {
        do {
          // The change and the event of one write are posted in the same turn.
          await Promise.resolve()
          await this.#append()
          if (this.#state === 'away' && this.#reader.status === 'ready' && !this.#isInDoubt) {
            this.#state = 'up'
            this.#settings.log.info('Redis is back')
          }
        } while (this.#outbox.hasUnsent)
      } catch (error) {
        this.#outbox.rewind()
        this.#lose(error)
      }
      this.#syncing = undefined
    }
    this.#syncing ??= outsideTransaction(run)
  }

  async #append(): Promise<void> {
    const { limits, instanceTimeout } = this.#settings
    const mark = this.#isInDoubt ? this.#last.mark : ''
    if (this.#isInDoubt) {
      this.#outbox.rewind()
    }
    this.#isInDoubt = false
    this.#syncedAt = performance.now()
    const facts = [this.#name, limits.logEntries, instanceTimeout, this.#last.id, mark, this.#instances.join(' ')]
    this.#instances = (await this.#writer.eval(
      syncScript,
      2,
      ...this.#keys,
      ...facts,
      ...this.#outbox.takeBatch(),
    )) as string[]
  }

  #lose(err: unknown): void {
    this.#isInDoubt = true
    if (this.#state !== 'up') {
      return
    }
    this.#state = 'away'
    this.#settings.log.warn({ err }, "Redis is away, so only this instance's clients hear of its writes")
    this.#outbox.deliverAll()
  }

  async #read(inbox: Inbox): Promise<void> {
    while (this.#state !== 'closed') {
      try {
        // Until the stream has been checked, what follows the last id may belong to another history.
        if (this.#state !== 'up') {
          await sleep(tickMs / 4, undefined, { ref: false })
          continue
        }
        const streams = await this.#reader.xread(
          'COUNT',
          500,
          'BLOCK',
          blockMs,
          'STREAMS',
          this.#keys[0],
          this.#last.id,
        )
        for (const entry of streams?.[0]?.[1] ?? []) {
          this.#take(entry, inbox)
        }
      } catch (error) {
        this.#lose(error)
      }
    }
  }

  #take([id, [, mark = '', , text = '']]: StreamEntry, inbox: Inbox): void {
    const position = positionOf(id)!
    const [writer = '', serial] = mark.split(' ')
    const isRepeat = writer !== 'redis' && Number(serial) <= (this.#serials.get(writer) ?? 0)
    this.#last = { id, mark }
    inbox.record(position, isRepeat ? undefined : text)
    if (isRepeat) {
      return
    }
    this.#serials.delete(writer)
    this.#serials.set(writer, Number(serial))
    if (this.#serials.size > mostWriters) {
      this.#serials.delete(this.#serials.keys().next().value!)
    }
    if (writer === this.#name) {
      this.#outbox.settle(Number(serial), position)
    } else {
      inbox.apply(position, text, this.#state === 'new')
    }
  }
}
