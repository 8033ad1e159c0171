import { attempt } from '../values/awaitable'

type Listener = (...args: never[]) => unknown

/** An event emitter in which a listener's failure, thrown or rejected, harms nothing else. */
export class Listeners {
  readonly #byEvent = new Map<string, readonly { listener: Listener; once: boolean }[]>()
  readonly #report: (error: unknown, event: string) => void

  constructor(report: (error: unknown, event: string) => void) {
    this.#report = report
  }

  has(event: string): boolean {
    return this.#byEvent.has(event)
  }

  add(event: string, listener: Listener, once: boolean): void {
    if (typeof listener !== 'function') {
      throw new TypeError(`The listener for '${event}' must be a function`)
    }
    this.#byEvent.set(event, [...(this.#byEvent.get(event) ?? []), { listener, once }])
  }

  /** Removes a listener, or all of an event's. */
  remove(event: string, listener?: Listener): void {
    this.#keep(event, (entry) => listener !== undefined && entry.listener !== listener)
  }

  emit(event: string, ...args: unknown[]): void {
    for (const entry of this.#byEvent.get(event) ?? []) {
      if (entry.once) {
        this.#keep(event, (other) => other !== entry)
      }
      void attempt(
        () => entry.listener(...(args as never[])),
        (error) => this.#report(error, event),
      )
    }
  }

  #keep(event: string, wanted: (entry: { listener: Listener }) => boolean): void {
    const rest = this.#byEvent.get(event)?.filter(wanted) ?? []
    if (rest.length > 0) {
      this.#byEvent.set(event, rest)
    } else {
      this.#byEvent.delete(event)
    }
  }
}
