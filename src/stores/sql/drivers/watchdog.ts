import { Unavailable } from '../../../errors/http'
import { withDeadline } from '../../../values/awaitable'
import { isUnreachable } from '../failures'
import type { Connection, Pending } from './connection'
import type { Backend, BackendState, Client, ClientFactory } from './server'

const probeTimeoutMs = 5000
/** How long a failed call waits for the server to drop its work, so that whatever it does next finds no lock. */
const cleanUpWaitMs = 200
/** How long the ending of a backend is tried again while its server cannot be reached. */
const cleanUpRetryMs = 10 * 60_000
/** One bad answer may be a race with a slow network. */
const checksToGiveUp = 2
/** Other code's statements, such as migrations, are expected to be slow and cost more to lose. */
const checksToGiveUpUntimed = 10

/** A statement that was seen waiting. */
interface Suspect {
  readonly since: number
  /** Grows while the statement is sent or its answer arrives. */
  readonly traffic: number
  badChecks: number
  /** Whether it was once missing and then running, which shows that the address leads to several servers. */
  isBalanced: boolean
}

/**
 * Finds dead connections, and ends what they left on the server. TCP keep-alive misses a relay that stays up, and no
 * fixed time tells a dead connection from a slow statement. So the server is asked, on a connection outside the pool.
 */
export class Watchdog {
  readonly #createClient: ClientFactory
  readonly #onDead: (silentSince: number) => void
  readonly #suspects = new WeakMap<Pending, Suspect>()
  /** The backends to end, and until when to try. */
  readonly #abandoned = new Map<Backend, number>()
  #cleaning: Promise<void> | undefined
  #isChecking = false

  constructor(createClient: ClientFactory, onDead: (silentSince: number) => void) {
    this.#createClient = createClient
    this.#onDead = onDead
  }

  get hasWork(): boolean {
    return this.#abandoned.size > 0
  }

  /** A backend that waits for a lock, or whose link is silent, does not notice that its client has gone. */
  async cleanUpAfter({ backend, client }: Connection): Promise<void> {
    if (backend) {
      this.#abandoned.set(backend, performance.now() + cleanUpRetryMs)
    }
    const cleaned = backend ? this.#cleanUp() : client.cancel?.()
    await withDeadline(Promise.resolve(cleaned), cleanUpWaitMs, () => {})
  }

  /** Asks about each statement that has been silent since the last check. */
  async check(connections: Iterable<Connection>): Promise<void> {
    if (this.hasWork) {
      void this.#cleanUp()
    }
    if (this.#isChecking) {
      return
    }
    const silent = new Map<Connection, Pending>()
    for (const connection of connections) {
      if (connection.isOpen && connection.pending && this.#isSilent(connection, connection.pending)) {
        silent.set(connection, connection.pending)
      }
    }
    if (silent.size === 0) {
      return
    }

    this.#isChecking = true
    const states = new Map<Connection, BackendState>()
    const wasReached = await this.#probe(async (probe) => {
      for (const [connection, { sql }] of silent) {
        states.set(connection, await probe.inspect(connection.backend, sql))
      }
    })
    this.#isChecking = false
    for (const [connection, pending] of silent) {
      if (connection.pending === pending && this.#isSilent(connection, pending)) {
        this.#judge(connection, pending, wasReached ? states.get(connection) : 'missing')
      }
    }
  }

  #isSilent({ client: { socket } }: Connection, pending: Pending): boolean {
    const traffic = socket.bytesRead + socket.bytesWritten - socket.writableLength
    const suspect = this.#suspects.get(pending)
    if (suspect?.traffic === traffic) {
      return true
    }
    this.#suspects.set(pending, { since: performance.now(), traffic, badChecks: 0, isBalanced: false })
    return false
  }

  #judge(connection: Connection, pending: Pending, state: BackendState | undefined): void {
    const suspect = this.#suspects.get(pending)
    if (!suspect || state === undefined || (state === 'missing' && suspect.isBalanced)) {
      return
    }
    if (state === 'running') {
      suspect.isBalanced ||= suspect.badChecks > 0
      suspect.badChecks = 0
      return
    }
    suspect.badChecks++
    const needed = state === 'lost' || connection.isTimed ? checksToGiveUp : checksToGiveUpUntimed
    if (suspect.badChecks >= needed) {
      this.#onDead(suspect.since)
      void connection.abort(new Unavailable('The connection to the database went silent'))
    }
  }

  /** One at a time, so that many timeouts together open one more connection and not many. */
  #cleanUp(): Promise<void> {
    this.#cleaning ??= this.#probe(async (probe) => {
      for (const backend of this.#abandoned.keys()) {
        await probe.terminate(backend).catch((error: unknown) => {
          // Any other failure, such as a missing privilege, would only come again.
          if (isUnreachable(error)) {
            throw error
          }
        })
        this.#abandoned.delete(backend)
      }
    }).then(() => {
      this.#cleaning = undefined
      for (const [backend, until] of this.#abandoned) {
        if (until < performance.now()) {
          this.#abandoned.delete(backend)
        }
      }
    })
    return this.#cleaning
  }

  /** Tries some work on a new connection, and gives whether the server could be reached. A refusal is a sign of life. */
  async #probe(work: (probe: Client) => Promise<void>): Promise<boolean> {
    let probe: Client | undefined
    let wasReached = false
    let timer: NodeJS.Timeout | undefined
    try {
      await new Promise<void>((resolve, reject) => {
        timer = setTimeout(resolve, probeTimeoutMs).unref()
        const client = this.#createClient(reject)
        probe = client
        const attempt = async (): Promise<void> => {
          const connected = client.connect()
          client.socket.unref()
          await connected
          wasReached = true
          await work(client)
          client.sayGoodbye()
        }
        attempt().then(resolve, reject)
      })
    } catch (error) {
      wasReached ||= !isUnreachable(error)
    }
    clearTimeout(timer)
    probe?.socket.destroy()
    return wasReached
  }
}
