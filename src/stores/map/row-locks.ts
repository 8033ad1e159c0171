import { currentLockHolder, type LockHolder } from '../../changes/commit'
import { Conflict } from '../../errors/http'
import type { Awaitable } from '../../values/awaitable'

/** The rows of one store in memory that transactions hold, by key. */
export class RowLocks {
  readonly #holders = new Map<string, LockHolder>()

  /** Runs work once no other transaction holds any of the rows. `keys` is asked again after each wait. */
  whenFree<Result>(keys: () => string[], work: () => Result): Awaitable<Result> {
    if (this.#holders.size === 0) {
      return work()
    }
    const own = currentLockHolder()
    const other = keys()
      .map((key) => this.#holders.get(key))
      .find((holder) => holder !== undefined && holder !== own)
    return other ? waitFor(other, own).then(() => this.whenFree(keys, work)) : work()
  }

  /** Holds rows, which must be free, until the present transaction ends. */
  take(keys: string[]): void {
    const own = currentLockHolder()
    if (!own) {
      return
    }
    const taken = keys.filter((key) => !this.#holders.has(key))
    for (const key of taken) {
      this.#holders.set(key, own)
    }
    own.onEnd(() => taken.forEach((key) => this.#holders.delete(key)))
  }
}

async function waitFor(other: LockHolder, own: LockHolder | undefined): Promise<void> {
  if (own && isWaitingFor(other, own)) {
    throw new Conflict('This call and another each hold a record that the other needs. Try again')
  }
  own?.waitsFor.add(other)
  await new Promise<void>((resolve) => other.onEnd(() => resolve()))
  own?.waitsFor.delete(other)
}

function isWaitingFor(waiter: LockHolder, holder: LockHolder): boolean {
  const reached = new Set(waiter.waitsFor)
  // A Set's loop also visits what is added on the way.
  for (const next of reached) {
    next.waitsFor.forEach((further) => reached.add(further))
  }
  return reached.has(holder)
}
