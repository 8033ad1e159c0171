import { randomBytes } from 'node:crypto'
import type { FastifyBaseLogger } from 'fastify'
import type { Redis } from 'ioredis'
import type { AppLimits, ChangeLog, LogEntry, LogOrigin, LogPosition, LogReceiver } from '../plugin'
import { withDeadline } from '../values/awaitable'
import { sleep } from '../values/real-timers'
import { gapText, Outbox } from '../wire/outbox'
import { WriterSerials } from '../wire/writer-serials'
import { mistakes } from './mistakes'
import { historyScript, syncScript } from './scripts'

type StreamEntry = [id: string, fields: string[]]

/** What a stream needs to know. */
export interface StreamSettings {
  readonly prefix: string
  readonly instanceTimeout: number
  readonly limits: AppLimits
  readonly log: FastifyBaseLogger
}

const tickMs = 100
/** How long this instance's own clients wait for Redis to put an event in order. */
const patienceMs = 500
const connectMs = 10_000
const blockMs = 1000
/** Redis serves nobody else while it reads a page. */
const page = { entries: 500, bytes: 1024 * 1024 }

/** The shared log, on a Redis stream. Each instance appends its own entries, and reads everyone's in one order. */
export class RedisStream implements ChangeLog {
  readonly #writer: Redis
  readonly #reader: Redis
  readonly #settings: StreamSettings
  readonly #keys: { readonly stream: string; readonly instances: string; readonly batches: string }
  readonly #name = randomBytes(6).toString('base64url')
  readonly #outbox: Outbox
  readonly #serials = new WriterSerials()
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
    const tag = `{${settings.prefix}}`
    this.#keys = { stream: `${tag}:events`, instances: `${tag}:instances`, batches: `${tag}:batches` }
    this.#outbox = new Outbox(settings.limits)
  }

  get isInOrder(): boolean {
    return this.#state === 'up' && !this.#outbox.isAhead
  }

  async start(receive: LogReceiver): Promise<void> {
    let failure: unknown
    for (const link of [this.#writer, this.#reader]) {
      link.on('error', (error) => {
        failure = error
      })
      link.on('close', () => this.#lose(failure))
    }
    try {
      // Behind sentinels, ioredis would try for ever.
      await withDeadline(Promise.all([this.#writer.connect(), this.#reader.connect()]), connectMs, () => {
        throw new Error(`No link in ${connectMs} ms`)
      })
      await this.#sendBatch()
      // So that a client can resume here from before this instance began.
      for (const entry of await this.#history()) {
        this.#take(entry, receive)
      }
    } catch (error) {
      throw Object.assign(mistakes.noRedis(((failure ?? error) as Error).message), { cause: error })
    }
    this.#state = 'up'
    this.#ticks = setInterval(() => this.#tick(), tickMs)
    void this.#read(receive)
  }

  append(entry: LogEntry, placed?: (position: LogPosition | undefined) => void): void {
    this.#outbox.post(entry.kind === 'text' ? entry.text : gapText, placed)
    if (this.#state === 'up') {
      this.#sync()
    } else {
      this.#outbox.deliverAll()
    }
  }

  /** A Redis that is full or read-only still answers PING, so this makes a write that changes nothing. */
  async ping(): Promise<void> {
    await this.#writer.zadd(this.#keys.instances, 'XX', 'INCR', 0, this.#name)
    if (this.#state === 'away') {
      throw new Error('Redis answers, but events are not reaching it')
    }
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
        await this.#sendBatch()
      }
      // An instance that could not say all stays on the list, so that the others come to miss it.
      await this.#writer.zrem(this.#keys.instances, this.#name)
    } catch (err) {
      this.#settings.log.warn({ err }, 'Closed with events that did not reach Redis')
    } finally {
      this.#writer.disconnect()
    }
  }

  /** The latest entries that the log has room for, oldest first. An older version may have left far more. */
  async #history(): Promise<StreamEntry[]> {
    const { logEntries, logBytes } = this.#settings.limits
    const newestFirst: StreamEntry[] = []
    let bytes = 0
    let from = '+'
    while (newestFirst.length < logEntries && bytes < logBytes) {
      const bounds = [Math.min(page.entries, logEntries - newestFirst.length), Math.min(page.bytes, logBytes - bytes)]
      const entries = (await this.#reader.eval(historyScript, 1, this.#keys.stream, from, ...bounds)) as StreamEntry[]
      if (entries.length === 0) {
        break
      }
      for (const entry of entries) {
        const [id, [, , , text = '']] = entry
        newestFirst.push(entry)
        bytes += Buffer.byteLength(text)
        from = `(${id}`
      }
    }
    return newestFirst.reverse()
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
          await this.#sendBatch()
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
    this.#syncing ??= run()
  }

  async #sendBatch(): Promise<void> {
    const { limits, instanceTimeout } = this.#settings
    const mark = this.#isInDoubt ? this.#last.mark : ''
    if (this.#isInDoubt) {
      this.#outbox.rewind()
    }
    this.#isInDoubt = false
    this.#syncedAt = performance.now()
    const { stream, instances, batches } = this.#keys
    const settings = [this.#name, limits.logEntries, limits.logBytes, instanceTimeout]
    const known = [this.#last.id, mark, this.#instances.join(' ')]
    const args = [stream, instances, batches, ...settings, ...known, ...this.#outbox.takeBatch()]
    this.#instances = (await this.#writer.eval(syncScript, 3, ...args)) as string[]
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

  async #read(receive: LogReceiver): Promise<void> {
    while (this.#state !== 'closed') {
      try {
        // Until the stream has been checked, what follows the last id may belong to another history.
        if (this.#state !== 'up') {
          await sleep(tickMs / 4, undefined, { ref: false })
          continue
        }
        const streams = await this.#reader.xread(
          'COUNT',
          page.entries,
          'BLOCK',
          blockMs,
          'STREAMS',
          this.#keys.stream,
          this.#last.id,
        )
        for (const entry of streams?.[0]?.[1] ?? []) {
          this.#take(entry, receive)
        }
      } catch (error) {
        this.#lose(error)
      }
    }
  }

  /** An entry's mark is its writer's name and serial number. */
  #take([id, [, mark = '', , text = '']]: StreamEntry, receive: LogReceiver): void {
    const position = positionOf(id)
    const [writer = '', serial] = mark.split(' ')
    const isRepeat = writer !== 'redis' && this.#serials.isRepeat(writer, Number(serial))
    this.#last = { id, mark }
    receive(
      position,
      text === gapText ? { kind: 'gap' } : { kind: 'text', text },
      isRepeat ? 'repeat' : this.#originOf(writer),
    )
    if (writer === this.#name && !isRepeat) {
      this.#outbox.settle(Number(serial), position)
    }
  }

  #originOf(writer: string): LogOrigin {
    if (writer === this.#name) {
      return 'self'
    }
    return this.#state === 'new' ? 'history' : 'other'
  }
}

/** An entry's id is its position, as the script that appends it numbers them. */
function positionOf(id: string): LogPosition {
  const [epoch = NaN, number = NaN] = id.split('-').map(Number)
  if (!Number.isSafeInteger(epoch) || !Number.isSafeInteger(number)) {
    throw new Error(`The stream has an entry with the foreign id ${id}`)
  }
  return { epoch, number }
}
