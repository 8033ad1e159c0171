import { createHmac, hash } from 'node:crypto'
import { BadRequest } from '../errors/http'
import { overLimit } from '../errors/over-limit'
import { idKey } from '../service/ids'
import { rawBodyOf, type Params, type User } from '../service/params'
import type { Precondition } from '../service/store-call'
import { canonicalJson } from '../values/canonical-json'
import type { Fields } from '../values/records'
import type { AppLimits } from './limits'
import { mistakes } from './mistakes'

// The digests below are stored, so a change to how they are made needs a new stored format.

/** A call with an idempotency key. Both parts are digests, which tell nothing of the caller, the key or the data. */
export interface KeyedCall {
  /** The same for each call with the same caller and key. */
  readonly id: string
  /** The same for such calls if they ask for the same thing. */
  readonly digest: string
}

/** Runs a call once for each key, and gives the text of its answer. It gives `undefined` where that was not kept. */
export type RunOnce = (call: KeyedCall, run: () => Promise<string | undefined>) => Promise<string | undefined>

/** All that a client's call asks for. */
interface Asked {
  readonly path: string
  readonly route: Record<string, string>
  readonly method: string
  readonly id: unknown
  readonly data: unknown
  readonly query: Fields
  readonly precondition: Precondition | undefined
}

/** A client's idempotency key, with the call that it came with. Make it before middleware can change that call. */
export class IdempotencyKey {
  readonly runOnce: RunOnce
  readonly #key: string
  readonly #asked: string

  constructor(key: unknown, asked: Asked, runOnce: RunOnce, limits: AppLimits) {
    if (typeof key !== 'string' || key === '') {
      throw new BadRequest('An idempotency key must be text, and not empty')
    }
    if (key.length > limits.idLength) {
      throw overLimit('The idempotency key', 'idLength', limits)
    }
    this.runOnce = runOnce
    this.#key = key
    // A URL gives every id as text.
    this.#asked = this.digestOf({ ...asked, id: idKey(asked.id) })
  }

  /** The key is not stored, so a guess at the value, such as a password, cannot be checked against its digest. */
  digestOf(value: unknown): string {
    return createHmac('sha256', this.#key).update(canonicalJson(value)).digest('base64url')
  }

  /** The call as a plugin keeps it. `params` are those that middleware has left. */
  callFor(params: Params): KeyedCall {
    return {
      id: hash('sha256', canonicalJson([callerOf(params), this.#key]), 'base64url'),
      digest: this.digestOf([this.#asked, rawBodyOf(params)?.toString('base64')]),
    }
  }
}

/** Strangers count as one caller. */
function callerOf({ user }: { user?: User }): string | null {
  if (!user) {
    return null
  }
  const id: unknown = user.id ?? (user as Fields)._id
  if (id === undefined || id === null) {
    throw mistakes.userWithoutId()
  }
  return typeof id === 'object' ? canonicalJson(id) : idKey(id)
}
