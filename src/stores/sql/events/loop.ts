import type { FastifyBaseLogger } from 'fastify'
import { withDeadline } from '../../../values/awaitable'

/** How long closing waits for work that is under way. */
export const closeTimeoutMs = 5000
/** Under load the pause between steps grows to this, so that more is handled in one batch. */
const longestPauseMs = 40
const retryMs = 250

/** Repeats a step in the background: after an interval, or sooner when it is woken. Steps never overlap. */
export class Loop {
  /** Why the last step failed, if it did. */
  failure: Error | undefined
  readonly #purpose: string
  readonly #intervalMs: number
  readonly #log: FastifyBaseLogger
  readonly #step: () => Promise<void>
  readonly #waiters: (() => void)[] = []
  #isWoken = false
  #isStopped = false
  #rest: { readonly isWakeable: boolean; end(): void } | undefined
  #running: Promise<void> | undefined

  /** `purpose` is for the log, in words that follow "to". */
  constructor(purpose: string, intervalMs: number, log: FastifyBaseLogger, step: () => Promise<void>) {
    this.#purpose = purpose
    this.#intervalMs = intervalMs
    this.#log = log
    this.#step = step
  }

  get isStopped(): boolean {
    return this.#isStopped
  }

  /** The first step comes after the interval, unless the loop is woken. */
  start(): void {
    this.#running ??= this.#run()
  }

  wake(): void {
    this.#isWoken = true
    if (this.#rest?.isWakeable) {
      this.#rest.end()
    }
  }

  /** Resolves once a step that began after this call has succeeded, or the loop has stopped. */
  nextSuccess(): Promise<void> {
    this.wake()
    return this.#isStopped ? Promise.resolve() : new Promise((resolve) => this.#waiters.push(resolve))
  }

  /** Lets a step wait, for no longer than the loop runs. */
  sleep(ms: number): Promise<void> {
    return this.#restFor(ms, false)
  }

  /** Says whether the last step ended in time. */
  async stop(): Promise<boolean> {
    this.#isStopped = true
    this.#rest?.end()
    const ended = Promise.resolve(this.#running).then(() => true)
    const hasEnded = await withDeadline(ended, closeTimeoutMs, () => false)
    this.#waiters.splice(0).forEach((resolve) => resolve())
    return hasEnded
  }

  async #run(): Promise<void> {
    let pauseMs = 0
    for (;;) {
      if (this.#isWoken) {
        pauseMs = Math.min(pauseMs * 2 + 1, longestPauseMs)
      } else {
        pauseMs = Math.floor(pauseMs / 2)
        await this.#restFor(this.#intervalMs, true)
      }
      if (this.#isStopped) {
        return
      }
      this.#isWoken = false
      await this.#attempt()
      if (this.failure || pauseMs > 0) {
        await this.sleep(this.failure ? retryMs : pauseMs)
      }
    }
  }

  /** An outage is logged when it begins and when it ends. */
  async #attempt(): Promise<void> {
    const served = this.#waiters.length
    try {
      await this.#step()
    } catch (err) {
      if (!this.failure && !this.#isStopped) {
        this.#log.warn({ err }, `sqlEvents failed to ${this.#purpose}, and keeps trying`)
      }
      this.failure = new Error(`sqlEvents fails to ${this.#purpose}`, { cause: err })
      return
    }
    if (this.failure) {
      this.#log.info(`sqlEvents is able to ${this.#purpose} again`)
    }
    this.failure = undefined
    this.#waiters.splice(0, served).forEach((resolve) => resolve())
  }

  #restFor(ms: number, isWakeable: boolean): Promise<void> {
    if (this.#isStopped) {
      return Promise.resolve()
    }
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer)
        this.#rest = undefined
        resolve()
      }
      const timer = setTimeout(end, ms)
      this.#rest = { isWakeable, end }
    })
  }
}
