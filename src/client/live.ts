import type { HttpError } from '../errors/http'
import { isTransient, notify } from './calls'
import { backoff } from './link'
import type { LiveList, LiveStatus } from './types'

/** How the server describes a list by the one before it. */
export interface Change {
  patch: ([start: number, count: number] | { row: unknown })[]
  total?: number
}

/** The client's side of a subscription. */
export class LiveSubscription implements LiveList<unknown> {
  error: HttpError | undefined
  total: number | undefined
  readonly close: () => void
  readonly #listeners = new Set<(rows: readonly unknown[]) => void>()
  readonly #restart: () => void
  #rows: readonly unknown[] = []
  #status: LiveStatus = 'loading'
  #failures = 0
  #retry: ReturnType<typeof setTimeout> | undefined

  constructor(restart: () => void, end: () => void) {
    this.#restart = restart
    this.close = () => {
      clearTimeout(this.#retry)
      this.#listeners.clear()
      end()
    }
  }

  readonly getSnapshot = (): readonly unknown[] => this.#rows
  readonly getStatus = (): LiveStatus => this.#status

  readonly subscribe = (listener: (rows: readonly unknown[]) => void): (() => void) => {
    // Wrapped, so that one function can be subscribed twice.
    const own = (rows: readonly unknown[]): void => listener(rows)
    this.#listeners.add(own)
    own(this.#rows)
    return () => {
      this.#listeners.delete(own)
    }
  }

  /** Takes the first rows of a subscription, or a change to them. */
  apply({ patch, total }: Change, isFirst: boolean): void {
    // After a reconnect all rows come again, and those that are unchanged keep their identity.
    const known = new Map(isFirst ? this.#rows.map((row) => [JSON.stringify(row), row]) : [])
    const rows = patch.flatMap((part) => {
      if ('row' in part) {
        const same = known.size > 0 ? known.get(JSON.stringify(part.row)) : undefined
        return [same ?? part.row]
      }
      const [start, count] = part
      return this.#rows.slice(start, start + count)
    })
    this.#failures = 0
    this.total = total
    this.set('live', rows)
  }

  /** A refusal takes the rows away. A transient failure keeps them, and is retried. */
  fail(error: HttpError): void {
    if (isTransient(error)) {
      this.set('failed', this.#rows, error)
      this.#retry = setTimeout(this.#restart, backoff(this.#failures++))
    } else {
      this.total = undefined
      this.set('failed', [], error)
    }
  }

  set(status: LiveStatus, rows = this.#rows, error?: HttpError): void {
    clearTimeout(this.#retry)
    if (rows.length !== this.#rows.length || rows.some((row, at) => row !== this.#rows[at])) {
      this.#rows = rows
    }
    this.#status = status
    this.error = error
    notify(this.#listeners, this.#rows)
  }
}
