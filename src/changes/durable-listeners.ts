import type { ErrorLog } from '../errors/expose'
import { outsideTransaction } from './commit'
import { mistakes } from './mistakes'
import type { Source, SourceView } from './source'
import type { ChangeTracker, DurableListener, StoredChange } from './tracker'

interface Registration {
  readonly path: string
  readonly name: string
  readonly listener: (change: StoredChange) => unknown
}

/** The app's tracker, and the services that it tracks. */
export interface Tracked {
  readonly tracker: ChangeTracker
  readonly views: ReadonlySet<SourceView>
}

/** What `service.onChange` has added to one app. A listener may be added before the start, during it, or later. */
export class DurableListeners {
  readonly #viewAt: (path: string) => SourceView | undefined
  readonly #errorLog: ErrorLog
  readonly #early: Registration[] = []
  readonly #names = new Map<Source, Set<string>>()
  readonly #connected: DurableListener[] = []
  #tracked: Tracked | undefined
  #state: 'new' | 'connected' | 'running' | 'stopped' = 'new'

  constructor(viewAt: (path: string) => SourceView | undefined, errorLog: ErrorLog) {
    this.#viewAt = viewAt
    this.#errorLog = errorLog
  }

  add(path: string, name: string, listener: Registration['listener']): void {
    if (typeof name !== 'string' || name === '' || typeof listener !== 'function') {
      throw mistakes.badChangeListener(path)
    }
    if (this.#state === 'new') {
      this.#early.push({ path, name, listener })
    } else if (this.#state !== 'stopped') {
      outsideTransaction(() => this.#connect({ path, name, listener }))
    }
  }

  /** Hands the listeners so far to the tracker. It throws where one cannot be served. */
  connectTo(tracked: Tracked | undefined): void {
    this.#tracked = tracked
    this.#state = 'connected'
    for (const registration of this.#early.splice(0)) {
      this.#connect(registration)
    }
  }

  async start(): Promise<void> {
    this.#state = 'running'
    await Promise.all(this.#connected.map((listener) => listener.start()))
  }

  async stop(): Promise<void> {
    this.#state = 'stopped'
    await Promise.all(this.#connected.map((listener) => listener.stop()))
  }

  #connect({ path, name, listener }: Registration): void {
    const view = this.#viewAt(path)
    if (!this.#tracked) {
      throw mistakes.noDurableLog(path, name)
    }
    if (!view || !this.#tracked.views.has(view)) {
      throw mistakes.untrackedService(path, name)
    }
    const names = this.#names.get(view.source) ?? new Set<string>()
    if (names.has(name)) {
      throw mistakes.listenerNameTaken(path, name)
    }
    this.#names.set(view.source, names.add(name))

    const connected = this.#tracked.tracker.listen(path, name, listener)
    this.#connected.push(connected)
    if (this.#state === 'running') {
      connected.start().catch((err: unknown) => this.#errorLog.error({ err, path, name }, 'A listener could not start'))
    }
  }
}
