import { AsyncLocalStorage } from 'node:async_hooks'
import type { Awaitable } from '../values/awaitable'
import { Cascade } from './cascade'
import { afterCommit, currentLockHolder } from './commit'

/** Publishes some writes. `isLate` says that they must not overtake the events before them. */
type Publishing = (isLate: boolean) => void

interface Delay {
  isOver: boolean
  readonly waiting: Publishing[]
  readonly cascade: Cascade
}

const delays = new AsyncLocalStorage<Delay>()

/**
 * Runs work whose changes are published after its events, not before. A cascade needs that: it may remove the very
 * memberships by which clients are allowed to hear that the rest was removed.
 */
export async function withChangesLast(work: () => Awaitable<void>): Promise<void> {
  if (delays.getStore()?.isOver === false) {
    return work()
  }
  const delay: Delay = { isOver: false, waiting: [], cascade: new Cascade() }
  const end = (): void => {
    delay.isOver = true
    delay.waiting.splice(0).forEach((publish) => publish(true))
  }
  try {
    await delays.run(delay, work)
  } finally {
    afterCommit(end)
    // A rollback drops that, but the work may have written outside the transaction too.
    currentLockHolder()?.onEnd(() => setImmediate(end))
  }
}

/** The cascade that the running code is part of. */
export function currentCascade(): Cascade | undefined {
  const delay = delays.getStore()
  return delay?.isOver === false ? delay.cascade : undefined
}

/** Publishes writes once their transaction has committed, and once any such work around them has sent its events. */
export function whenDue(publish: Publishing): void {
  const delay = delays.getStore()
  afterCommit(() => {
    if (delay?.isOver === false) {
      delay.waiting.push(publish)
    } else {
      publish(false)
    }
  })
}
