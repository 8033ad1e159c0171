import type { ChangeLog, LogEntry, LogPosition, LogReceiver } from './log'
import type { ChangeTracker } from './tracker'

interface HeldStep {
  readonly run: () => void
  /** What the log said of its order when it took the step. */
  readonly wasInOrder: boolean
}

/**
 * A log whose entries wait for a tracker to catch up. Events and changes come by two ways, and an event must not overtake
 * an earlier change, such as the one that took away a reader's rights.
 */
export class LogAfterChanges implements ChangeLog {
  readonly #log: ChangeLog
  readonly #tracker: ChangeTracker
  readonly #onError: (error: unknown) => void
  #held: HeldStep[] = []
  /** The step that is running, or else the next to run. */
  #current: HeldStep | undefined
  #releasing: Promise<void> | undefined

  constructor(log: ChangeLog, tracker: ChangeTracker, onError: (error: unknown) => void) {
    this.#log = log
    this.#tracker = tracker
    this.#onError = onError
  }

  get isInOrder(): boolean {
    return this.#log.isInOrder && this.#current?.wasInOrder !== false
  }

  async start(receive: LogReceiver): Promise<void> {
    await this.#log.start((position, entry, origin) => this.#hold(() => receive(position, entry, origin)))
    await this.#releasing
  }

  append(entry: LogEntry, placed?: (position: LogPosition | undefined) => void): void {
    this.#log.append(entry, placed && ((position) => this.#hold(() => placed(position))))
  }

  async close(): Promise<void> {
    await this.#log.close()
  }

  #hold(run: () => void): void {
    this.#held.push({ run, wasInOrder: this.#log.isInOrder })
    this.#current ??= this.#held[0]
    this.#releasing ??= this.#release()
  }

  async #release(): Promise<void> {
    // A log hands over a whole page in one turn, and one wait serves all of it.
    await Promise.resolve()
    while (this.#held.length > 0) {
      const steps = this.#held
      this.#held = []
      await this.#tracker.catchUp()
      for (const step of steps) {
        this.#current = step
        try {
          step.run()
        } catch (error) {
          this.#onError(error)
        }
      }
      this.#current = this.#held[0]
    }
    this.#releasing = undefined
  }
}
