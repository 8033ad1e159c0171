import type { CascadeWrites } from '../changes/cascade'
import type { ChangeFeed } from '../changes/feed'
import { andThen, type Awaitable } from '../values/awaitable'
import { FormerRuns, GuardRun } from './guard-runs'
import type { Judgement, Verdict } from './verdict'

const firstRetryMs = 1000
const longestRetryMs = 60_000

/** Keeps one user's verdict on one socket true to the rows that its guards read. */
export class FollowedVerdict {
  isOpen = true
  readonly #changes: ChangeFeed
  readonly #judge: (judgement: Judgement) => Awaitable<Verdict>
  readonly #onVerdict: (verdict: Awaitable<Verdict>) => void
  #latest: GuardRun | undefined
  #former: FormerRuns | undefined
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
    return this.#latest?.reads.isEmpty === false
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
    this.#latest?.reads.close()
    this.#former?.close()
    clearTimeout(this.#retry)
  }

  /** The run whose verdict stood until a cascade, if nothing else has touched its reads. */
  runBefore(cascade: CascadeWrites): GuardRun | undefined {
    return [...(this.#former?.runs ?? []), this.#latest].find((run) => run?.isOutdatedOnlyBy(cascade))
  }

  async #runNext(): Promise<Verdict> {
    // Lets the rest of a commit's changes arrive, and lets a judgement that is just starting set its verdict.
    await Promise.resolve()
    await this.#latest?.verdict
    this.#isQueued = false
    return this.isOpen ? this.#run() : undefined
  }

  #run(): Awaitable<Verdict> {
    const run: GuardRun = new GuardRun(this.#changes, () => {
      if (run === this.#latest) {
        this.onChange()
      }
    })
    this.#retire(this.#latest)
    this.#latest = run
    clearTimeout(this.#retry)
    const judgement = { reads: run.reads, hasFailed: false }
    const verdict = andThen(this.#judge(judgement), (settled) => {
      this.#failures = judgement.hasFailed ? this.#failures + 1 : 0
      if (judgement.hasFailed && this.isWatching) {
        this.#retryLater()
      }
      return settled
    })
    run.verdict = verdict
    return verdict
  }

  #retire(run: GuardRun | undefined): void {
    if (run?.knowsItsWrites) {
      this.#former ??= new FormerRuns()
      this.#former.add(run)
    } else {
      run?.reads.close()
    }
  }

  /** A database that was away for a moment must not leave the socket deaf for good. */
  #retryLater(): void {
    const delayMs = Math.min(firstRetryMs * 2 ** (this.#failures - 1), longestRetryMs)
    this.#retry = setTimeout(() => this.onChange(), delayMs).unref()
  }
}
