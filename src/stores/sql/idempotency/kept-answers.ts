import { Conflict, Unprocessable } from '../../../errors/http'
import type { KeyedCall } from '../../../plugin'
import { Turns } from '../../../values/turns'
import type { StoreLog } from '../../storage'
import type { Database } from '../kysely'
import { transaction } from '../transactions'
import type { KeyRow, KeyTable } from './key-table'

/** How long answers are kept, and how large they may be. */
export interface AnswerBounds {
  readonly expiresInMs: number
  readonly maxAnswerBytes: number
}

type Run = () => Promise<string | undefined>

/** The format of the rows that this version writes. */
const format = 1
const maxTriesForKey = 5
const longestSweepIntervalMs = 60_000
const rowsPerSweep = 500

/** Runs each call in one transaction with its key and its answer, and removes those once they have expired. */
export class KeptAnswers {
  readonly #db: Database
  readonly #keys: KeyTable
  readonly #bounds: AnswerBounds
  readonly #log: StoreLog
  /** Repeats wait here for a first call in this process, so that they take no connection from it. */
  readonly #turns = new Turns()
  #timer: NodeJS.Timeout | undefined
  #sweeping: Promise<void> | undefined

  constructor(db: Database, keys: KeyTable, bounds: AnswerBounds, log: StoreLog) {
    this.#db = db
    this.#keys = keys
    this.#bounds = bounds
    this.#log = log
  }

  runOnce(call: KeyedCall, run: Run): Promise<string | undefined> {
    return this.#turns.take(call.id, async () => {
      for (let tries = 1; ; tries++) {
        let hasKey = false
        try {
          return await transaction(this.#db, async () => {
            const row = await this.#keys.lock(call.id)
            hasKey = true
            return (row.expires ?? 0) > Date.now() ? answerFor(call, row) : this.#runAndKeep(call, run)
          })
        } catch (error) {
          // Repeats that waited for a call which was rolled back may deadlock over its key.
          if (hasKey || !(error instanceof Conflict) || tries === maxTriesForKey) {
            throw error
          }
        }
      }
    })
  }

  startSweeping(): void {
    const sweep = (): void => {
      this.#sweeping ??= this.#sweep().finally(() => {
        this.#sweeping = undefined
      })
    }
    this.#timer = setInterval(sweep, Math.min(this.#bounds.expiresInMs, longestSweepIntervalMs)).unref()
  }

  async stopSweeping(): Promise<void> {
    clearInterval(this.#timer)
    this.#timer = undefined
    await this.#sweeping
  }

  async #runAndKeep({ id, digest }: KeyedCall, run: Run): Promise<string | undefined> {
    const { expiresInMs, maxAnswerBytes } = this.#bounds
    const text = await run()
    const answer = text !== undefined && Buffer.byteLength(text) <= maxAnswerBytes ? text : undefined
    await this.#keys.write({ id, format, digest, answer, expires: Math.ceil(Date.now() + expiresInMs) })
    return text
  }

  async #sweep(): Promise<void> {
    try {
      let found = rowsPerSweep
      while (this.#timer && found === rowsPerSweep) {
        found = await this.#keys.removeExpired(Date.now(), rowsPerSweep)
      }
    } catch (err) {
      this.#log.warn({ err }, 'Expired idempotency keys could not be removed. The next sweep tries again')
    }
  }
}

function answerFor(call: KeyedCall, row: KeyRow): string | undefined {
  // A newer version of Alula has carried the call out, and its row cannot be read here.
  if (row.format !== format) {
    return undefined
  }
  if (row.digest !== call.digest) {
    throw new Unprocessable('This idempotency key was used for another call. Give each call a key of its own')
  }
  return row.answer
}
