import type { ChangeFeed } from '../changes/feed'
import type { Reader, ReadSet } from '../changes/read-set'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Judgement, Verdict } from './verdict'

const firstRetryMs = 1000
const longestRetryMs = 60_000

/** Keeps one user's verdict on one socket true to the rows that its guards read. */
export class FollowedVerdict implements Reader {
  readonly isVerdict = true
  isOpen = true
  readonly #changes: ChangeFeed
  readonly #judge: (judgement: Judgement) => Awaitable<Verdict>
  readonly #onVerdict: (verdict: Awaitable<Verdict>) => void
  #reads: ReadSet | undefined
  #running: Awaitable<unknown>
  /** Whether a judgement is waiting to start. That one will see every change until it does. */
  #isQueued = false
  #failures = 0
  #retry: NodeJS.Timeout | undefined

  /** `onVerdict` gets each verdict as soon as it is asked for, so that later events can wait for it. */
  constructor(
    changes: ChangeFeed,
    judge: (judgement: Judgement) => Awaitable<Verdict>,
    onVerdict: (verdict: Awaitable<Verdict>) => void,
  ) {
    this.#changes = changes
    this.#judge = judge
    this.#onVerdict = onVerdict
  }

  /** Whether a write could change the verdict. */
  get isWatching(): boolean {
    return this.#reads?.isEmpty === false
  }

  start(): void {
    const verdict = this.#run()
    if (!this.#isQueued) {
      this.#onVerdict(verdict)
    }
  }

  /** One judgement runs at a time, so a burst of writes costs two and not one for each. */
  onChange(): void {
    if (this.#isQueued || !this.isOpen) {
      return
    }
    this.#isQueued = true
    this.#onVerdict(this.#runNext())
  }

  close(): void {
    this.isOpen = false
    this.#reads?.close()
    clearTimeout(this.#retry)
  }

  async #runNext(): Promise<Verdict> {
    // Lets the rest of a commit's changes arrive, and lets a judgement that is just starting set `#running`.
    await Promise.resolve()
    await this.#running
    this.#isQueued = false
    return this.isOpen ? this.#run() : undefined
  }

  #run(): Awaitable<Verdict> {
    const reads = this.#changes.readSet(this)
    this.#reads?.close()
    this.#reads = reads
    clearTimeout(this.#retry)
    const judgement = { reads, hasFailed: false }
    const verdict = andThen(this.#judge(judgement), (settled) => {
      this.#failures = judgement.hasFailed ? this.#failures + 1 : 0
      if (judgement.hasFailed && this.isWatching) {
        this.#retryLater()
      }
      return settled
    })
    this.#running = verdict
    return verdict
  }

  /** A database that was away for a moment must not leave the socket deaf for good. */
  #retryLater(): void {
    const delayMs = Math.min(firstRetryMs * 2 ** (this.#failures - 1), longestRetryMs)
    this.#retry = setTimeout(() => this.onChange(), delayMs).unref()
  }
}
